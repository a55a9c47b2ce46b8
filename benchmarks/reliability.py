"""How often the search ends at the highest maximum that is known, on simulated sources.

python benchmarks/reliability.py [--sources N] [--evolved N] [--seed N] [--quick] [MODEL ...]

The highest maximum is the best of faintfit's and its peers'. For a small model the peers are
Sherpa, SciPy's differential evolution from three seeds, and a climb from the truth. For a large one
they are a climb from the truth, faintfit's search with three times the points, and for the first
few sources one run of evolution. Each answer is scored by the same plain sum over exactly folded
counts, with amplitudes of its own.
"""

import argparse
import logging
import time
from collections.abc import Sequence
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from functools import partial

import numpy as np
from measuring import WILKS
from scipy import optimize
from sherpa_peer import component, norm, tbabs, vapec, xspec

import faintfit
from faintfit.data.selection import select
from faintfit.engines import choice
from faintfit.engines.general.likelihood import MixtureLikelihood
from faintfit.engines.general.search import Search
from faintfit.engines.settings import Settings
from faintfit.forward.folding import Folding
from faintfit.models.flux import Fluxes

TOLERANCES = (0.1, 1.0)  # in 2ΔL
MORE_EFFORT = 3.0
FEW_COUNTS, MANY_COUNTS = (50, 1000), (300, 5000)


@dataclass(frozen=True)
class Family:
    """Sources of one model. Each number is drawn evenly in its logarithm between two ends."""

    expression: str
    truths: dict
    weights: Sequence = ()  # of the terms' counts, unless the truths give the second's "share"
    counts: tuple = MANY_COUNTS

    def source(self, seed):
        """Return the model, the true values and a simulated observation."""
        rng, model = np.random.default_rng(seed), faintfit.Model(self.expression)

        def drawn(ends):
            return np.exp(rng.uniform(*np.log(ends)))

        truth = {name: drawn(ends) for name, ends in self.truths.items()}
        counts, weights = drawn(self.counts), np.array([*map(drawn, self.weights)])
        if share := truth.pop("share", None):
            weights = np.array([1 - share, share])
        truth |= {f"n_src{n}": it for n, it in enumerate(counts * weights / weights.sum(), 1)}
        instrument = faintfit.packaged_instrument()
        observation = faintfit.simulate(instrument, model, truth, background_counts=30, seed=seed)
        return model, truth, observation


def ladder(name, low, high, number, first=1):
    """Give `number` parameters adjoining ranges that ascend from `low` to `high`."""
    edges = np.geomspace(low, high, number + 1)
    return {f"{name}{first + it}": (edges[it], edges[it + 1]) for it in range(number)}


BRIGHT, FAINT, LINE = (0.4, 1), (0.1, 0.4), (0.015, 0.08)
GAMMA, THIN, THICK = (1.4, 2.4), (0.02, 0.3), (3, 30)


def plasmas(number):
    truths = ladder("kT", 0.2, 8, number) | ladder("nH", 0.02, 10, number)
    return Family(" + ".join(["tbabs*apec"] * number), truths, [BRIGHT] * number)


def lines(number):
    truths = {"gamma": GAMMA, "nH": (0.02, 1)} | ladder("energy", 0.6, 7, number)
    return Family(f"tbabs*(powerlaw{' + gauss' * number})", truths, [BRIGHT] + [LINE] * number)


GALAXY = ladder("kT", 0.2, 1.5, 2) | {"gamma1": GAMMA, "gamma2": GAMMA, "nH1": THIN, "nH2": THICK}
SMALL = {
    "two temperatures": Family(
        "tbabs*(apec + apec)",
        {"kT1": (0.2, 1), "kT2": (1.5, 6), "nH": (0.02, 1), "share": (0.3, 0.8)},
        counts=FEW_COUNTS,
    ),
    "two absorbers": Family(
        "tbabs*apec + tbabs*apec",
        {"kT1": (0.2, 1), "nH1": THIN, "kT2": (1.5, 6), "nH2": (1, 10), "share": (0.3, 0.8)},
        counts=FEW_COUNTS,
    ),
    "power law and line": Family(
        "tbabs*(powerlaw + gauss)",
        {"gamma": (1.2, 2.6), "energy": (1, 8), "nH": (0.02, 3), "share": (0.02, 0.15)},
        counts=FEW_COUNTS,
    ),
}
FAMILIES = SMALL | {
    "3 lines": lines(3),
    "3 plasmas": plasmas(3),
    "5 lines": lines(5),
    "obscured galaxy": Family(
        "tbabs*(apec + apec + powerlaw) + tbabs*(powerlaw + gauss)",
        GALAXY | {"energy": (5.5, 6.5)},
        [FAINT, FAINT, FAINT, BRIGHT, LINE],
    ),
    "4 plasmas": plasmas(4),
    "partial covering": Family(
        "tbabs*(diskbb + pcfabs*powerlaw + gauss + gauss + gauss)",
        {"Tin": (0.1, 0.4), "gamma": GAMMA, "nH1": THIN, "nH2": (2, 20), "fraction": (0.5, 0.95)}
        | ladder("energy", 0.8, 7, 3),
        [FAINT, BRIGHT, LINE, LINE, LINE],
    ),
    "7 lines": lines(7),
    "galaxy with lines": Family(
        "tbabs*(apec + apec + powerlaw + gauss + gauss) + tbabs*(powerlaw + gauss + gauss)",
        GALAXY | ladder("energy", 0.5, 2.5, 2) | ladder("energy", 5.5, 7.2, 2, first=3),
        [FAINT, FAINT, FAINT, LINE, LINE, BRIGHT, LINE, LINE],
    ),
    "5 plasmas": plasmas(5),
    "plasmas and lines": Family(
        "tbabs*apec + tbabs*apec + tbabs*bbody + tbabs*(powerlaw + gauss + gauss + gauss + gauss)",
        ladder("kT", 0.2, 3, 2)
        | ladder("nH", 0.02, 10, 4)
        | {"kT3": (0.1, 0.5), "gamma": GAMMA}
        | ladder("energy", 2, 7, 4),
        [FAINT, FAINT, FAINT, BRIGHT, LINE, LINE, LINE, LINE],
    ),
}


