"""Every unusable file gives one message that names it and the cause."""

import bz2
import gzip
import os
import tracemalloc

import numpy as np
import pytest
from ogip_files import (
    AREA,
    BACKGROUND,
    CHANNEL_EDGES,
    CHANNELS,
    COUNTS,
    ENERGY_EDGES,
    MATRIX,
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

from faintfit.data.reading import read_spectrum
from faintfit.errors import InputError
from faintfit.formats.fits import opening as fits_io
from faintfit.formats.fits.opening import open_fits, read_tables
from faintfit.formats.ogip.grids import MAX_CHANNELS
from faintfit.formats.ogip.response import read_response

pytestmark = pytest.mark.filterwarnings("error")
FILES = ["src.pha", "bkg.pha", "src.rmf", "src.arf"]


def spoilt(values, value):
    values = np.array(values, float)
    values[10] = value
    return values


def refusal(path, **options):
    with pytest.raises(InputError) as caught:
        read_spectrum(path, **options)
    assert "\n" not in str(caught.value)
    return str(caught.value)


def pha(*arguments, **keywords):
    return lambda: FileSet([spectrum(*arguments, **keywords)])


def bkg(*arguments, **keywords):
    return lambda: FileSet(bkg=[background(*arguments, **keywords)])


def rmf(*arguments, **keywords):
    return lambda: FileSet(rmf=[matrix(*arguments, **keywords), ebounds()])


def area(*arguments, **keywords):
    return lambda: FileSet(arf=[arf(*arguments, **keywords)])


def epic(width):
    names = {"TELESCOP": "XMM", "INSTRUME": "EPN"}
    source = spectrum(BACKFILE="none", SPECDELT=width, CHANTYPE="PI", **names)
    return FileSet([source], rmf=[matrix(**names), ebounds()], arf=[arf(**names)])


REFUSED = [
    (pha(spoilt(COUNTS, np.nan)), "src.pha", "NaN in channel 11"),
    (pha(spoilt(COUNTS, np.inf)), "src.pha", "infinite"),
    (pha(spoilt(COUNTS, -1)), "src.pha", "negative in channel 11"),
    (pha(spoilt(COUNTS, 2.5)), "src.pha", "not whole counts"),
    (pha(np.int32(spoilt(COUNTS, 999)), TNULL2=999), "src.pha", "NaN in channel 11"),
    (pha(columns={"COUNTS": None, "RATE": COUNTS / 7e3}), "src.pha", "RATE times EXPOSURE"),
    (pha(columns={"COUNTS": ["a"] * CHANNELS}), "src.pha", "does not hold numbers"),
    (pha(columns={"CHANNEL": np.ones(CHANNELS)}), "src.pha", "CHANNEL"),
    (pha(COUNTS[:0]), "src.pha", "no channels"),
    (pha(HDUCLAS2="NET"), "src.pha", "background-subtracted"),
    (pha(EXPOSURE=0.0), "src.pha", "exposure is 0"),
    (pha(EXPOSURE=-5.0), "src.pha", "exposure is -5"),
    (pha(EXPOSURE="NaN"), "src.pha", "exposure is nan"),
    (pha(EXPOSURE="long"), "src.pha", "not a number"),
    (pha(EXPOSURE=None), "src.pha", "no EXPOSURE"),
    (pha(BACKSCAL=0.0), "src.pha", "BACKSCAL is 0"),
    (pha(AREASCAL=-1.0), "src.pha", "AREASCAL is -1"),
    (pha(QUALITY=5), "src.pha", "QUALITY"),
    (pha(RESPFILE="none"), "src.pha", "rmf="),
    (pha(RESPFILE="gone.rmf"), "src.pha", "gone.rmf"),
    (pha(RESPFILE="x" * 5000), "src.pha", "rmf="),
    (pha(ANCRFILE="gone.arf"), "src.pha", "gone.arf"),
    (pha(BACKFILE="gone.pha"), "src.pha", 'bkg="none"'),
    (pha(BACKFILE="src.pha"), "src.pha", "source spectrum itself"),
    (pha(BACKFILE="bkg.pha[7]"), "bkg.pha", "no table [7]"),
    (pha(BACKFILE="bkg.pha{2}"), "bkg.pha", "one spectrum"),
    (pha(ANCRFILE="none"), "src.rmf", "no effective area"),
    (pha(np.r_[COUNTS, COUNTS], DETCHANS=96), "src.pha", "other channels"),
    (pha(np.zeros(MAX_CHANNELS + 1, np.uint8)), "src.pha", "limit is 131,072"),
    (bkg(spoilt(BACKGROUND, np.nan)), "bkg.pha", "NaN"),
    (bkg(spoilt(BACKGROUND, -2)), "bkg.pha", "negative"),
    (bkg(TUNIT2="count/s/keV"), "bkg.pha", "a density"),
    (bkg(EXPOSURE=0), "bkg.pha", "exposure is 0"),
    (bkg(BACKSCAL=0), "bkg.pha", "BACKSCAL is 0"),
    (bkg(np.r_[BACKGROUND, BACKGROUND], DETCHANS=96), "bkg.pha", "other channels"),
    (rmf(0 * MATRIX), "src.rmf", "zero everywhere"),
    (rmf(TUNIT1="angstrom"), "src.rmf", "angstrom"),
    (rmf(first=0, TLMIN4=None), "src.rmf", "TLMIN4"),
    (rmf(TLMIN4=0), "src.rmf", "TLMIN4"),
    (rmf(columns={"N_GRP": np.full(100, 9)}), "src.rmf", "too few values"),
    (rmf(columns={"N_GRP": np.full(100, -1)}), "src.rmf", "N_GRP is negative"),
    (rmf(columns={"N_GRP": None}), "src.rmf", "no N_GRP column"),
    (rmf(DETCHANS=10**9), "src.rmf", "limit"),
    (lambda: FileSet(rmf=[matrix()]), "src.rmf", "no EBOUNDS"),
    (lambda: FileSet(rmf=[matrix(), ebounds(0 * CHANNEL_EDGES)]), "src.rmf", "zero width"),
    (area(0 * AREA), "src.arf", "zero at every energy"),
    (area(AREA[5:], ENERGY_EDGES[5:]), "src.arf", "5 bins differ"),
    (area(edges=ENERGY_EDGES + 0.03), "src.arf", "energy grid"),
    (area(np.nan * AREA), "src.arf", "undefined"),
    (area(TUNIT3="cm**2 s"), "src.arf", "holds the exposure"),
    (pha(ANCRFILE="src.arf{2}"), "src.arf", "no number 2"),
    (pha(RESPFILE="src.rmf{2}"), "src.rmf", "no number 2"),
    (pha(columns={"COUNTS": None, "RATE": COUNTS / 20}, TUNIT2="count/ks"), "src.pha", "seconds"),
    (pha(QUALITY=-1), "src.pha", "QUALITY"),
    (lambda: FileSet(rmf=[matrix(), ebounds(), ebounds(2 * CHANNEL_EDGES)]), "src.rmf", "differ"),
    (area(TUNIT3="barn"), "src.arf", "barn"),
]
OVERRIDABLE = [
    (pha(TELESCOP="XMM", INSTRUME="EPN"), "src.rmf", "another instrument"),
    (pha(INSTRUME="HRC"), "src.rmf", "another instrument"),
    (area(TELESCOP="SWIFT", INSTRUME="XRT"), "src.arf", "another instrument"),
    (bkg(INSTRUME="HRC"), "bkg.pha", "another instrument"),
    (pha(first=0), "src.pha", "channels 0 to 47"),
    (pha(COUNTS[:24], DETCHANS=24), "src.pha", "other channels"),
    (lambda: epic(15), "src.pha", "channels of 15 eV"),
    (rmf(MATRIX * AREA[:, None]), "src.rmf", "count twice"),
    (bkg(BACKFILE="src.pha"), "src.pha", "swapped"),
    (pha(HDUCLAS2="BKG"), "src.pha", "swapped"),
    (lambda: FileSet([spectrum(BACKSCAL=1)], [background(BACKSCAL=7e6)]), "src.pha", "never set"),
]


@pytest.mark.parametrize(("files", "culprit", "cause"), REFUSED)
def test_refused_even_if_the_user_insists(files, culprit, cause, tmp_path):
    message = refusal(files().write(tmp_path), allow_mismatch=True)
    assert message.startswith(str(tmp_path / culprit))
    assert cause in message.replace(str(tmp_path), "")
    assert "download" not in message.lower()  # each is a sound FITS file


@pytest.mark.parametrize(("files", "culprit", "cause"), OVERRIDABLE)
def test_refused_unless_the_user_insists(files, culprit, cause, tmp_path):
    path = files().write(tmp_path)
    message = refusal(path)
    assert message.startswith(str(tmp_path / culprit))
    assert cause in message.replace(str(tmp_path), "")
    assert any(cause in warning for warning in read_spectrum(path, allow_mismatch=True).warnings)


def test_the_remedies_work(tmp_path):
    twice = FileSet(rmf=[matrix(MATRIX * AREA[:, None]), ebounds()]).write(tmp_path / "twice")
    assert_is_clean_twin(read_spectrum(twice, arf="none"))
    shifted = FileSet([spectrum(first=0)]).write(tmp_path / "shifted")
    assert_is_clean_twin(read_spectrum(shifted, allow_mismatch=True))
    assert "no effective area" in read_spectrum(FileSet().write(tmp_path), arf="none").warnings[0]
    assert not read_spectrum(epic(125).write(tmp_path)).warnings


@pytest.mark.parametrize("file", FILES)
@pytest.mark.parametrize(
    ("spoil", "cause"),
    [
        (lambda content: b"", "is empty"),
        (lambda content: gzip.compress(b""), "is empty"),
        (lambda content: b"<html>404</html>", "not a FITS file"),
        (lambda content: gzip.compress(b"1.0\n2.0\n"), "not a FITS file"),
        (lambda content: bz2.compress(content), "bzip2"),
        (lambda content: content[:100], "is truncated"),
        (lambda content: content[:3000], "is truncated"),
        (lambda content: content[:5800], "is truncated"),
        (lambda content: gzip.compress(content[:5800]), "is truncated"),
        (lambda content: gzip.compress(content)[:-30], "is truncated"),
        (lambda content: gzip.compress(content)[:-8] + bytes(8), "is damaged"),
        (lambda content: content.replace(b"NAXIS2 ", b"NAXISX "), "is damaged"),
    ],
)
def test_broken_files(file, spoil, cause, clean, tmp_path):
    broken = tmp_path / file
    broken.write_bytes(spoil((clean / file).read_bytes()))
    paths = [broken if name == file else clean / name for name in FILES]
    message = refusal(paths[0], bkg=paths[1], rmf=paths[2], arf=paths[3])
    assert message.startswith(f"{broken}: ")
    assert cause in message
    with pytest.raises(InputError, match=cause), open_fits(broken):
        pass


@pytest.fixture(scope="module")
def clean(tmp_path_factory):
    return FileSet().write(tmp_path_factory.mktemp("clean")).parent


@pytest.mark.parametrize(
    ("role", "file", "kind"),
    [
        ("path", "src.rmf", "rmf="),
        ("path", "src.arf", "arf="),
        ("bkg", "src.rmf", "rmf="),
        ("rmf", "src.arf", "arf="),
        ("rmf", "bkg.pha", "but a spectrum"),
        ("arf", "src.rmf", "rmf="),
    ],
)
def test_swapped_arguments(role, file, kind, clean):
    message = refusal(**{"path": clean / "src.pha", role: clean / file})
    assert message.startswith(f"{clean / file}: is not ")
    assert kind in message


def test_other_things_in_place_of_a_spectrum(tmp_path):
    events = write(tmp_path / "a.fits", table("EVENTS", {"TIME": [1.0], "PI": [2]}))
    assert "event list" in refusal(events)
    assert "not a spectrum" in refusal(write(tmp_path / "b.fits"))
    assert "no such file" in refusal(tmp_path / "c.fits")
    assert "no such file" in refusal("a\0b")
    assert "a folder" in refusal(tmp_path)
    if hasattr(os, "mkfifo"):
        os.mkfifo(tmp_path / "d.fits")
        assert "a pipe" in refusal(tmp_path / "d.fits")


def peak_memory_of_refusal(read, path, cause):
    tracemalloc.start()
    try:
        with pytest.raises(InputError, match=cause):
            read(path)
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


def test_oversized_matrix_is_refused_before_it_is_allocated(tmp_path):
    rows, channels = 2000, 30_000
    columns = {
        "ENERG_LO": 1.0 + np.arange(rows),
        "ENERG_HI": 2.0 + np.arange(rows),
        "N_GRP": np.ones(rows, int),
        "F_CHAN": np.ones(rows, int),
        "N_CHAN": np.full(rows, channels),
        "MATRIX": np.ones(rows),
    }
    path = write(tmp_path / "a.rmf", table("MATRIX", columns), ebounds(np.arange(channels + 1.0)))
    assert peak_memory_of_refusal(read_response, path, "60,000,000 matrix elements") < 10e6


@pytest.mark.parametrize("hidden", [False, True])
def test_oversized_gzip_is_refused_before_it_is_kept(hidden, clean, tmp_path, monkeypatch):
    monkeypatch.setattr(fits_io, "MAX_UNZIPPED_IN_MEMORY", 20 * 2**20)
    zipped = gzip.compress((clean / "src.pha").read_bytes() + bytes(30 * 2**20), 1)
    path = tmp_path / "a.gz"
    # A small last member hides the true size.
    path.write_bytes(zipped + gzip.compress(b"x") * hidden)
    assert peak_memory_of_refusal(read_tables, path, "limit of 20 MiB") < 8e6


@pytest.mark.parametrize("pack", [bytes, gzip.compress])
def test_astropy_view_is_silent_about_a_short_last_block(pack, clean, tmp_path):
    path = tmp_path / "a.fits"
    path.write_bytes(pack((clean / "src.pha").read_bytes()[:-100]))
    with open_fits(path) as hdus:
        np.testing.assert_array_equal(hdus["SPECTRUM"].data["COUNTS"], COUNTS)
