"""A fitted background: its cost beside a fixed one, and its bias beside Sherpa's `wstat`."""

import logging

import numpy as np
from measuring import SHARED, WILKS, in_turn, report

import faintfit
from faintfit.forward.folding import Folding
from faintfit.study.coverage_cases import CoverageCase, CoverageTrials
from faintfit.study.mock import MockSky
from faintfit.study.settings import StudySettings

FIELD = SHARED / "data/xmm-field"
TRUTH = {"gamma": 1.9, "nH": 0.3}
TRIALS, WSTAT_TRIALS = 600, 60
# Source counts, background counts, and the background region's area over the source's.
# The last is not sparse, and shows that Sherpa is set up rightly.
SPARSE = ((130, 480, 2), (50, 50, 10), (50, 50, 1), (130, 480, 200))


def run_cost():
    (rmf,) = FIELD.glob("epn*")
    files = sorted(FIELD.glob("*PNS*SRSPEC*"))[::6]
    sources = [faintfit.read_spectrum(each, rmf=rmf) for each in files]
    for expression, some in (("powerlaw", sources), ("apec + powerlaw", sources[:5])):

        def fits(model=expression, some=some, **options):
            return lambda: [
                faintfit.fit(each, faintfit.Model(model), **WILKS | options) for each in some
            ]

        seconds, _ = in_turn(
            3,
            fixed=fits(),
            fitted=fits(background="fitted"),
            scaled=fits(background="fitted", bkg_systematic=0.07),
        )
        for name, work in (("fitted", "fitted background"), ("scaled", "with a systematic")):
            ours, peer = (f"{1e3 * seconds[it] / len(some):.0f} ms" for it in (name, "fixed"))
            ratio = seconds["fixed"] / seconds[name]
            report(f"{work}, {expression}", ours, f"fixed {peer}", ratio, 1 / 3)


def _by_wstat(sky, folding, observation):
    """Γ and the source counts. Sherpa is given our folded counts, and starts from the truth."""
    from sherpa.astro.data import DataPHA
    from sherpa.fit import Fit
    from sherpa.models import ArithmeticModel, Parameter
    from sherpa.optmethods import NelderMead
    from sherpa.stats import WStat

    class Folded(ArithmeticModel):
        def __init__(self):
            self.gamma = Parameter(
                "folded", "gamma", TRUTH["gamma"], *folding.model.bounds("gamma")
            )
            self.nH = Parameter("folded", "nH", TRUTH["nH"], *folding.model.bounds("nH"))
            self.size = Parameter("folded", "size", observation.counts.sum() / 3, 1e-3, 1e5)
            super().__init__("folded", (self.gamma, self.nH, self.size))

        def calc(self, pars, *_, **__):
            shape = folding.predict_at(*pars[:2])
            return pars[2] * shape / shape.sum()

    used, measured = sky.selection.channels, observation.background
    channels = np.arange(1.0, len(used) + 1)
    data = DataPHA("source", channels, observation.counts[used], exposure=1, backscal=1)
    area = 1 / measured.scale[0]
    data.set_background(
        DataPHA("beside", channels, measured.counts[used], exposure=1, backscal=area)
    )
    method = NelderMead()
    method.config |= {"ftol": 1e-3, "finalsimplex": 1}
    gamma, _, size = Fit(data, Folded(), WStat(), method).fit().parvals
    return gamma, size


def run_bias():
    logging.getLogger("sherpa").setLevel(logging.ERROR)
    sky, rng = MockSky(StudySettings(faintfit.packaged_instrument())), np.random.default_rng(0)
    for n_src, n_bg, area in SPARSE:
        trials = CoverageTrials(
            sky, CoverageCase("", "", n_src, TRUTH, "powerlaw", n_bg=n_bg, area=area)
        )
        folding, fitted, by_wstat = Folding([sky.selection], trials.model), [], []
        for number in range(TRIALS):
            (observation,) = trials.observe(trials.source(rng)[1], rng)
            found = faintfit.fit(
                observation, trials.model, errors="wilks", background="fitted"
            ).parameters
            if found["n_src"].value:
                fitted.append((found["gamma"].value, found["n_src"].value))
                if number < WSTAT_TRIALS:
                    by_wstat.append(_by_wstat(sky, folding, observation))
        sparseness = n_bg * area / len(sky.selection.channels)
        for index, (name, truth) in enumerate((("Γ", TRUTH["gamma"]), ("n_src", n_src))):
            ours, theirs = (_bias(np.array(each)[:, index], truth) for each in (fitted, by_wstat))
            work = f"bias of {name}, {n_src} on {n_bg}, {sparseness:.2f} a channel"
            report(work, ours, f"wstat {theirs}")


def _bias(values, truth):
    """Of the median, with its error and half the width of the middle 68%."""
    resampled = np.random.default_rng(0).choice(values, (1000, len(values)))
    error, scatter = (
        np.median(resampled, axis=1).std(),
        np.ptp(np.quantile(values, [0.16, 0.84])) / 2,
    )
    return f"{np.median(values) - truth:+.2f}±{error:.2f} ({scatter:.2g})"
