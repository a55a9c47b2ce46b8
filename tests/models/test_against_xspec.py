"""Every model against XSPEC's library, folded through real responses.

`pytest -s` prints the largest differences. tools/make_xspec_reference.py makes the table.
"""

import json
from pathlib import Path

import numpy as np
import pytest
from table_files import write_tables_for_xspec

from faintfit import Model
from faintfit.data.packaged import packaged_instrument
from faintfit.formats.ogip.response import read_response
from faintfit.models.components.absorption import ABSORBERS
from faintfit.models.flux import Fluxes

EMISSIONS = ("apec", "bremss", "bbody", "powerlaw", "diskbb")
with np.load(Path(__file__).with_name("xspec_values.npz")) as stored:
    XSPEC = {name: values.astype(float) for name, values in stored.items()}


def cases(grid, kind):
    prefix = f"{grid} {kind} "
    for name, values in XSPEC.items():
        if name.startswith(prefix):
            yield *json.loads(name.removeprefix(prefix)), values


def make_model(settings, value):
    name = {"powerlaw": "gamma", "diskbb": "Tin"}.get(settings.get("emission"), "kT")
    return Model(**settings, fix={name: value})


class Instrument:
    """A response's 0.3–10 keV channels, and where its bins lie in the table's grid."""

    def __init__(self, grid, response):
        self.grid, self.lo, self.hi = grid, response.energy_lo, response.energy_hi
        edges = XSPEC[f"{grid} edges"]
        self.bins = np.searchsorted(edges, (self.lo + self.hi) / 2) - 1
        np.testing.assert_allclose(edges[self.bins], self.lo, rtol=1e-6)
        np.testing.assert_allclose(edges[self.bins + 1], self.hi, rtol=1e-6)
        centres = (response.channel_lo + response.channel_hi) / 2
        self.matrix = response.matrix[np.flatnonzero((centres > 0.3) & (centres < 10))]

    def difference(self, model, value, column, theirs):
        """The relative difference in total counts, and d_χ² for one count."""
        binned = model.on_grid(self.lo, self.hi)
        return self.folded_difference(
            binned.emission([value])[0] * binned.transmission([column])[0], theirs
        )

    def folded_difference(self, ours, theirs):
        ours, theirs = self.matrix @ ours, self.matrix @ theirs[self.bins]
        p, q = ours / theirs.sum(), theirs / theirs.sum()
        seen = p + q > 0
        return abs(p.sum() - 1), 2 * np.sum((p - q)[seen] ** 2 / (p + q)[seen])


@pytest.fixture(scope="module", params=["pn", "acis"])
def instrument(request):
    if request.param == "pn":
        return Instrument("pn", packaged_instrument().response)
    stem = request.getfixturevalue("shared") / "data/acis-dg-tau/acisf04487_001N022_r0009"
    return Instrument("acis", read_response(f"{stem}_rmf3.fits.gz", f"{stem}_arf3.fits.gz"))


def emission_cases(grid, emission):
    return [c for c in cases(grid, "emission") if c[0].get("emission", "apec") == emission]


def check(differences, total, distance, label):
    worst = np.max(list(differences.values()), axis=0)
    print(f"\n{label}: {len(differences)} cases, total {worst[0]:.1e}, d_χ² {worst[1]:.1e}")
    assert {k: d for k, d in differences.items() if not (d[0] < total and d[1] < distance)} == {}


def cut_off_by_xspec(emission, kt, column):
    """XSPEC sets the far tail of these to zero, and behind such a column only the tail is left."""
    coldest_whole = {"bremss": {5: 0.1, 50: 0.2}, "bbody": {5: 0.05, 50: 0.1}}
    return kt < coldest_whole.get(emission, {}).get(column, -np.inf)


@pytest.mark.parametrize("emission", EMISSIONS)
def test_unabsorbed_counts_match(instrument, emission):
    differences = {
        f"{settings} {value}": instrument.difference(make_model(settings, value), value, 0, photons)
        for settings, value, photons in emission_cases(instrument.grid, emission)
    }
    check(differences, 1e-3, 1e-5, f"{instrument.grid} {emission}")


@pytest.mark.parametrize("absorber", ABSORBERS)
def test_absorbed_counts_match(instrument, absorber):
    differences = {}
    for settings, value, photons in cases(instrument.grid, "emission"):
        wanted = {"absorber": absorber, "redshift": settings.get("redshift", 0)}
        model = make_model(settings | wanted, value)
        for found, column, passed in cases(instrument.grid, "transmission"):
            if found == wanted and not cut_off_by_xspec(model.emission, value, column):
                difference = instrument.difference(model, value, column, photons * passed)
                differences[f"{settings} {value} {column}"] = difference
    check(differences, 1e-2, 2e-4, f"{instrument.grid} {absorber}")


@pytest.mark.parametrize("free", [False, True], ids=["held", "free"])
def test_lines_partial_covering_and_tables_match(instrument, free, tmp_path, monkeypatch):
    """A free abundance or redshift is computed in another way than a held one."""
    write_tables_for_xspec(tmp_path)
    monkeypatch.chdir(tmp_path)
    plain, absorbed = {}, {}
    for expression, values, photons in cases(instrument.grid, "term"):
        model = Model(expression, free=list(values)) if free else Model(expression, fix=values)
        binned = model.on_grid(instrument.lo, instrument.hi)
        ours = binned.absorbed(model.terms[0], model.parameters.lowest | values)[0]
        differences = absorbed if values.get("nH") else plain
        differences[f"{expression} {values}"] = instrument.folded_difference(ours, photons)
    assert len(plain) > 8 and len(absorbed) > 4
    check(plain, 1e-3, 1e-5, f"{instrument.grid} lines and tables")
    check(absorbed, 1e-2, 2e-4, f"{instrument.grid} pcfabs, and plasmas by abundance and redshift")


