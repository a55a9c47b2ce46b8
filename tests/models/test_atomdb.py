"""A user's own AtomDB release, and the packaged table's descent from the real one."""

import numpy as np
import pytest
from astropy.io import fits
from table_files import replace_keeping_date

from faintfit.errors import InputError
from faintfit.models.components.plasma import plasma_table
from faintfit.models.model import Model


def table(**columns):
    return fits.BinTableHDU(np.rec.fromarrays(list(columns.values()), names=list(columns)))


def continuum_table(level):
    """Hydrogen is flat; iron has a ramp, and a triangle of pseudo-continuum around 3 keV."""
    curves = {
        "E_Cont": [[0.01, 100, 0], [0.01, 4.01, 100]],
        "Continuum": [[level, level, 0], [4 * level, 0, 0]],
        "E_Pseudo": [[0.01, 100, 0], [2.9, 3, 3.1]],
        "Pseudo": [[0, 0, 0], [0, 10 * level, 0]],
    }
    whole = {"Z": [1, 26], "rmJ": [0, 0], "N_Cont": [2, 3], "N_Pseudo": [2, 3]}
    return fits.BinTableHDU.from_columns(
        [fits.Column(name, "J", array=values) for name, values in whole.items()]
        + [fits.Column(name, "3E", array=np.array(values)) for name, values in curves.items()]
    )


def write_release(folder, version="9.9", temperatures=(0.04, 30.0)):
    """A made-up release in which emission is proportional to kT."""
    levels = 1e-14 * np.array(temperatures)
    lines = [
        table(Lambda=[12.3984 / 6.5, 12.3984 / 7.5], Epsilon=[2 * x, 5e-5 * x], Element=[26, 26])
        for x in levels
    ]
    for kind, hdus in [("coco", map(continuum_table, levels)), ("line", lines)]:
        whole = fits.HDUList([fits.PrimaryHDU(), table(kT=np.array(temperatures)), *hdus])
        whole.writeto(folder / f"apec_v{version}_{kind}.fits")


def test_own_release_gives_its_own_emission(tmp_path):
    write_release(tmp_path)
    (tmp_path / "apec_coco.fits").symlink_to("apec_v9.9_coco.fits")
    (tmp_path / "apec_line.fits").symlink_to("apec_v9.9_line.fits")
    model = Model(abund="Fe=0.5", atomdb=tmp_path)
    photons = model.on_grid([1.01, 2.51, 6, 7], [2.01, 3.51, 7, 8]).emission([2.0])[0]
    iron = np.array([2.5, 1 + 1, 2, 5e-5])
    np.testing.assert_allclose(photons, 2 * (1 + 0.5 * iron), rtol=2e-6)
    assert model.describe()["atomdb_version"] == "9.9"


def test_a_release_that_is_replaced_is_read_again(tmp_path):
    other = tmp_path / "other"
    other.mkdir()
    write_release(tmp_path)
    write_release(other, temperatures=(0.04, 40.0))
    assert plasma_table(tmp_path).temperatures[-1] == 30
    for path in other.iterdir():
        replace_keeping_date(tmp_path / path.name, path)
    assert plasma_table(tmp_path).temperatures[-1] == 40


def test_a_range_beyond_the_release_is_refused(tmp_path):
    write_release(tmp_path, temperatures=(1.0, 5.0))
    with pytest.raises(InputError, match="Give 1 to 5 keV"):
        Model(atomdb=tmp_path)
    assert Model(atomdb=tmp_path, ranges={"kT": (1, 5)}).bounds("kT") == (1, 5)


def test_unusable_folders_are_refused(tmp_path):
    def refused(folder, message):
        with pytest.raises(InputError, match=message):
            Model(atomdb=folder)

    refused(tmp_path / "absent", "cannot be listed")
    refused(tmp_path, "no pair")
    write_release(tmp_path)
    write_release(tmp_path, "9.8", temperatures=(0.04, 40.0))
    refused(tmp_path, "several releases")
    lines = tmp_path / "apec_v9.9_line.fits"
    (tmp_path / "apec_v9.8_line.fits").replace(lines)
    refused(tmp_path, "temperatures differ")
    for content in (lines.read_bytes()[:9000], b"<html>Not found</html>", b""):
        lines.write_bytes(content)
        refused(tmp_path, "not a whole AtomDB")


@pytest.mark.slow
def test_packaged_table_is_what_the_release_gives(shared):
    derived = plasma_table(shared / "calibration").to_arrays()
    packaged = plasma_table(None).to_arrays()
    assert derived.pop("version") == packaged.pop("version")
    for name, array in packaged.items():
        np.testing.assert_allclose(derived[name], array, rtol=1e-6, err_msg=name)
