"""Simulated twins of the 14 rows of the paper's Table 3, whose real spectra we do not have.

A twin has the row's exposure and exactly its counts, drawn from its best fit over the
instrument's background. Projected errors are medians over a row's twins. Monte-Carlo errors
depend on the best fit alone, and are those of the twin whose fit is nearest to the paper's.
"""

import math
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from scipy.optimize import brentq

from faintfit.arrays import Floats
from faintfit.data.observation import Background, Observation
from faintfit.forward.folding import Folding
from faintfit.inference.fitting import fit
from faintfit.inference.result import Result
from faintfit.models.flux import Fluxes, luminosity_factor
from faintfit.models.model import Model
from faintfit.report.tables import table
from faintfit.study.bench import Bench, normalised
from faintfit.study.paper.text import number
from faintfit.study.paper.xest_table import DISTANCE_PC, SOURCES, XestStar
from faintfit.study.settings import ABSORBER, StudySettings
from faintfit.study.tasks import Batch, Study

REALIZATIONS = 15
PARAMETERS = ("kT", "nH", "n_src")
# The paper's limits differ from source to source; these hold all its intervals.
RANGES = {"kT": (0.05, 10.0), "nH": (0.0, 100.0)}


def _simulations(twins: int) -> int:
    """The samples behind each Monte-Carlo error; 250 twins bring the paper's million."""
    return min(4000 * twins, 1_000_000)


def _model() -> Model:
    return Model("apec", absorber=ABSORBER, abund="xest", ranges=RANGES)


def poisson_errors(counts: int) -> tuple[float, float]:
    """How far below and above `counts` the Poisson 2ΔL reaches 1."""

    def excess(mean: float) -> float:
        return 2 * (mean - counts + counts * math.log(counts / mean)) - 1

    return counts - brentq(excess, 1e-9, counts), brentq(excess, counts, 2 * counts + 9) - counts


def _count_rates(settings: StudySettings, source: XestStar) -> Floats:
    """Counts a second in each channel at norm 1, for the row's kT and nH."""
    folding = Folding([settings.selection()], _model())
    return folding.predict_at(source.kT.value, source.nH.value) / settings.instrument.exposure


def luminosity(settings: StudySettings, source: XestStar) -> float:
    """The luminosity that the row's kT, nH, counts and exposure give with this instrument."""
    norm = source.n_src.value / (_count_rates(settings, source).sum() * source.exposure_ks * 1e3)
    _, unabsorbed = Fluxes(_model(), (0.3, 10.0)).at(np.array([source.kT.value]), np.zeros(1))
    return float(norm * unabsorbed[0] * luminosity_factor(DISTANCE_PC))


def _twins(settings: StudySettings, source: XestStar, batch: Batch) -> list[Observation]:
    instrument, channels, rng = settings.instrument, settings.selection().channels, batch.rng()
    n_bg = source.counts - source.n_src.value if settings.background_counts > 0 else 0.0
    background = np.zeros(len(instrument.counts))
    background[channels] = Bench(settings, 2).background(n_bg)
    expected = background.copy()
    expected[channels] += source.n_src.value * normalised(_count_rates(settings, source))
    counts = np.zeros((batch.size, len(expected)), np.int64)
    counts[:, channels] = rng.multinomial(
        round(expected.sum()), expected[channels] / expected.sum(), batch.size
    )
    common = replace(
        instrument,
        exposure=source.exposure_ks * 1e3,
        background=Background(background, np.ones(len(background)), known=True) if n_bg else None,
        name=f"simulated {source.name}",
    )
    return [replace(common, counts=spectrum) for spectrum in counts]


def _errors(result: Result, name: str, kind: str) -> tuple[float, float]:
    estimate = result.parameters[name]
    if estimate.value is None or kind not in estimate.intervals:
        return math.nan, math.nan
    low, high = estimate.intervals[kind]
    return estimate.value - low, high - estimate.value


def _value(result: Result, name: str) -> float:
    value = result.parameters[name].value
    return math.nan if value is None else value


def _remoteness(result: Result, source: XestStar) -> float:
    """How far a twin's fit is from the paper's, in units of the paper's errors."""
    total = 0.0
    for name, paper in (("kT", source.kT), ("nH", source.nH)):
        gap = _value(result, name) - paper.value
        total += (gap / (paper.plus if gap > 0 else paper.minus)) ** 2
    return total


def _row(settings: StudySettings, item: tuple[XestStar, Batch]) -> dict[str, Any]:
    source, batch = item
    fit_twin = partial(
        fit, model=_model(), band=settings.band, method="paper", seed=settings.seed, threads=1
    )
    fitted = [(twin, fit_twin(twin)) for twin in _twins(settings, source, batch)]
    found = [pair for pair in fitted if pair[1].detected] or fitted[:1]
    nearest, _ = min(found, key=lambda pair: _remoteness(pair[1], source))
    simulated = fit_twin(nearest, errors="mc", simulations=_simulations(batch.size))
    parameters = {}
    for name in PARAMETERS:
        paper = getattr(source, name)
        parameters[name] = {
            "paper": {
                "value": paper.value,
                "projected": (paper.minus, paper.plus),
                "mc": (paper.mc_minus, paper.mc_plus),
            },
            "twins": {
                "value": np.median([_value(result, name) for _, result in found]),
                "projected": np.median([_errors(r, name, "projected") for _, r in found], axis=0),
                "mc_value": _value(simulated, name),
                "mc": _errors(simulated, name, "mc"),
            },
        }
    poisson, ours = poisson_errors(source.counts), luminosity(settings, source)
    published = (source.n_src.minus, source.n_src.plus)
    return {
        "name": source.name,
        "counts": source.counts,
        "exposure": source.exposure_ks * 1e3,
        "twins_detected": sum(result.detected for _, result in fitted),
        "parameters": parameters,
        "poisson_errors": poisson,
        "poisson_mismatch": np.abs(np.subtract(poisson, published)).max(),
        "luminosity": {"paper": source.luminosity, "ours": ours, "ratio": source.luminosity / ours},
    }


def run(study: Study) -> dict[str, Any]:
    size = study.realizations(REALIZATIONS)
    items = [(source, study.batches(source.name, size, size)[0]) for source in SOURCES]
    rows = study.map("xest", partial(_row, study.settings), items)
    return {"realizations": size, "simulations": _simulations(size), "rows": rows}


def _pair(errors: list[float | None]) -> str:
    minus, plus = (None if e is None else sign * e for sign, e in zip((-1, 1), errors, strict=True))
    return f"{number(minus, '+.2f')} {number(plus, '+.2f')}"


def describe(result: dict[str, Any]) -> str:
    blocks = [f"Errors of {result['realizations']} simulated twins a source, beside the paper's."]
    for name in PARAMETERS:
        lines = []
        for row in result["rows"]:
            paper, twins = (row["parameters"][name][side] for side in ("paper", "twins"))
            errors = [_pair(side[kind]) for kind in ("projected", "mc") for side in (paper, twins)]
            lines.append([row["name"], paper["value"], number(twins["value"]), *errors])
        headings = [name, "paper", "twins", "projected: paper", "twins", "mc: paper", "twins"]
        blocks.append(table(headings, lines))
    checks = (
        [
            row["name"],
            row["counts"],
            _pair(row["poisson_errors"]),
            number(row["poisson_mismatch"], ".2f"),
            number(row["luminosity"]["ratio"], ".2f"),
        ]
        for row in result["rows"]
    )
    headings = ["checks", "counts", "Poisson errors", "off the paper's by", "L_X: paper / ours"]
    return "\n\n".join([*blocks, table(headings, checks)])
