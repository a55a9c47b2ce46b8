"""Every dialect of the same observation must read as its clean twin."""

import gzip

import numpy as np
import pytest
from astropy.io import fits
from ogip_files import (
    AREA,
    BACKGROUND,
    CHANNEL_EDGES,
    CHANNELS,
    COUNTS,
    ENERGY_EDGES,
    EXPOSURE,
    MATRIX,
    SCALE,
    FileSet,
    arf,
    assert_is_clean_twin,
    background,
    ebounds,
    matrix,
    spectrum,
    table,
    write,
)

from faintfit.data.reading import linked_files, read_instrument, read_spectrum
from faintfit.errors import InputError
from faintfit.formats.ogip.response import read_response

pytestmark = pytest.mark.filterwarnings("error")
RAMP = 2.0 ** (np.arange(CHANNELS) % 3)


def mission(telescope, instrument, first, tlmin=True):
    names = {"TELESCOP": telescope, "INSTRUME": instrument}
    return FileSet(
        [spectrum(first=first, **names)],
        [background(first=first, **names)],
        [matrix(first=first, TLMIN4=first if tlmin else None, **names), ebounds(first=first)],
        [arf(**names)],
    )


def lower_case(hdu):
    for column in hdu.columns:
        column.name = column.name.lower()
    hdu.header["EXTNAME"] = hdu.name.lower()
    return hdu


def reordered_matrix():
    """F_CHAN is the first column, and TLMIN4 belongs to another."""
    columns = matrix(first=0).columns
    order = ["F_CHAN", "MATRIX", "ENERG_LO", "N_GRP", "ENERG_HI", "N_CHAN"]
    return table("MATRIX", {name: columns[name] for name in order}, {"TLMIN1": 0, "TLMIN4": 1})


def as_rate(maker, counts, exposure):
    return [maker(columns={"COUNTS": None, "RATE": np.float32(counts / exposure)})]


def type_two():
    rows = np.array([COUNTS + 1, COUNTS, COUNTS + 2])
    columns = {
        "EXPOSURE": [1.0, EXPOSURE, 2.0],
        "BACKSCAL": [9.0, 0.5, 9.0],
        "RESPFILE": ["gone.rmf", "src.rmf", "gone.rmf"],
        "BACKFILE": ["none", "bkg.pha{3}", "none"],
        "ANCRFILE": ["none", "src.arf{2}", "none"],
    }
    areas = {
        "ENERG_LO": [ENERGY_EDGES[:-1]] * 2,
        "ENERG_HI": [ENERGY_EDGES[1:]] * 2,
        "SPECRESP": [2 * AREA, AREA],
    }
    return FileSet(
        [spectrum(rows, columns=columns, EXPOSURE=5.0, RESPFILE=None)],
        [background(np.array([BACKGROUND + 1, BACKGROUND + 1, BACKGROUND]))],
        arf=[arf(columns=areas)],
    )


