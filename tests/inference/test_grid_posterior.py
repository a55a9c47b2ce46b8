"""The plane's posterior under awkward priors, against a brute-force sum."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from mock_sources import PlainLikelihood, mock
from scipy import special, stats
from small_instrument import instrument, small_source

from faintfit import Model, fit
from faintfit.models.flux import Fluxes

MODEL = Model("powerlaw", ranges={"gamma": (0, 5), "nH": (0, 3)})
PEAKS = [[1.0, 0], [1.005, 40], [1.01, 0], [2.9, 0], [2.95, 4], [3.0, 0]]


@cache
def observed():
    observation = mock(40, 20, 0, MODEL, gamma=2.0, nH=0.5)
    return observation, PlainLikelihood(observation, MODEL)


def summed(gamma, column):
    """From each axis's edges and prior masses: the log evidence and the 68% intervals."""
    plain, edges = observed()[1], [gamma[0], column[0], np.linspace(0, 100, 51)]
    shapes, columns, counts = ((each[1:] + each[:-1]) / 2 for each in edges)
    folded = plain.folding.predict_grid_in(shapes, columns, np.flatnonzero(plain.seen))
    shares = folded[..., :-1] / folded.sum(axis=-1, keepdims=True)
    mass = np.exp(np.stack([plain.at(shares, n) for n in counts], axis=-1))
    mass *= np.outer(gamma[1], column[1])[..., None] * np.diff(np.log1p(edges[2])) / np.log1p(1e9)
    constant = plain.folding.background.sum() + special.gammaln(plain.counts + 1).sum()
    ends = {}
    for index, name in enumerate(("gamma", "nH", "n_src")):
        running = np.r_[0, np.cumsum(mass.sum(axis=tuple({0, 1, 2} - {index})))]
        ends[name] = np.interp([0.16, 0.84], running / running[-1], edges[index])
    return np.log(mass.sum()) - constant, ends


def cells(distribution, edges):
    return edges, np.diff(distribution.cdf(edges))


GAMMA = cells(stats.uniform(0, 5), np.linspace(0, 5, 71))
COLUMN = cells(stats.loguniform(0.02, 3.02, loc=-0.02), np.linspace(0, 1, 71) ** 2 * 3)
TWO = np.r_[np.linspace(1, 1.01, 21), np.linspace(2.9, 3, 41)]
HEIGHTS = np.interp(TWO, *np.transpose(PEAKS))
CASES = {
    "gamma=uniform(2.2,2.201)": cells(stats.uniform(2.2, 0.001), np.linspace(2.2, 2.201, 9)),
    "gamma=normal(4.8,0.01)": cells(stats.norm(4.8, 0.01), np.linspace(4.74, 4.86, 61)),
    "gamma=table(FILE)": (TWO, np.diff(TWO) * (HEIGHTS[1:] + HEIGHTS[:-1]) / 2 / 0.4),
    "nH=loguniform(1e-6,1)": cells(stats.loguniform(1e-6, 1), np.geomspace(1e-6, 1, 201)),
}


@cache
def without_prior():
    return summed(GAMMA, COLUMN)[1]


@pytest.mark.parametrize("case", CASES)
def test_awkward_priors_give_the_brute_force_sum(case, tmp_path):
    np.savetxt(tmp_path / "peaks.txt", PEAKS)
    name, text = case.replace("FILE", str(tmp_path / "peaks.txt")).split("=", 1)
    result = fit(observed()[0], MODEL, errors="posterior", priors={name: text}, background="fixed")
    evidence, ends = summed(*((CASES[case], COLUMN) if name == "gamma" else (GAMMA, CASES[case])))
    assert result.posterior["log_evidence"] == pytest.approx(evidence, abs=0.01)
    # The control: a prior that was ignored would not pass.
    assert without_prior()[name] != pytest.approx(ends[name], abs=0.1 * np.ptp(ends[name]))
    for each, expected in ends.items():
        ours = result.parameters[each].intervals["posterior"]
        assert ours == pytest.approx(expected, abs=0.015 * np.ptp(expected)), each
    if "table" in case:
        assert np.interp(result.posterior["samples"]["gamma"], *np.transpose(PEAKS)).all()


@pytest.mark.parametrize("priors", [None, {"gamma": "normal(1.9,0.15)"}])
def test_samples_follow_the_posterior_and_belong_together(priors):
    observation, plain = observed()
    result = fit(observation, MODEL, errors="posterior", priors=priors)
    samples = {name: np.array(each) for name, each in result.posterior["samples"].items()}
    assert set(samples) == {"gamma", "nH", "n_src", "norm", "flux", "unabsorbed_flux"}
    for name, values in samples.items():
        assert len(values) == 1000
        median = result.posterior["medians"][name]
        assert np.mean(values < median) == pytest.approx(0.5, abs=0.05)
        assert abs(stats.spearmanr(values, np.arange(1000))[0]) < 0.12
    gamma, column, norm = (samples[name][:5] for name in ("gamma", "nH", "norm"))
    counts = [plain.folding.predict_at(*point).sum() for point in zip(gamma, column, strict=True)]
    assert samples["n_src"][:5] == pytest.approx(norm * counts, rel=1e-3)
    flux = norm * np.diagonal(Fluxes(MODEL, (0.3, 10)).at(gamma, column)[0])
    assert samples["flux"][:5] == pytest.approx(flux, rel=1e-3, abs=0)


def test_the_sampling_errors_of_similar_sources_are_unrelated():
    """Shared errors would add up over a population, and show as groups."""
    first = small_source(12, seed=1)
    second = replace(first, counts=first.counts + (np.arange(64) == 20))
    drawn = [fit(it, errors="posterior").posterior.samples["kT"] for it in (first, second, first)]
    assert abs(np.corrcoef(np.log(drawn))[0, 1]) < 0.1
    assert drawn[0] == drawn[2]


def test_samples_that_no_count_constrains_follow_the_prior_without_a_ripple():
    drawn = [
        fit(instrument(), Model(fix={"nH": 1}), errors="posterior", seed=seed).undetected_posterior
        for seed in range(8)
    ]
    logs = np.log(np.concatenate([each.samples["kT"] for each in drawn]))
    counts = np.histogram(logs, np.linspace(np.log(0.05), np.log(20), 201))[0]
    assert stats.chisquare(counts).pvalue > 0.01
