"""No end of a part's interval lies above the same end of its whole's."""

import numpy as np
import pytest
from small_instrument import instrument, small_source

from faintfit import Function, Model, component, fit, simulate
from faintfit.inference import assembly

TRUTH = {"gamma": 1.5, "nH": 0.0}
BANDS = {"also_bands": [(0.35, 9.5)], "rest_bands": [(0.54, 13.5)]}  # observed, 0.36–9 keV
CALIBRATED = {"errors": "calibrated", "simulations": 40}


def unabsorbed_source(seed, counts=40):
    return simulate(instrument(), Model("powerlaw"), TRUTH, counts=counts, seed=seed)


def without_ordering(monkeypatch):
    monkeypatch.setattr(assembly, "in_order", lambda intervals, solution, area: intervals)


def parts_and_wholes(result):
    """Spelled out, for a fit with `BANDS` or none."""
    sources = [result, *result.terms, *result.spectrum_fluxes]
    pairs = [(each.flux, each.unabsorbed_flux) for each in sources]
    for term in result.terms:
        pairs += [(term.flux, result.flux), (term.unabsorbed_flux, result.unabsorbed_flux)]
        pairs += [(term.luminosity, result.luminosity)] if result.luminosity else []
    if "flux_0p35_9p5" in (derived := result.derived):
        pairs += [
            (derived["flux_0p35_9p5"], derived["unabsorbed_flux_0p35_9p5"]),
            (derived["flux_0p35_9p5"], result.flux),
            (derived["unabsorbed_flux_0p35_9p5"], result.unabsorbed_flux),
            (derived["luminosity_0p35_9p5"], result.luminosity),
        ]
        if "redshift" not in result.parameters:
            pairs.append((derived["luminosity_rest_0p54_13p5"], derived["luminosity_0p35_9p5"]))
    return pairs


def crossings(result):
    return sum(
        less > more * (1 + 1e-12)
        for part, whole in parts_and_wholes(result)
        for kind in part.intervals
        for less, more in zip(part.intervals[kind], whole.intervals[kind], strict=True)
    )


AT_REDSHIFT = Model("powerlaw", redshift=0.5)
WITH_A_LINE = Model("powerlaw + gauss", fix={"energy": 6.4, "nH": 0}, redshift=0.5)
FREE_REDSHIFT = Model("powerlaw", ranges={"redshift": (0.4, 0.6)}, fix=TRUTH)


@pytest.mark.parametrize(
    ("model", "options"),
    [
        pytest.param(AT_REDSHIFT, CALIBRATED | BANDS, id="plane"),
        pytest.param(
            AT_REDSHIFT,
            CALIBRATED | BANDS | {"background": "fitted"},
            id="general",
            marks=pytest.mark.slow,
        ),
        pytest.param(WITH_A_LINE, CALIBRATED, id="terms"),
        pytest.param(
            FREE_REDSHIFT,
            CALIBRATED | {"also_bands": BANDS["also_bands"]},
            id="free redshift",
            marks=pytest.mark.slow,
        ),
    ],
)
def test_ends_that_cross_are_put_in_order_by_widening_alone(model, options, monkeypatch):
    with monkeypatch.context() as patched:
        without_ordering(patched)
        fits = ((it, fit(it, model, **options)) for it in map(unabsorbed_source, range(8)))
        source, raw = next(pair for pair in fits if crossings(pair[1]) > 0)
    ordered = fit(source, model, **options)
    assert crossings(ordered) == 0
    # An interval that holds the old one holds the truth at least as often.
    for new_pair, old_pair in zip(parts_and_wholes(ordered), parts_and_wholes(raw), strict=True):
        for new, old in zip(new_pair, old_pair, strict=True):
            assert new.value == old.value
            for kind, (low, high) in old.intervals.items():
                assert new.intervals[kind][0] <= low <= high <= new.intervals[kind][1]


def test_a_monte_carlo_flux_keeps_its_interval_and_the_unabsorbed_one_gives_way(monkeypatch):
    source, options = small_source(15, nH=3), {"errors": "mc", "simulations": 2000}
    ordered = fit(source, **options)
    without_ordering(monkeypatch)
    raw = fit(source, **options)
    assert (crossings(raw) > 0, crossings(ordered)) == (True, 0)
    assert ordered.flux == raw.flux
    assert ordered.unabsorbed_flux.intervals["mc"][0] == raw.flux.intervals["mc"][0]


def test_each_spectrum_with_a_constant_keeps_its_own_order(monkeypatch):
    sources = [unabsorbed_source(1), unabsorbed_source(2, counts=160)]
    model = Model("powerlaw", constants=True, fix={"nH": 0, "gamma": 1.5})
    result = fit(sources, model, **CALIBRATED)
    assert crossings(result) == 0
    first, second = (each.flux.intervals["calibrated"] for each in result.spectrum_fluxes)
    assert first[1] < second[0]
    without_ordering(monkeypatch)
    assert crossings(fit(sources, model, **CALIBRATED)) > 0


@pytest.mark.parametrize("background", ["fixed", "fitted"])
def test_posterior_intervals_and_medians_are_in_order(background):
    result = fit(
        unabsorbed_source(1), AT_REDSHIFT, errors="posterior", background=background, **BANDS
    )
    assert crossings(result) == 0
    medians = result.posterior.medians
    assert medians["flux_0p35_9p5"] < medians["flux"] < medians["unabsorbed_flux"]


def test_upper_limits_are_in_order():
    limits = fit(instrument(), AT_REDSHIFT, **BANDS).upper_limits
    assert limits.derived["flux_0p35_9p5"] < limits.flux < limits.unabsorbed_flux
    assert limits.derived["luminosity_rest_0p54_13p5"] < limits.luminosity


def test_intervals_that_are_in_order_are_left_alone(monkeypatch):
    ordered = fit(small_source(), **CALIBRATED)
    without_ordering(monkeypatch)
    assert fit(small_source(), **CALIBRATED) == ordered


@pytest.mark.parametrize("factor", [1.0, 3.0])
def test_a_function_that_amplifies_is_not_taken_for_an_absorber(factor):
    multiplier = Function(lambda lo, hi: np.full(len(lo), factor), multiplicative=True)
    result = fit(unabsorbed_source(1), Model(multiplier * component("powerlaw")), **CALIBRATED)
    absorbed, unabsorbed = result.flux.intervals, result.unabsorbed_flux.intervals
    assert np.divide(absorbed["profile"], unabsorbed["profile"]) == pytest.approx(factor, rel=0.01)
    assert (crossings(result) == 0) == (factor == 1)