VARIANTS = {
    "clean": FileSet,
    "pn": lambda: mission("XMM", "EPN", 0),
    "mos": lambda: mission("XMM", "EMOS1", 0),
    "swift": lambda: mission("SWIFT", "XRT", 0),
    "nustar": lambda: mission("NuSTAR", "FPMA", 0),
    "nicer": lambda: mission("NICER", "XTI", 0),
    "erosita, no TLMIN": lambda: mission("eROSITA", "TM1", 1, tlmin=False),
    "from 0, no TLMIN": lambda: mission("SWIFT", "XRT", 0, tlmin=False),
    "TLMIN as a string": lambda: FileSet(rmf=[matrix(TLMIN4="1"), ebounds()]),
    "columns in another order": lambda: FileSet(
        [spectrum(first=0)], [background(first=0)], [reordered_matrix(), ebounds(first=0)]
    ),
    "fixed width": lambda: FileSet(rmf=[matrix(styles=["fixed"] * 3), ebounds()]),
    "64-bit pointers": lambda: FileSet(rmf=[matrix(styles="QQQ"), ebounds()]),
    "mixed columns": lambda: FileSet(rmf=[matrix(styles=["fixed", "Q", "P"]), ebounds()]),
    "scalar groups": lambda: FileSet(rmf=[matrix(styles=["fixed"] * 3, one_group=True), ebounds()]),
    "EBOUNDS first": lambda: FileSet(rmf=[ebounds(), matrix(name="AXAF_RMF")]),
    "misspelt extension": lambda: FileSet(rmf=[matrix(name="SPECRESP MATRX"), ebounds()]),
    "named as if with area": lambda: FileSet(
        rmf=[matrix(name="SPECRESP MATRIX", HDUCLAS3="FULL"), ebounds()]
    ),
    "area in the matrix": lambda: FileSet(
        [spectrum(ANCRFILE="NONE")], rmf=[matrix(MATRIX * AREA[:, None]), ebounds()]
    ),
    "efficiency in the matrix": lambda: FileSet(
        rmf=[matrix(MATRIX / 2), ebounds()], arf=[arf(2 * AREA)]
    ),
    "matrix in two ranges": lambda: FileSet(
        rmf=[
            matrix(MATRIX[:40], ENERGY_EDGES[:41]),
            ebounds(),
            matrix(MATRIX[40:], ENERGY_EDGES[40:]),
        ]
    ),
    "lower case": lambda: FileSet(
        [lower_case(spectrum())],
        rmf=[lower_case(matrix(styles=["fixed"] * 3)), lower_case(ebounds())],
        arf=[lower_case(arf())],
    ),
    "descending RMF": lambda: FileSet(rmf=[matrix(MATRIX[::-1], ENERGY_EDGES[::-1]), ebounds()]),
    "unused junk bin": lambda: FileSet(
        rmf=[matrix(np.vstack([0 * MATRIX[0], MATRIX]), np.r_[1, ENERGY_EDGES]), ebounds()],
        arf=[arf(np.r_[0, AREA], np.r_[1, ENERGY_EDGES])],
    ),
    "descending ARF": lambda: FileSet(arf=[arf(AREA[::-1], ENERGY_EDGES[::-1])]),
    "ARF grid rounded otherwise": lambda: FileSet(arf=[arf(edges=ENERGY_EDGES * (1 + 2e-7))]),
    "eV and square metres": lambda: FileSet(
        rmf=[
            matrix(edges=1000 * ENERGY_EDGES, TUNIT1="eV", TUNIT2="eV"),
            ebounds(1000 * CHANNEL_EDGES, TUNIT2="eV", TUNIT3="eV"),
        ],
        arf=[arf(columns={"SPECRESP": AREA / 1e4}, TUNIT3="m**2")],
    ),
    "extra ARF columns": lambda: FileSet(arf=[arf(columns={"PSF_FRAC": 0 * AREA + 0.5})]),
    "other spellings": lambda: FileSet(
        rmf=[matrix(TELESCOP="AXAF", INSTRUME="ACIS-S"), ebounds()],
        arf=[arf(TELESCOP="UNKNOWN", INSTRUME=None)],
    ),
    "rates": lambda: FileSet(
        as_rate(spectrum, COUNTS, EXPOSURE), as_rate(background, BACKGROUND, 2 * EXPOSURE)
    ),
    "counts beside rates": lambda: FileSet([spectrum(columns={"RATE": COUNTS * 0.3})]),
    "counts as floats": lambda: FileSet([spectrum(np.float32(COUNTS), POISSERR=False)]),
    "unsigned counts": lambda: FileSet(
        [
            spectrum(
                columns={"COUNTS": fits.Column("COUNTS", "I", bzero=32768, array=np.uint16(COUNTS))}
            )
        ]
    ),
    "no CHANNEL": lambda: FileSet([spectrum(columns={"CHANNEL": None})]),
    "rows in reverse": lambda: FileSet(
        [spectrum(COUNTS[::-1], columns={"CHANNEL": np.arange(CHANNELS, 0, -1)})]
    ),
    "keywords as strings": lambda: FileSet([spectrum(EXPOSURE="2.0E4", BACKSCAL=" 0.5")]),
    "no AREASCAL": lambda: FileSet([spectrum(AREASCAL=None)], [background(AREASCAL=None)]),
    "vector BACKSCAL wins": lambda: FileSet(
        [spectrum(columns={"BACKSCAL": RAMP})], [background(columns={"BACKSCAL": 4 * RAMP})]
    ),
    "AREASCAL as exposure": lambda: FileSet([spectrum(EXPOSURE=4 * EXPOSURE, AREASCAL=0.25)]),
    "blank-sky AREASCAL": lambda: FileSet(bkg=[background(BACKSCAL=0.5, AREASCAL=4.0)]),
    "grouped, dubious last group": lambda: FileSet(
        [spectrum(columns={"GROUPING": np.resize([1, -1], CHANNELS), "QUALITY": 2 * (RAMP > 2)})]
    ),
    "background in the same file": lambda: FileSet(
        [spectrum(BACKFILE="src.pha"), table("GTI", {"START": [0.0]}), background(HDUCLAS2="BKG")]
    ),
    "background before the source": lambda: FileSet(
        [background(HDUCLAS2="BKG"), spectrum(BACKFILE="src.pha")]
    ),
    "unmarked background in the same file": lambda: FileSet(
        [spectrum(BACKFILE="src.pha"), background()]
    ),
    "extension by number": lambda: FileSet(
        [spectrum(BACKFILE="bkg.pha[2]")], [background(BACKGROUND + 1), background()]
    ),
    "grating strips": lambda: FileSet(
        [
            spectrum(
                columns={
                    "BACKGROUND_UP": BACKGROUND // 2,
                    "BACKGROUND_DOWN": (BACKGROUND + 1) // 2,
                },
                BACKFILE="none",
                BACKSCUP=1.5,
                BACKSCDN=2.5,
            )
        ]
    ),
}


