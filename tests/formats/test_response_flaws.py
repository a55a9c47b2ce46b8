"""A flaw in a response is passed over, warned of or refused, by what it does in the band."""

import re

import numpy as np
import pytest
from ogip_files import (
    AREA,
    CHANNEL_EDGES,
    CHANNELS,
    ENERGY_EDGES,
    MATRIX,
    FileSet,
    arf,
    assert_is_clean_twin,
    ebounds,
    matrix,
    spectrum,
)

from faintfit import Model, fit, read_spectrum, simulate
from faintfit.data.selection import select
from faintfit.errors import InputError

pytestmark = pytest.mark.filterwarnings("error")
BAND = (1.5, 3.0)
INSIDE, OUTSIDE = 38, 95  # energy bins, at 2.5 and 6.1 keV


def changed(values, place, value):
    values = np.array(values, float)
    values[place] = value
    return values


def with_matrix(*arguments, **keywords):
    return FileSet(rmf=[matrix(*arguments, **keywords), ebounds()])


def spilling(row):
    """Half of one row lies in two channels that the detector does not have."""
    values = np.column_stack([MATRIX, np.zeros((len(MATRIX), 2))])
    values[row] /= 2
    values[row, -2:] = 0.25
    return with_matrix(values, DETCHANS=CHANNELS)


FLAWS = {
    "MATRIX are negative": lambda row: with_matrix(changed(MATRIX, row, -MATRIX[row])),
    "MATRIX are NaN": lambda row: with_matrix(changed(MATRIX, (row, MATRIX[row].argmax()), np.nan)),
    "rest was left out": spilling,
    "reversed": lambda row: with_matrix(edges=changed(ENERGY_EDGES, row, 0.01)),
    "undefined": lambda row: with_matrix(edges=changed(ENERGY_EDGES, row, np.nan)),
    "SPECRESP is negative": lambda row: FileSet(arf=[arf(changed(AREA, row, -50))]),
    "negative or NaN": lambda row: FileSet(arf=[arf(changed(AREA, row, np.nan))]),
}


def predicted(observation, gamma):
    response, channels = observation.response, select(observation, BAND).channels
    lo, hi = response.energy_lo, response.energy_hi
    return (response.matrix @ ((hi - lo) * ((lo + hi) / 2) ** -gamma))[channels].sum()


@pytest.fixture(scope="module")
def clean(tmp_path_factory):
    return read_spectrum(FileSet().write(tmp_path_factory.mktemp("clean")))


@pytest.mark.parametrize("cause", FLAWS)
def test_a_flaw_outside_the_band_changes_nothing(cause, clean, tmp_path):
    flawed = read_spectrum(FLAWS[cause](OUTSIDE).write(tmp_path))
    assert not flawed.warnings and not select(flawed, BAND).warnings
    assert predicted(flawed, 2) == pytest.approx(predicted(clean, 2), rel=1e-9)


@pytest.mark.parametrize("cause", FLAWS)
def test_a_flaw_inside_the_band_is_given_its_size(cause, clean, tmp_path):
    flawed = read_spectrum(FLAWS[cause](INSIDE).write(tmp_path))
    (warning,) = select(flawed, BAND).warnings
    assert cause in warning and warning.flag == "response_flaw"
    stated = float(re.search(r"up to (\S+)%", warning)[1]) / 100
    true = max(abs(predicted(flawed, gamma) / predicted(clean, gamma) - 1) for gamma in (-2, 2, 6))
    assert 0.95 * true < stated < 4 * true


def test_a_tiny_flaw_passes_and_a_gross_one_is_refused(tmp_path):
    tiny = read_spectrum(with_matrix(changed(MATRIX, (INSIDE, 12), -0.001)).write(tmp_path))
    assert not select(tiny, BAND).warnings
    gross = read_spectrum(FileSet(arf=[arf(changed(AREA, slice(25, 40), -1))]).write(tmp_path))
    with pytest.raises(InputError, match=r"src\.arf: .* up to \d+\.\d%"):
        fit(gross, band=BAND)
    mock = simulate(gross, Model("powerlaw"), {"gamma": 2, "nH": 0}, counts=50, band=(5, 6), seed=1)
    assert not mock.warnings


