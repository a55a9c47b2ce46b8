"""Coverage at single truths, over uncertain backgrounds, and for composed models.

Intervals exist only for detected sources, so a trial is repeated until one is detected.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np

from faintfit.arrays import Floats
from faintfit.data.observation import Observation
from faintfit.engines.choice import solve_if_detected
from faintfit.engines.quantities import Pieces
from faintfit.engines.settings import Settings
from faintfit.engines.solution import Solution
from faintfit.forward.folding import Folding
from faintfit.inference.fitting import fold
from faintfit.inference.intervals.calibration import Calibration
from faintfit.inference.intervals.sampled_posterior import posterior_of
from faintfit.models.flux import Fluxes
from faintfit.models.model import Model
from faintfit.report.tables import table
from faintfit.study.coverage_averaged import MEASURED_COUNTS
from faintfit.study.mock import MockSky
from faintfit.study.tallies import LEVELS, IntervalTrial, entry, judged, tally
from faintfit.study.tasks import Batch, Study

REALIZATIONS = {"truths": 300, "backgrounds": 1000, "composed": 200}
# Fewer simulations than a fit's default scatter each threshold, but leave its coverage unbiased.
THRESHOLD_SIMULATIONS = 99
_POSTERIOR_EVERY = 4  # trials
_FLUX_BAND = (0.3, 10.0)
_TITLES = {
    "default": "With no options",
    "truths": "Single truths",
    "backgrounds": "Uncertain backgrounds",
    "composed": "Composed models",
}


@dataclass(frozen=True)
class CoverageCase:
    """A kind of source whose coverage is measured.

    `truths` gives each parameter a value, or a range that is sampled evenly in the logarithm.
    """

    group: str
    label: str
    n_src: float
    truths: Mapping[str, float | tuple[float, float]]
    expression: str = "apec"
    options: Mapping[str, Any] = field(default_factory=dict)  # of the model
    spectra: int = 1
    n_bg: float = 0.0
    area: float = 1.0  # of the background region, over the source's
    scale_error: float = 0.0


_SINGLE_TRUTHS = {
    "kT 1, nH 0": {"kT": 1.0, "nH": 0.0},
    "kT 10, nH 0.3": {"kT": 10.0, "nH": 0.3},
    "kT 0.3, nH 3": {"kT": 0.3, "nH": 3.0},
}
_TWO = {"kT1": (0.4, 1.0), "kT2": (2.0, 5.0)}
_ONE = {"kT": (0.6, 3.0), "nH": (0.1, 1.0)}
_COMPOSED = (
    CoverageCase("composed", "two temperatures", 0, _TWO | {"nH": (0.1, 1.0)}, "apec + apec"),
    CoverageCase(
        "composed",
        "two absorbers",
        0,
        _TWO | {"nH1": (0.05, 0.5), "nH2": (1.0, 5.0)},
        "tbabs*apec + tbabs*apec",
    ),
    CoverageCase(
        "composed", "free abundance", 0, _ONE | {"abund": (0.5, 2.0)}, options={"free": ["abund"]}
    ),
    CoverageCase(
        "composed",
        "constants",
        0,
        _ONE | {"const2": (0.5, 2.0)},
        options={"constants": True},
        spectra=2,
    ),
)


def list_cases(n_bg: float) -> list[CoverageCase]:
    """Every case. Those that set no background of their own get `n_bg` counts of it."""
    usual = partial(replace, n_bg=n_bg, area=MEASURED_COUNTS / (n_bg or 1))
    survey = CoverageCase(
        "backgrounds", "", 130, {"gamma": 1.9, "nH": 0.3}, "powerlaw", n_bg=480, area=40
    )
    backgrounds = [
        replace(survey, label="region × 40"),
        replace(survey, label="region × 2", area=2),
        replace(survey, label="region × 40, scale ± 10%", scale_error=0.1),
    ]
    return [
        *(
            usual(CoverageCase("truths", label, n, it))
            for label, it in _SINGLE_TRUTHS.items()
            for n in (20, 100)
        ),
        *(backgrounds if n_bg else ()),
        *(usual(case, n_src=n) for case in _COMPOSED for n in (100, 400)),
    ]


class CoverageTrials:
    """Simulates and fits the sources of one case, and notes which intervals hold the truth."""

    def __init__(self, sky: MockSky, case: CoverageCase) -> None:
        self._sky, self._case = sky, case
        self.model = Model(case.expression, **case.options)
        self._folding = Folding([sky.selection] * case.spectra, self.model)
        self._fluxes = Fluxes(self.model, _FLUX_BAND)
        own = ["n_src2"] if len(self.model.terms) > 1 else []
        self._amounts = ["n_src", *own, "flux", "unabsorbed_flux"]
        self._names = [*self._folding.parameters.searched, *self._amounts]

    def source(self, rng: np.random.Generator) -> tuple[dict[str, float], Floats]:
        """A truth with equal counts in each term, and its counts in each channel."""
        drawn = {
            name: float(np.exp(rng.uniform(*np.log(it)))) if isinstance(it, tuple) else it
            for name, it in self._case.truths.items()
        }
        values, terms = self._folding.parameters.completed(drawn), self.model.terms
        shapes, each = self._folding.predict(values), self._case.n_src / len(terms)
        norms = each / shapes.sum(axis=1)
        flux, unabsorbed = norms @ np.array([self._fluxes.of(it, values) for it in terms])[..., 0]
        amounts = {"n_src": self._case.n_src, "n_src2": each, "flux": flux}
        return drawn | amounts | {"unabsorbed_flux": unabsorbed}, norms @ shapes

    def observe(self, source: Floats, rng: np.random.Generator) -> list[Observation]:
        case, sky = self._case, self._sky
        background = sky.background(case.n_bg / case.spectra)
        return [
            sky.observe(
                source[part] + (rng.lognormal(0, case.scale_error) - 1) * background,
                background,
                background.sum() * case.area,
                rng,
            )
            for part in self._folding.slices
        ]

    def solve(self, observations: list[Observation], settings: Settings) -> Solution | None:
        return solve_if_detected(fold(observations, self.model, settings), self._fluxes, settings)

    def _intervals(
        self, solution: Solution, observations: list[Observation], number: int
    ) -> Iterator[tuple[str, float, Mapping[str, Pieces]]]:
        settings, group = solution.settings, self._case.group
        ending = ", fitted" * (settings.background == "fitted")
        yield f"profile{ending}", settings.level, solution.intervals()["profile"]
        for level in () if group == "composed" else LEVELS[1:]:  # such a search costs too much
            if wider := self.solve(observations, replace(settings, level=level)):
                yield f"profile{ending}", level, wider.intervals()["profile"]
        kinds: dict[str, Any] = {}
        if group != "backgrounds" or ending:
            anchors = solution.anchors(max(LEVELS), self._amounts)
            kinds["calibrated"] = Calibration(solution, anchors)
        if group == "backgrounds" and not number % _POSTERIOR_EVERY:
            kinds["posterior"] = posterior_of(solution)
        for kind, errors in kinds.items():
            yield from ((kind + ending, level, errors.intervals(level)) for level in LEVELS)

    def run(self, batch: Batch) -> list[IntervalTrial]:
        rng, case = batch.rng(), self._case
        outcomes: list[IntervalTrial] = []
        for number in range(batch.size):
            truth, source = self.source(rng)
            seed, solution = int(rng.integers(2**32)), None
            settings = Settings(
                level=LEVELS[0],
                errors="calibrated",
                background="fixed" if case.group == "backgrounds" else "auto",
                simulations=THRESHOLD_SIMULATIONS,
                seed=seed,
                threads=1,
            )
            while solution is None:
                solution = self.solve(observations := self.observe(source, rng), settings)
            solutions: list[Solution | None] = [solution]
            if case.group == "backgrounds":
                fitted = replace(settings, background="fitted", bkg_systematic=case.scale_error)
                solutions.append(self.solve(observations, fitted))
            for each in filter(None, solutions):
                for found in self._intervals(each, observations, number):
                    outcomes += judged(*found, truth, self._names)
        return outcomes


def run_batch(sky: MockSky, case: CoverageCase, batch: Batch) -> list[IntervalTrial]:
    return CoverageTrials(sky, case).run(batch)


def run(study: Study) -> list[dict[str, Any]]:
    sky, rows = MockSky(study.settings), []
    for case in list_cases(study.settings.background_counts):
        if case.group in study.settings.cases:
            trials = study.realizations(REALIZATIONS[case.group])
            label = f"coverage, {case.label}, {case.n_src} counts"
            parts = study.map(
                label, partial(run_batch, sky, case), study.batches(label, trials, 20)
            )
            found = tally([outcome for outcomes in parts for outcome in outcomes])
            rows.append(vars(case) | {"trials": trials, "intervals": found})
    return rows


def _lines(case: dict[str, Any], names: list[str]) -> Iterator[list[Any]]:
    rows = {(each["kind"], each["level"], each["quantity"]): each for each in case["intervals"]}
    for kind, level in dict.fromkeys(key[:2] for key in rows):
        first = rows[kind, level, "n_src"]
        size = [first["trials"], f"±{100 * first['standard_error']:.1f}"]
        entries = [entry(rows.get((kind, level, name)), with_length=False) for name in names]
        yield [case["label"], f"{case['n_src']:g}", kind, f"{level:.0%}", *size, *entries]


def describe(cases: list[dict[str, Any]]) -> list[str]:
    blocks = []
    for group, title in _TITLES.items():
        if own := [case for case in cases if case["group"] == group]:
            names = list(dict.fromkeys(it["quantity"] for case in own for it in case["intervals"]))
            names.sort(key=lambda name: "n_src" in name or "flux" in name)
            headings = ["case", "counts", "kind", "level", "trials", "error", *names]
            blocks.append(
                f"{title}: percentage of intervals that hold the truth.\n"
                "* is more than two standard errors outside 65–73% or 87–94%.\n"
                + table(headings, [line for case in own for line in _lines(case, names)])
            )
    return blocks