@pytest.mark.parametrize("variant", VARIANTS)
def test_variant_equals_its_clean_twin(variant, tmp_path):
    observation = read_spectrum(VARIANTS[variant]().write(tmp_path))
    assert_is_clean_twin(observation)
    assert observation.warnings == ()


def test_the_twin_check_notices_a_shift_of_one_channel(tmp_path):
    shifted = FileSet(rmf=[matrix(np.roll(MATRIX, 1, axis=1)), ebounds()])
    with pytest.raises(AssertionError):
        assert_is_clean_twin(read_spectrum(shifted.write(tmp_path)))


@pytest.mark.parametrize(
    ("variant", "band"),
    [
        ("clean", (0.5, 6.25)),
        ("pn", (0.3, 6.25)),
        ("nustar", (3, 6.25)),
        ("erosita, no TLMIN", (0.25, 6.25)),
    ],
)
def test_default_band_is_the_missions_within_the_response(variant, band, tmp_path):
    assert read_spectrum(VARIANTS[variant]().write(tmp_path)).default_band == band


def test_default_band_of_another_mission_is_where_it_has_area(tmp_path):
    files = mission("OTHER", "CCD", 1)
    files.arf = [arf(np.where(ENERGY_EDGES[1:] <= 4, AREA, 0.1), TELESCOP="OTHER", INSTRUME="CCD")]
    assert read_spectrum(files.write(tmp_path)).default_band == (0.25, 4)


def test_type_two_rows(tmp_path):
    path = type_two().write(tmp_path)
    observation = read_spectrum(f"{path}{{2}}")
    assert_is_clean_twin(observation)
    assert observation.name == "src.pha{2}"
    assert observation.inputs["bkg"] == f"{tmp_path}/bkg.pha{{3}}"
    assert [file.name for file in linked_files(f"{path}{{2}}")] == [
        "src.pha",
        "bkg.pha",
        "src.rmf",
        "src.arf",
    ]
    for row in ("", "{0}", "{4}"):
        with pytest.raises(InputError, match=r"holds 3 spectra.*from 1 to 3"):
            read_spectrum(f"{path}{row}")


def test_type_two_background_takes_the_sources_row(tmp_path):
    files = FileSet(
        [spectrum(np.array([0 * COUNTS, COUNTS]), columns={"CHANNEL": None})],
        [background(np.array([0 * COUNTS, BACKGROUND]))],
    )
    assert_is_clean_twin(read_spectrum(f"{files.write(tmp_path)}{{2}}"))


