"""The tutorial's real photons are those observed, and its faint parts add up to them."""

import numpy as np
import pytest
from astropy.io import fits
from click.testing import CliRunner

from faintfit import InputError, example_spectrum, read_spectrum
from faintfit.cli.main import cli

CREDIT = "ESA's XMM-Newton observation 0693760101"


def assert_same(ours, theirs):
    np.testing.assert_array_equal(ours.counts, theirs.counts)
    np.testing.assert_array_equal(ours.usable, theirs.usable)
    np.testing.assert_array_equal(ours.background.counts, theirs.background.counts)
    np.testing.assert_allclose(ours.background.scale, theirs.background.scale)
    np.testing.assert_allclose(ours.area_scale, theirs.area_scale)
    np.testing.assert_allclose(
        ours.response.matrix.sum(axis=0), theirs.response.matrix.sum(axis=0), rtol=2e-4
    )
    assert ours.exposure == pytest.approx(theirs.exposure, rel=1e-12)
    assert ours.default_band == theirs.default_band


def test_the_whole_is_the_original(shared):
    assert_same(example_spectrum("whole"), read_spectrum(shared / "calibration/xmm-pn/PN.pha"))


def test_the_parts_add_up_to_the_whole():
    whole, parts = example_spectrum("whole"), [example_spectrum(n) for n in range(100)]
    np.testing.assert_array_equal(sum(each.counts for each in parts), whole.counts)
    np.testing.assert_array_equal(
        sum(each.background.counts for each in parts), whole.background.counts
    )
    assert sum(each.exposure for each in parts) == pytest.approx(whole.exposure)
    assert all(np.array_equal(each.background.scale, whole.background.scale) for each in parts)


@pytest.mark.parametrize("part", [-1, 100, 1.5, True, None, "faint", np.arange(2)])
def test_an_unknown_part_is_refused(part):
    with pytest.raises(InputError, match="0 to 99"):
        example_spectrum(part)


def test_the_command_writes_both_with_their_credit(tmp_path):
    outcome = CliRunner().invoke(cli, ["demo", "--write-example", str(tmp_path / "new")])
    assert CREDIT in outcome.output
    for name, part in (("faint.pha", 0), ("whole.pha", "whole")):
        assert_same(read_spectrum(tmp_path / "new" / name), example_spectrum(part))
        assert CREDIT in fits.getval(tmp_path / "new" / name, "OBJECT", "SPECTRUM")


def test_the_command_spares_a_users_file(tmp_path):
    (tmp_path / "whole.pha").write_text("mine")
    outcome = CliRunner().invoke(cli, ["demo", "--write-example", str(tmp_path)])
    assert outcome.exit_code == 2 and "not written by faintfit" in outcome.output
    assert [path.read_text() for path in tmp_path.iterdir()] == ["mine"]


def test_options_of_the_fit_are_not_silently_dropped(tmp_path):
    outcome = CliRunner().invoke(cli, ["demo", "--write-example", str(tmp_path), "--seed", "3"])
    assert outcome.exit_code == 2 and "--seed: has no use" in outcome.output
    assert not list(tmp_path.iterdir())