@pytest.mark.parametrize("free", [False, True], ids=["held", "free"])
def test_further_components_and_their_z_forms_match(instrument, free):
    found = {}
    for expression, values, photons in cases(instrument.grid, "further"):
        freed = [name for name in values if free and (name != "redshift" or values[name])]
        fix = {name: value for name, value in values.items() if name not in freed}
        model = Model(expression, free=freed, fix=fix, xspec=True)
        binned = model.on_grid(instrument.lo, instrument.hi)
        ours = binned.absorbed(model.terms[0], model.parameters.lowest | values)[0]
        own = found.setdefault(expression, {})
        own[str(values)] = instrument.folded_difference(ours, photons)
    assert len(found) == 17
    for expression, differences in found.items():
        tolerances = (1e-2, 2e-4) if expression.startswith("wabs") else (1e-3, 1e-5)
        check(differences, *tolerances, f"{instrument.grid} {expression}")


def test_the_comparison_notices_a_wrong_model(instrument):
    photons = XSPEC[f'{instrument.grid} emission [{{"abund": 0.2}}, 1.5]']
    for model, kt in [(Model(abund=0.21), 1.5), (Model(abund=0.2), 1.52)]:
        assert instrument.difference(model, kt, 0, photons)[1] > 1e-5


def test_galactic_column_stays_at_redshift_zero(instrument):
    def stored(kind, settings, value):
        return XSPEC[f"{instrument.grid} {kind} {json.dumps([settings, value])}"]

    source = {"emission": "powerlaw", "redshift": 3}
    theirs = (
        stored("emission", source, 1.8)
        * stored("transmission", {"absorber": "phabs", "redshift": 3}, 20)
        * stored("transmission", {"absorber": "phabs", "redshift": 0}, 0.5)
    )
    model = Model(**source, absorber="phabs", nh_galactic=0.5)
    total, distance = instrument.difference(model, 1.8, 20, theirs)
    assert total < 1e-2 and distance < 2e-4


def test_hard_x_rays_match_bin_by_bin():
    edges = XSPEC["hard edges"]
    for settings, value, photons in cases("hard", "emission"):
        ours = make_model(settings, value).on_grid(edges[:-1], edges[1:]).emission([value])[0]
        # Ten bins at a time: a weak line is placed only to the nearest eV.
        ours, theirs = ours.reshape(-1, 10).sum(axis=1), photons.reshape(-1, 10).sum(axis=1)
        bright = theirs > max(1e-8 * theirs.max(), 1e-12)
        if "abund" in settings:  # XSPEC's apec is erratic, even negative, in AtomDB's last 8 keV
            bright &= edges[10::10] * (1 + settings.get("redshift", 0)) < 90
        np.testing.assert_allclose(ours[bright], theirs[bright], rtol=2e-3, err_msg=str(settings))
    for settings, column, passed in cases("hard", "transmission"):
        ours = Model("powerlaw", **settings).on_grid(edges[:-1], edges[1:]).transmission([column])
        np.testing.assert_allclose(ours[0], passed, rtol=2e-3, err_msg=str(settings))


def test_the_tail_that_xspec_cuts_off_goes_on_falling():
    edges = XSPEC["pn edges"]
    for emission, kt in [("bremss", 0.05), ("bbody", 0.02)]:
        theirs = XSPEC[f"pn emission {json.dumps([{'emission': emission}, kt])}"]
        ours = Model(emission).on_grid(edges[:-1], edges[1:]).emission([kt])[0] / np.diff(edges)
        tail = slice(np.flatnonzero(theirs)[-1] - 5, np.searchsorted(edges, 5.0))
        centres = (edges[1:] + edges[:-1])[tail] / 2
        slopes = np.diff(np.log(ours[tail])) / np.diff(centres)
        np.testing.assert_allclose(slopes, -1 / kt, rtol=0.15)


@pytest.mark.parametrize("emission", EMISSIONS)
def test_fluxes_match(emission):
    edges = XSPEC["pn edges"]
    first, last = np.searchsorted(edges, [0.2999, 9.999])
    ergs = 1.602176634e-9 * (edges[1:] + edges[:-1])[first:last] / 2
    for settings, value, photons in emission_cases("pn", emission):
        redshift = settings.get("redshift", 0)
        column = {0: 0.5, 0.37: 2, 3: 20}[redshift]
        absorber = json.dumps([{"absorber": "tbabs", "redshift": redshift}, column])
        passed = XSPEC[f"pn transmission {absorber}"]
        fluxes = Fluxes(make_model(settings, value), (edges[first], edges[last]))
        absorbed, unabsorbed = fluxes.at([value], [column])
        assert unabsorbed[0] / (photons[first:last] @ ergs) == pytest.approx(1, abs=2e-3)
        assert absorbed[0, 0] / ((photons * passed)[first:last] @ ergs) == pytest.approx(
            1, abs=1e-2
        )