class PlainLikelihood:
    """It shares the model's folding with faintfit, but no table, kernel or search."""

    def __init__(self, observation, model):
        self.folding = folding = Folding([select(observation, kappa="auto")], model)
        self.parameters = [folding.parameters.all[name] for name in folding.parameters.searched]
        self.bounds = [tuple(each.coordinates(np.array(each.bounds))) for each in self.parameters]
        seen = folding.counts > 0
        self.counts, self.background = folding.counts[seen], folding.background[seen]
        groups = np.where(seen, np.cumsum(seen) - 1, seen.sum())
        self.matrix = folding.grouped_matrix(0, groups).toarray().T

    def place(self, values):
        return np.array([each.coordinates(values[each.name]) for each in self.parameters])

    def __call__(self, places, steps=25):
        """At the columns of `places`. Expectation maximisation finds the amplitudes."""
        places, folding = np.reshape(places, (len(self.parameters), -1)), self.folding
        named = zip(self.parameters, places, strict=True)
        values = folding.parameters.completed({each.name: each.values(x) for each, x in named})
        binned = folding.responses[0].binned
        counts = np.stack(
            [binned.absorbed(term, values) @ self.matrix for term in folding.model.terms], axis=1
        )
        shares = counts[..., :-1] / np.maximum(counts.sum(axis=-1, keepdims=True), 1e-250)
        amplitudes = np.full(shares.shape[:2], self.counts.sum() / 3)
        for _ in range(steps):
            mean = (amplitudes[:, None] @ shares)[:, 0] + self.background
            amplitudes *= (shares @ (self.counts / mean)[..., None])[..., 0]
        mean = (amplitudes[:, None] @ shares)[:, 0] + self.background
        return np.log(mean) @ self.counts - amplitudes.sum(axis=1)

    def score(self, place):
        return self(place, steps=3000)[0]

    def polished(self, place):
        options = {"xatol": 1e-3, "fatol": 1e-3}
        found = optimize.minimize(
            lambda x: -self(x)[0],
            np.clip(place, *np.transpose(self.bounds)),
            method="Nelder-Mead",
            bounds=self.bounds,
            options=options,
        )
        return self.score(found.x)

    def climbed(self, place):
        """Climb by L-BFGS-B, as Nelder and Mead's method is too slow in many dimensions."""
        low, high = np.transpose(self.bounds)
        unit = (high - low) / 100

        def cost_and_slope(y):
            moves = np.where(y > 50, -1e-4, 1e-4)
            moved = y[:, None] + np.column_stack([0 * y, np.diag(moves)])
            costs = -self(low[:, None] + unit[:, None] * moved, steps=100)
            return costs[0], (costs[1:] - costs[0]) / moves

        start, bounds = np.clip((place - low) / unit, 0, 100), [(0, 100)] * len(low)
        options = {"maxfun": 60, "ftol": 1e-8}
        found = optimize.minimize(cost_and_slope, start, jac=True, bounds=bounds, options=options)
        return self.score(low + unit * found.x)

    def evolved(self, seed):
        found = optimize.differential_evolution(
            lambda x: -self(x),
            self.bounds,
            popsize=20,
            maxiter=60,
            tol=0,
            atol=0.01,
            seed=seed,
            polish=False,
            vectorized=True,
            updating="deferred",
            strategy="randtobest1bin",
        )
        return found.x


