"""Photons from beyond a table's energies, which the response carries into the band."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.sparse import csr_array
from small_instrument import instrument
from table_files import continuum, write_table

from faintfit import Model, fit, simulate

GRID = {"column": (1, tuple(np.geomspace(0.01, 100, 41)))}
WHOLE, BAND = (0.05, 40), (0.9, 5)
SPECTRA = {
    "atable": lambda energy, width, column: continuum(energy, width, 1.5, column),
    "mtable": lambda energy, width, column: np.exp(-2 * column / energy**2.5),
    "etable": lambda energy, width, column: 2 * column / energy**2.5,
}


def leaky_instrument():
    """Like a CCD, it puts some photons in channels far below their energy."""
    plain = instrument()
    response = plain.response
    matrix = response.matrix.toarray()
    matrix += 0.003 * matrix.sum(axis=0) * (response.channel_hi[:, None] < response.energy_lo)
    return replace(plain, response=replace(response, matrix=csr_array(matrix)))


def model_of(folder, kind, energies, redshift=0.0, keywords=None, **options):
    """The table covers these observed `energies`."""
    edges = np.geomspace(*energies, 400) * (1 + redshift)
    keywords = {"ADDMODEL": kind == "atable", "REDSHIFT": True, **(keywords or {})}
    path = write_table(folder / f"{energies}.mod", SPECTRA[kind], GRID, edges, **keywords)
    if kind == "atable":
        return Model(f"atable{{{path}}}", redshift=redshift, fix={"nH": 0}, **options)
    return Model(f"{kind}{{{path}}}*powerlaw", redshift=redshift, **options)


def source_of(model, column, counts=600, **options):
    truth = {"column": column} | ({"gamma": 1.5} if "gamma" in model.units else {})
    return simulate(leaky_instrument(), model, truth, counts=counts, seed=1, **options)


def fitted(source, model):
    return fit(source, model, band=BAND, flux_band=BAND, errors="wilks")


@pytest.mark.parametrize("redshift", [0, 1])
@pytest.mark.parametrize("energies", [(0.88, 40), (0.05, 5.05)], ids=["low", "high"])
@pytest.mark.parametrize("kind", SPECTRA)
def test_a_table_that_covers_the_band_but_not_the_response_is_flagged(
    tmp_path, kind, energies, redshift
):
    source = source_of(model_of(tmp_path, kind, WHOLE, redshift), 0.1 if energies[0] > 0.1 else 20)
    result = fitted(source, model_of(tmp_path, kind, energies, redshift))
    warning = result.warnings[result.warning_codes.index("table_too_short")]
    assert "the response carries photons" in warning


@pytest.mark.parametrize("kind", SPECTRA)
def test_a_table_need_not_cover_energies_that_send_nothing_into_the_band(tmp_path, kind):
    whole = model_of(tmp_path, kind, WHOLE)
    source = source_of(whole, 1)
    result = fitted(source, model_of(tmp_path, kind, (0.4, 9.5)))
    assert "table_too_short" not in result.flags
    assert result.flux.value == pytest.approx(fitted(source, whole).flux.value, rel=2e-3)


@pytest.mark.slow
@pytest.mark.parametrize("redshift", [0, 0.3])
def test_an_opaque_end_lets_nothing_through_an_etable_and_is_flagged_in_an_mtable(
    tmp_path, redshift
):
    whole = model_of(tmp_path, "etable", WHOLE, redshift)
    source = source_of(whole, 15)
    result = fitted(source, model_of(tmp_path, "etable", (0.88, 40), redshift))
    assert "table_too_short" not in result.flags
    for name, right in fitted(source, whole).parameters.items():
        assert result.parameters[name].value == pytest.approx(right.value, rel=0.01)
    leaking = fitted(source, model_of(tmp_path, "mtable", (0.88, 40), redshift))
    assert "table_too_short" in leaking.flags
    closed = model_of(tmp_path, "mtable", (0.88, 40), redshift, {"LOELIMIT": 0.0})
    assert "table_too_short" not in fitted(source, closed).flags


def test_limits_and_simulations_are_flagged_too(tmp_path):
    short, whole = (model_of(tmp_path, "atable", each) for each in ((0.88, 40), WHOLE))
    blank = fitted(leaky_instrument(), short)
    assert not blank.detected and "table_too_short" in blank.flags
    assert "table_too_short" not in fitted(leaky_instrument(), whole).flags
    assert [each.flag for each in source_of(short, 0.1, band=BAND).warnings] == ["table_too_short"]


def test_escale_moves_the_ends(tmp_path):
    model = model_of(tmp_path, "etable", (0.5, 40), keywords={"ESCALE": True})
    assert not list(model.table_cautions({"band": BAND}))
    (caution,) = replace(model, fix={"Escale": 2}).table_cautions({"band": BAND})
    assert "covers only 1 to 80 keV" in caution
