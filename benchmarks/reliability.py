"""How often the search ends at the highest maximum, on simulated sources, beside Sherpa's.

python benchmarks/reliability.py [SOURCES for each model] [SEED]

The highest maximum is the best of faintfit's, Sherpa's, SciPy's differential evolution from three
seeds, and Nelder and Mead's method from the truth. Each one's answer is scored by the same plain
sum over exactly folded counts, with amplitudes of its own.
"""

import logging
import sys
from concurrent.futures import ProcessPoolExecutor

import numpy as np
from scipy import optimize
from sherpa_peer import component, norm, tbabs, vapec, xspec

import faintfit
from faintfit.data.selection import select
from faintfit.forward.folding import Folding

TOLERANCE = 0.1  # in 2ΔL
MODELS = {
    "two temperatures": "tbabs*(apec + apec)",
    "two absorbers": "tbabs*apec + tbabs*apec",
    "power law and line": "tbabs*(powerlaw + gauss)",
}
# The truths are even in the logarithm between these, and the share is the second term's.
TRUTHS = {
    "two temperatures": {"kT1": (0.2, 1), "kT2": (1.5, 6), "nH": (0.02, 1), "share": (0.3, 0.8)},
    "two absorbers": {
        "kT1": (0.2, 1), "nH1": (0.02, 0.3), "kT2": (1.5, 6), "nH2": (1, 10), "share": (0.3, 0.8),
    },
    "power law and line": {
        "gamma": (1.2, 2.6), "energy": (1, 8), "nH": (0.02, 3), "share": (0.02, 0.15),
    },
}  # fmt: skip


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
        return self.polished(found.x)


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


def trial(task):
    """2ΔL below the highest maximum: of faintfit, Sherpa and the best of the other methods."""
    kind, seed = task
    rng, model = np.random.default_rng(seed), faintfit.Model(MODELS[kind])
    truth = {name: np.exp(rng.uniform(*np.log(ends))) for name, ends in TRUTHS[kind].items()}
    counts, share = np.exp(rng.uniform(np.log(50), np.log(1000))), truth.pop("share")
    truth |= {"n_src1": counts * (1 - share), "n_src2": counts * share}
    observation = faintfit.simulate(
        faintfit.packaged_instrument(), model, truth, background_counts=30, seed=seed
    )
    plain = PlainLikelihood(observation, model)
    ours = plain.score(plain.place(faintfit.fit(observation, model).maxima[0]))
    with xspec.output_to_stderr():
        logging.getLogger("sherpa").setLevel(logging.ERROR)
        theirs = plain.score(plain.place(sherpa_fit(kind, plain.folding)))
    others = max(plain.polished(plain.place(truth)), *map(plain.evolved, range(3)))
    scores = np.array([ours, theirs, others])
    return 2 * (scores.max() - scores)


def main(sources=200, seed=0):
    print(f"{'within 0.1 in 2ΔL':<22}{'faintfit':<12}{'Sherpa':<12}{'SciPy':<12}faintfit's worst")
    with ProcessPoolExecutor() as pool:
        for kind in MODELS:
            drops = np.array(list(pool.map(trial, [(kind, seed + it) for it in range(sources)])))
            shares = "".join(f"{share:<12.1%}" for share in (drops < TOLERANCE).mean(axis=0))
            worst = drops[:, 0].argmax()
            print(f"{kind:<22}{shares}{drops[worst, 0]:.3f} (seed {seed + worst})", flush=True)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