def sherpa_model(kind):
    """At XSPEC's default values: a column of 1, kT = 1, gamma = 1 and a line at 6.5 keV."""
    first, second, column = norm("norm1", 1.0), norm("norm2", 1.0), tbabs("tbabs1", 1.0)
    if kind == "power law and line":
        power = component(
            "power", lambda e, g: xspec.evaluate("powerLaw", e, [g]), gamma=(1, -2, 6)
        )
        line = component(
            "line", lambda e, at: xspec.evaluate("gaussian", e, [at, 0.05]), energy=(6.5, 0.3, 10)
        )
        named = {"gamma": power.gamma, "energy": line.energy, "nH": column.nH}
        return column * (first * power + second * line), named
    cool, hot, other = vapec("vapec1", 1.0), vapec("vapec2", 1.0), tbabs("tbabs2", 1.0)
    named = {"kT1": cool.kT, "kT2": hot.kT}
    if kind == "two temperatures":
        return column * (first * cool + second * hot), named | {"nH": column.nH}
    return first * column * cool + second * other * hot, named | {"nH1": column.nH, "nH2": other.nH}


def sherpa_fit(kind, folding):
    """Levenberg-Marquardt on Cash's statistic, after scaling the norms to the counts."""
    from sherpa.data import Data1D
    from sherpa.fit import Fit
    from sherpa.models import ArithmeticModel
    from sherpa.optmethods import LevMar
    from sherpa.stats import CStat

    source, named = sherpa_model(kind)
    response = folding.selections[0].observation.response
    matrix = folding.grouped_matrix(0, np.arange(len(folding.counts)))

    class Folded(ArithmeticModel):
        def calc(self, pars, *_, **__):
            return (
                matrix @ source.calc(pars, response.energy_lo, response.energy_hi)
                + folding.background
            )

    folded = Folded("folded", source.pars)
    scale = folding.counts.sum() / folded(np.zeros(1)).sum()
    for parameter in source.pars:
        parameter.val *= scale if parameter.name == "c0" else 1
    Fit(
        Data1D("counts", np.arange(len(folding.counts)), folding.counts), folded, CStat(), LevMar()
    ).fit()
    return {name: parameter.val for name, parameter in named.items()}


def searched(folding, effort):
    """The best values that faintfit's search finds before it follows any profile."""
    settings = Settings(**WILKS)
    fluxes = Fluxes(folding.model, settings.flux_band)
    likelihood = MixtureLikelihood.observed(folding, fluxes, settings, exact=False)
    top = Search(likelihood, effort).highest(likelihood.first_guess(), thorough=True)
    return {name: np.squeeze(it) for name, it in likelihood.space.values(top.x).items()}


def trial(kind, seed, evolves, quick=False):
    """Each method's 2ΔL below the highest maximum, and the seconds that faintfit took."""
    choice.MOST_SEARCHED = 12  # to see what lies beyond the limit
    model, truth, observation = FAMILIES[kind].source(seed)
    plain, start = PlainLikelihood(observation, model), time.process_time()
    if quick:
        best = searched(plain.folding, 1.0)
    else:
        best = faintfit.fit(observation, model, contours=False, threads=1, **WILKS).maxima[0]
    seconds = time.process_time() - start
    scores = {"faintfit": plain.score(plain.place(best))}
    if kind in SMALL:
        with xspec.output_to_stderr():
            logging.getLogger("sherpa").setLevel(logging.ERROR)
            scores["Sherpa"] = plain.score(plain.place(sherpa_fit(kind, plain.folding)))
        scores["SciPy"] = max(
            map(plain.polished, [plain.place(truth), *map(plain.evolved, range(3))])
        )
    else:
        scores["more effort"] = plain.score(plain.place(searched(plain.folding, MORE_EFFORT)))
        scores["from the truth"] = plain.climbed(plain.place(truth))
        if evolves:
            scores["evolution"] = plain.climbed(plain.evolved(seed))
    return {name: 2 * (max(scores.values()) - it) for name, it in scores.items()}, seconds


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("models", nargs="*", default=list(FAMILIES), help=", ".join(FAMILIES))
    parser.add_argument("--sources", type=int, default=20, help="for each model")
    parser.add_argument(
        "--evolved", type=int, default=1, help="how many of them also get evolution"
    )
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--quick", action="store_true", help="stop the search before its profiles")
    parser.add_argument("--workers", type=int)
    given = parser.parse_args()
    numbers = np.arange(given.sources)
    with ProcessPoolExecutor(given.workers) as pool:
        for kind in given.models:
            tasks = [kind] * given.sources, (given.seed + numbers).tolist(), numbers < given.evolved
            drops, seconds = zip(*pool.map(partial(trial, quick=given.quick), *tasks), strict=True)
            model = faintfit.Model(FAMILIES[kind].expression)
            print(
                f"{kind}: {len(model.parameters.searched)} parameters, {len(model.terms)} terms, "
                f"a median of {np.median(seconds):.1f} s"
            )
            for method in drops[0]:
                own = np.array([each[method] for each in drops if method in each])
                within = ", ".join(f"{(own < it).sum()} within {it:g}" for it in TOLERANCES)
                worst = f"worst {own.max():.2f} (seed {given.seed + own.argmax()})"
                print(f"  {method:<16}of {len(own)}: {within}; {worst}", flush=True)


if __name__ == "__main__":
    main()
