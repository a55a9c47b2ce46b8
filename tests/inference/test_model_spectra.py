"""The model's E²F(E) and its band, against closed forms and a plain walk in the likelihood."""

from dataclasses import replace

import jsonschema
import numpy as np
import pytest
from scipy import stats
from small_instrument import instrument, small_source

import faintfit
from faintfit import Likelihood, Model, Result, fit, simulate

ERG = 1.602176634e-9
BARE = Model("powerlaw", fix={"nH": 0})


def energies(spectrum):
    edges = np.geomspace(*spectrum.band, len(spectrum.best) + 1)
    return np.sqrt(edges[:-1] * edges[1:])


def power_law(gamma, norm, energy):
    return ERG * np.multiply(norm, energy[:, None] ** (2 - np.asarray(gamma))).T


def bare_source(counts, seed, **options):
    return simulate(instrument(), BARE, {"gamma": 1.7}, counts=counts, seed=seed, **options)


def walked(likelihood, start, depth):
    """Points that fill the region within `depth` of `start`, from a walk that keeps inside."""
    rng, floor = np.random.default_rng(0), likelihood(start) - depth
    points, kept = start * (1 + 1e-5 * rng.normal(size=(300, len(start)))), []
    for _ in range(150):
        moved = points + rng.random((300, 1)) * (rng.permutation(points) - rng.permutation(points))
        points = np.where((likelihood(moved) >= floor)[:, None], moved, points)
        kept.append(points)
    return np.vstack(kept[50:])


@pytest.mark.parametrize("level", [0.68, 0.9])
@pytest.mark.parametrize("lines", [0, 1], ids=["plane", "general"])
def test_the_band_is_the_envelope_of_the_confidence_region(level, lines):
    model = Model("powerlaw + powerlaw", fix={"nH": 0, "gamma2": 4}) if lines else BARE
    two = {"gamma1": 1.2, "n_src1": 300, "n_src2": 200}
    source = simulate(instrument(), model, two, seed=1) if lines else bare_source(80, 1)
    result, likelihood = fit(source, model, errors="wilks", level=level), Likelihood(source, model)
    (spectrum,) = result.model_spectra
    best, at = (
        np.array([result.parameters[it].value for it in likelihood.names]),
        energies(spectrum),
    )

    def curves(gamma, norm, steep=0.0):
        return power_law(gamma, norm, at) + power_law(np.full(np.shape(gamma), 4), steep, at)

    assert spectrum.best == pytest.approx(curves(*best[:, None])[0], rel=2e-3, abs=0)
    inside = curves(*walked(likelihood, best, stats.chi2.ppf(level, 1) / 2).T)
    ends = np.array([spectrum.low, spectrum.high]) - [inside.min(axis=0), inside.max(axis=0)]
    assert np.abs(ends / np.ptp(inside, axis=0)).max() < 0.04


def test_a_posteriors_band_holds_the_middle_of_its_samples():
    result = fit(bare_source(40, 2), BARE, errors="posterior")
    (spectrum,), samples = result.model_spectra, result.posterior.samples
    curves = power_law(samples["gamma"], samples["norm"], energies(spectrum))
    shares = ((curves >= spectrum.low) & (curves <= spectrum.high)).mean(axis=0)
    assert shares == pytest.approx(0.68, abs=0.01)


@pytest.mark.slow
def test_the_default_band_holds_the_truth_as_often_as_it_says():
    held = []
    for seed in range(150):
        source = bare_source(25, seed, background_counts=5)
        for spectrum in fit(source, BARE, simulations=100, threads=1).model_spectra:
            truth = power_law([1.7], source.inputs["simulated"]["norm"], energies(spectrum))[0]
            held.append([(spectrum.low <= it) & (it <= spectrum.high) for it in (truth, 2 * truth)])
    true, doubled = np.mean(held, axis=0)[:, [10, 75, 140]]
    assert true == pytest.approx(0.68, abs=0.1) and doubled.mean() < 0.3


@pytest.mark.parametrize("options", [{"constants": True}, {"vary": ["gamma"]}, {}])
def test_each_spectrums_model_adds_up_to_its_flux(options):
    model = Model("powerlaw", redshift=0.5, nh_galactic=0.05, **options)
    sources = [small_source(100), small_source(300, 1, kT=3.0)]
    result = fit(sources, model, errors="wilks", flux_band=(0.3, 8), simulations=20)
    fluxes = [each.flux.value for each in result.spectrum_fluxes or [result]]
    sums = [np.mean(each.best) * np.log(8 / 0.3) for each in result.model_spectra]
    assert sums == pytest.approx(fluxes, rel=2e-3, abs=0)
    jsonschema.validate(result.to_dict(), faintfit.result_schema())
    assert Result.from_dict(result.to_dict()) == result


@pytest.mark.slow
def test_a_stacks_model_is_the_mean_that_is_observed(tmp_path):
    rows = ["spectrum,redshift,nh_galactic"]
    for number in range(6):
        faintfit.write_spectrum(small_source(40, number), tmp_path / f"{number}.pha")
        rows.append(f"{number}.pha,{0.1 + 0.3 * number},{0.03 * number}")
    (tmp_path / "all.csv").write_text("\n".join(rows))
    middle = np.geomspace(0.3, 8, 151)[50]
    result = faintfit.stack(tmp_path / "all.csv", Model("powerlaw"), flux_band=(0.3, middle))
    soft = np.mean(result.model_spectra[0].best[:50]) * np.log(middle / 0.3)
    assert soft == pytest.approx(result.flux.value, rel=0.01, abs=0)


def test_no_other_number_depends_on_it_and_a_limit_has_none():
    source = small_source(40)
    whole, bare = (fit(source, contours=it, simulations=50) for it in (True, False))
    assert whole.model_spectra and replace(whole, regions=(), model_spectra=()) == bare
    assert not fit(small_source(1, 3)).model_spectra