def test_the_flag_reaches_the_result(tmp_path):
    flawed = read_spectrum(FLAWS["negative or NaN"](INSIDE).write(tmp_path))
    assert "response_flaw" in fit(flawed, Model("powerlaw")).flags


def test_an_arf_with_an_odd_first_edge_or_a_missing_bin(tmp_path):
    for area in (arf(edges=changed(ENERGY_EDGES, 0, 0.16)), arf(AREA[1:], ENERGY_EDGES[1:])):
        flawed = read_spectrum(FileSet(arf=[area]).write(tmp_path))
        assert not select(flawed, BAND).warnings
    flawed = read_spectrum(FileSet(arf=[arf(AREA[:-2], ENERGY_EDGES[:-2])]).write(tmp_path))
    assert "not quite that of" in select(flawed, (5, 6.3)).warnings[0]


def test_a_matrix_that_may_be_out_by_one_channel_says_so(tmp_path):
    files = FileSet(rmf=[matrix(first=2, TLMIN4=1), ebounds()])
    flawed = read_spectrum(files.write(tmp_path))
    with pytest.raises(InputError, match="out by one channel"):
        select(flawed, BAND)


@pytest.mark.parametrize("junk", [0, np.nan, np.arange(CHANNELS) ** 2])
def test_junk_in_the_channels_of_ebounds(junk, tmp_path):
    bounds = ebounds(columns={"CHANNEL": junk * np.ones(CHANNELS)})
    found = read_spectrum(FileSet(rmf=[matrix(), bounds]).write(tmp_path))
    assert_is_clean_twin(found)
    assert not found.warnings
    found = read_spectrum(FileSet(rmf=[matrix(TLMIN4=None), bounds]).write(tmp_path))
    assert found.warnings[0].flag == "channels_assumed"


def test_junk_channels_are_refused_if_some_are_missing(tmp_path):
    bounds = ebounds(CHANNEL_EDGES[:-1], columns={"CHANNEL": np.zeros(CHANNELS - 1)})
    with pytest.raises(InputError, match="missing or not consecutive"):
        read_spectrum(FileSet(rmf=[matrix(), bounds]).write(tmp_path))


def test_a_filter_matters_only_where_the_area_is(tmp_path):
    def warned(rmf, area, **options):
        files = FileSet([spectrum(FILTER="Thin1")], rmf=[rmf, ebounds()], arf=[area])
        return [each.flag for each in read_spectrum(files.write(tmp_path), **options).warnings]

    assert warned(matrix(FILTER="Medium"), arf(FILTER="Thin1")) == []
    assert warned(matrix(), arf(FILTER="Medium")) == ["setup_differs"]
    full = matrix(MATRIX * AREA[:, None], FILTER="Medium")
    assert warned(full, arf(), arf="none") == ["setup_differs"]


def test_a_number_in_braces_picks_a_matrix_or_an_area(tmp_path):
    matrices = [matrix(MATRIX * AREA[:, None] * factor) for factor in (2, 1, 3)]
    path = FileSet(rmf=[ebounds(), *matrices]).write(tmp_path)
    found = read_spectrum(path, rmf=f"{tmp_path}/src.rmf{{2}}", arf="none")
    assert_is_clean_twin(found)
    assert not found.warnings
    assert read_spectrum(path, arf="none").warnings[0].flag == "matrices_added"

    path = FileSet(arf=[arf(2 * AREA), arf()]).write(tmp_path)
    assert_is_clean_twin(read_spectrum(path, arf=f"{tmp_path}/src.arf{{2}}"))
    assert read_spectrum(path).warnings[0].flag == "several_tables"


def test_a_matrix_in_square_metres(tmp_path):
    path = with_matrix(MATRIX * AREA[:, None] / 1e4, TUNIT6="m**2").write(tmp_path)
    found = read_spectrum(path, arf="none").response.matrix.toarray()
    np.testing.assert_allclose(found, MATRIX.T * AREA, 1e-6)