def test_gzip_is_found_by_content_and_by_suffix(tmp_path):
    FileSet().write(tmp_path)
    zipped = {
        "src.pha": "SRC.FTZ",
        "bkg.pha": "bkg.pha.gz",
        "src.rmf": "src.rmf.gz",
        "src.arf": "src.arf",
    }
    for old, new in zipped.items():
        content = (tmp_path / old).read_bytes()
        (tmp_path / old).unlink()
        (tmp_path / new).write_bytes(gzip.compress(content[:3000]) + gzip.compress(content[3000:]))
    observation = read_spectrum(tmp_path / "SRC.FTZ")
    assert_is_clean_twin(observation)
    assert list(observation.inputs.values()) == [str(tmp_path / name) for name in zipped.values()]


@pytest.mark.parametrize(
    ("written", "actual", "warns"),
    [
        ("../cal/a.rmf", "cal/a.rmf", False),
        ("cal/a.rmf", "cal/a.rmf", True),  # from the working folder
        ("/gone/away/a.rmf", "obs/a.rmf", True),
        ("C:\\data\\a.rmf", "obs/a.rmf", True),
        ("a.rmf.gz", "obs/a.rmf", False),
        ("%match%", "obs/src.rsp", False),
        ("it's [a] {1}.rmf", "obs/it's [a] {1}.rmf", False),
        ("long " * 30 + ".rmf", "obs/" + "long " * 30 + ".rmf", False),
    ],
)
def test_linked_names(written, actual, warns, tmp_path, monkeypatch):
    path = FileSet([spectrum(RESPFILE=written)]).write(tmp_path / "obs")
    (tmp_path / "cal").mkdir()
    (tmp_path / "obs/src.rmf").rename(tmp_path / actual)
    monkeypatch.chdir(tmp_path)
    observation = read_spectrum(path)
    assert_is_clean_twin(observation)
    assert (tmp_path / actual).samefile(observation.inputs["rmf"])
    assert (tmp_path / actual).resolve() in linked_files(path)
    assert bool(observation.warnings) == warns


def test_name_followed_by_an_empty_continue_card(tmp_path):
    path = FileSet([spectrum(RESPFILE="src.rmf&", ANCRFILE="src.arf")]).write(tmp_path)
    content = path.read_bytes()
    at = content.index(b"ANCRFILE")
    path.write_bytes(content[:at] + b"CONTINUE  ''".ljust(80) + content[at + 80 :])
    assert_is_clean_twin(read_spectrum(path, arf=tmp_path / "src.arf"))


def test_spectrums_folder_wins_over_the_working_folder(tmp_path, monkeypatch):
    FileSet(arf=[arf(2 * AREA)]).write(tmp_path)
    monkeypatch.chdir(tmp_path)
    assert_is_clean_twin(read_spectrum(FileSet().write(tmp_path / "obs")))


def test_symbolic_link_finds_the_files_beside_its_target(tmp_path):
    (tmp_path / "link.pha").symlink_to(FileSet().write(tmp_path / "obs"))
    assert_is_clean_twin(read_spectrum(tmp_path / "link.pha"))


def test_options_win_over_dead_header_names(tmp_path):
    path = FileSet([spectrum(BACKFILE="a", RESPFILE="b", ANCRFILE="c")]).write(tmp_path)
    given = {"rmf": tmp_path / "src.rmf", "arf": tmp_path / "src.arf"}
    assert_is_clean_twin(read_spectrum(path, bkg=tmp_path / "bkg.pha", **given))
    without = read_spectrum(path, bkg="None", **given)
    assert without.background is None
    assert without.inputs["bkg"] is None
    assert len(linked_files(path, bkg="none", **given)) == 3


def test_renamed_catalogue_file_keeps_its_background(tmp_path):
    files = FileSet([spectrum(BACKFILE="old_pha3.fits"), background(HDUCLAS2="BKG")])
    observation = read_spectrum(files.write(tmp_path))
    assert_is_clean_twin(observation)
    assert "extension 2" in observation.warnings[0]


@pytest.mark.parametrize("detchans", [CHANNELS, 30, None])
def test_part_of_the_channels(detchans, tmp_path):
    files = FileSet([spectrum(COUNTS[5:35], first=6, DETCHANS=detchans)])
    observation = read_spectrum(files.write(tmp_path))
    assert_is_clean_twin(observation, usable=np.isin(np.arange(CHANNELS), range(5, 35)))


def test_background_with_part_of_the_channels(tmp_path):
    observation = read_spectrum(FileSet(bkg=[background(BACKGROUND[:40])]).write(tmp_path))
    assert_is_clean_twin(observation, usable=np.arange(CHANNELS) < 40)
    assert "8 channels" in observation.warnings[0]


def test_ebounds_with_part_of_the_channels(tmp_path):
    files = FileSet(rmf=[matrix(), ebounds(CHANNEL_EDGES[5:36], first=6)])
    observation = read_spectrum(files.write(tmp_path))
    np.testing.assert_array_equal(observation.counts, COUNTS[5:35])
    np.testing.assert_array_equal(observation.response.matrix.toarray(), (MATRIX.T * AREA)[5:35])


def test_quality_drops_only_1_and_5_whatever_they_hold(tmp_path):
    quality = np.resize([0, 1, 2, 5], CHANNELS)
    counts = np.select([quality == 1, quality == 5], [np.nan, -3.5], COUNTS)
    files = FileSet([spectrum(counts, columns={"QUALITY": quality}, QUALITY=0)])
    assert_is_clean_twin(read_spectrum(files.write(tmp_path)), usable=np.isin(quality, (0, 2)))


@pytest.mark.parametrize("key", ["BACKSCAL", "AREASCAL"])
def test_channels_without_a_positive_scale_are_left_out(key, tmp_path):
    scale = np.full(CHANNELS, 0.5 if key == "BACKSCAL" else 1.0)
    scale[[3, 7, 9]] = 0, -1, np.nan
    observation = read_spectrum(FileSet([spectrum(columns={key: scale})]).write(tmp_path))
    assert_is_clean_twin(observation, usable=scale > 0)
    assert np.isfinite([observation.area_scale, observation.background.scale]).all()
    assert len(observation.warnings) == 1


def test_vector_scales_act_in_each_channel(tmp_path):
    files = FileSet(
        [spectrum(columns={"AREASCAL": RAMP})], [background(columns={"BACKSCAL": 2 * RAMP[::-1]})]
    )
    observation = read_spectrum(files.write(tmp_path))
    np.testing.assert_array_equal(observation.counts, COUNTS)
    np.testing.assert_array_equal(observation.area_scale, RAMP)
    np.testing.assert_allclose(observation.background.scale, SCALE * RAMP / RAMP[::-1])


@pytest.mark.parametrize("level", [3.7, 2e-4])
def test_fractional_background_is_a_known_model(level, tmp_path):
    files = FileSet(bkg=[background(np.full(CHANNELS, level), POISSERR=True)])
    observation = read_spectrum(files.write(tmp_path))
    assert observation.background.known
    np.testing.assert_array_equal(observation.background.counts, level)
    assert "known model" in observation.warnings[0]


def descending_channels():
    return FileSet(
        [spectrum(COUNTS[::-1])],
        [background(BACKGROUND[::-1])],
        [matrix(MATRIX[:, ::-1]), ebounds(CHANNEL_EDGES[::-1])],
    )


def test_channels_that_descend_in_energy_keep_their_order(tmp_path):
    observation = read_spectrum(descending_channels().write(tmp_path))
    np.testing.assert_array_equal(observation.counts[::-1], COUNTS)
    np.testing.assert_array_equal(observation.response.channel_lo[::-1], CHANNEL_EDGES[:-1])
    np.testing.assert_array_equal(observation.response.matrix.toarray()[::-1], MATRIX.T * AREA)


def grid_from_zero():
    edges = np.r_[0, ENERGY_EDGES]
    return FileSet(
        rmf=[matrix(np.vstack([0 * MATRIX[0], MATRIX]), edges), ebounds()],
        arf=[arf(np.r_[1, AREA], edges)],
    )


def test_grid_from_zero_folds_a_steep_power_law(tmp_path):
    response = read_spectrum(grid_from_zero().write(tmp_path)).response
    folded = response.matrix @ (response.energy_lo**-5 - response.energy_hi**-5)
    np.testing.assert_allclose(folded, MATRIX.T @ (AREA * -np.diff(ENERGY_EDGES**-5)))


def test_matrices_add_and_a_coarse_one_takes_the_mean_area(tmp_path):
    coarse = np.full((25, CHANNELS), 2.0**-10)
    files = FileSet(rmf=[matrix(), ebounds(), matrix(coarse, ENERGY_EDGES[::4], EXTVER=2)])
    response = read_spectrum(files.write(tmp_path)).response
    flat = response.matrix @ (response.energy_hi - response.energy_lo)
    np.testing.assert_allclose(flat, (MATRIX.T + 2.0**-10) @ (AREA * np.diff(ENERGY_EDGES)))
    assert_is_clean_twin(read_spectrum(tmp_path / "src.pha", rmf=f"{tmp_path}/src.rmf[1]"))


def test_diagonal_matrix_with_scalar_columns(tmp_path):
    diagonal = matrix(100 * np.eye(CHANNELS), CHANNEL_EDGES, styles=["fixed"] * 3)
    response = read_response(write(tmp_path / "a.rsp", diagonal, ebounds()))
    np.testing.assert_array_equal(response.matrix.toarray(), 100 * np.eye(CHANNELS))


def test_16_bit_groups_do_not_overflow(tmp_path):
    values = np.full((2, 32_000), 0.5)
    hdus = matrix(values, np.array([1.0, 2, 3])), ebounds(np.linspace(1, 3, 32_001))
    assert read_response(write(tmp_path / "a.rsp", *hdus)).matrix.sum() == values.sum()


@pytest.mark.parametrize(
    ("files", "doubt"),
    [
        (lambda: FileSet([spectrum(FILTER="Thin")], arf=[arf(FILTER="Thick")]), "FILTER"),
        (lambda: FileSet([spectrum(CORRFILE="cor.pha")]), "not applied"),
        (
            lambda: FileSet([spectrum(BACKSCAL=2**-8)], [background(BACKSCAL=1, AREASCAL=2**-6)]),
            "is set",
        ),
        (lambda: FileSet([spectrum(BACKSCAL=8)], [background(AREASCAL=16)]), "swapped"),
        (lambda: FileSet([spectrum(SYS_ERR=0.02)]), "SYS_ERR"),
        (lambda: FileSet(bkg=[background(BACKSCAL=None, EXPOSURE=4 * EXPOSURE)]), "no BACKSCAL"),
        (lambda: FileSet(bkg=[background(columns={"QUALITY": 5 * (RAMP > 2)})]), "QUALITY"),
        (lambda: FileSet(rmf=[matrix(first=0), ebounds()]), "counts channels from 0"),
    ],
)
def test_doubts_are_reported(files, doubt, tmp_path):
    observation = read_spectrum(files().write(tmp_path))
    assert_is_clean_twin(observation)
    assert [doubt in warning for warning in observation.warnings] == [True]


def test_instrument_for_simulations(tmp_path):
    FileSet(arf=[arf(EXPOSURE=123.0)]).write(tmp_path)
    files = tmp_path / "src.rmf", tmp_path / "src.arf", tmp_path / "bkg.pha"
    own = read_instrument(*files)
    assert own.exposure == 2 * EXPOSURE
    assert not own.counts.any()
    np.testing.assert_array_equal(own.background.counts, BACKGROUND)
    np.testing.assert_array_equal(own.background.scale, 1)
    np.testing.assert_array_equal(read_instrument(*files, EXPOSURE).background.scale, 0.5)
    assert read_instrument(*files[:2]).exposure == 123
    assert read_instrument(*files[:2], "none").background is None
    with pytest.raises(InputError, match="exposure"):
        read_instrument(*files, exposure=0)


def test_instrument_takes_the_background_of_a_catalogue_file(tmp_path):
    path = FileSet([spectrum(), background(HDUCLAS2="BKG")]).write(tmp_path)
    instrument = read_instrument(tmp_path / "src.rmf", tmp_path / "src.arf", path)
    np.testing.assert_array_equal(instrument.background.counts, BACKGROUND)
