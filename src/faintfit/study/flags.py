"""How often each flag is raised, on simulated sources that are sound or have a known fault."""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from faintfit.arrays import Floats
from faintfit.data.observation import Observation
from faintfit.flags import MISFITS, Flag, misfits_among
from faintfit.inference.fitting import fit
from faintfit.report.tables import table
from faintfit.study.mock import MockSky
from faintfit.study.tasks import Batch, Study

REALIZATIONS = 1000
FAULTY_SHARE = 0.1  # of the trials: a large rate needs fewer than a small one
_BATCH_SIZE = 25
# The misfits are tests, and so false alarms on a sound source. The others state facts.
COUNTED = (*MISFITS, Flag.MARGINAL, Flag.EXTRAPOLATED)
_CUT = (0.8, 5.0)  # keV
_LINE_ENERGY, _LINE_WIDTH, _LINE_SHARE = 4.0, 0.08, 0.1


@dataclass(frozen=True)
class FlagCase:
    """A source to simulate: its expected counts, the background's, and its background region's."""

    n_src: float
    n_bg: float
    measured: float
    fault: str = "none"
    epochs: int = 1


CASES = (
    FlagCase(0, 30, 300),
    FlagCase(0, 480, 960),
    FlagCase(15, 0, 0),
    FlagCase(20, 50, 200),
    FlagCase(40, 0, 0),
    FlagCase(100, 30, 300),
    FlagCase(130, 480, 960),
    FlagCase(130, 480, 300),
    FlagCase(400, 5, 100),
    FlagCase(3000, 300, 3000),
    FlagCase(15, 5, 100, epochs=4),
    FlagCase(100, 30, 300, epochs=2),
    *(FlagCase(n_src, 30, 300, "two absorbers") for n_src in (100, 400)),
    *(FlagCase(n_src, 30, 300, "two temperatures") for n_src in (100, 400)),
    *(FlagCase(n_src, 30, 300, "a line") for n_src in (100, 400)),
    FlagCase(0, 30, 300, "a star in the background region"),
    FlagCase(150, 30, 300, "a star in the background region"),
    *(FlagCase(n_src, 30, 300, "a cut in energy") for n_src in (100, 400)),
    *(FlagCase(n_src, 30, 300, "a third as bright later", epochs=2) for n_src in (30, 100)),
)


def _shares(sky: MockSky, kt: float, column: float) -> Floats:
    counts = sky.folding.predict_at(kt, column)
    return np.asarray(counts / counts.sum())


def _true_source(sky: MockSky, case: FlagCase, rng: np.random.Generator) -> Floats:
    """The source's share of its counts in each channel."""
    if case.fault == "two absorbers":
        return 0.25 * _shares(sky, 0.6, 0.05) + 0.75 * _shares(sky, 2.7, 3.0)
    if case.fault == "two temperatures":
        return 0.5 * _shares(sky, 0.3, 0.1) + 0.5 * _shares(sky, 4.0, 0.1)
    if case.fault == "a line":
        line = np.exp(-0.5 * ((sky.selection.energy_lo - _LINE_ENERGY) / _LINE_WIDTH) ** 2)
        line *= _LINE_SHARE / max(line.sum(), 1e-200)
        return np.asarray((1 - _LINE_SHARE) * _shares(sky, 3.0, 0.5) + line)
    if case.fault == "a star in the background region":
        return _shares(sky, 3.0, 20.0)
    return sky.source(1.0, rng)[1]


def _observe(sky: MockSky, case: FlagCase, source: Floats, rng: np.random.Generator) -> Observation:
    seen = sky.observe(source, sky.background(case.n_bg), case.measured, rng)
    measured, selection = seen.background, sky.selection
    if measured is not None and case.fault == "a star in the background region":
        counts = measured.counts.copy()
        counts[selection.channels] += rng.poisson(case.measured * _shares(sky, 1.0, 0.3))
        return replace(seen, background=replace(measured, counts=counts))
    if measured is not None and case.fault == "a cut in energy":
        kept = (seen.response.channel_lo >= _CUT[0]) & (seen.response.channel_hi <= _CUT[1])
        measured = replace(measured, counts=measured.counts * kept)
        return replace(seen, counts=seen.counts * kept, background=measured)
    return seen


def run_batch(sky: MockSky, case: FlagCase, batch: Batch) -> list[tuple[str, ...]]:
    """The flags of each trial, fitted as by default but for the errors, which no check uses."""
    rng, found = batch.rng(), []
    for _ in range(batch.size):
        source = case.n_src * _true_source(sky, case, rng)
        later = source / 3 if case.fault == "a third as bright later" else source
        epochs = [_observe(sky, case, each, rng) for each in [source, *[later] * (case.epochs - 1)]]
        found.append(fit(epochs, sky.model, errors="wilks", threads=1).flags)
    return found


def rates(trials: list[tuple[str, ...]]) -> dict[str, float]:
    """The share of trials with each flag, and with any misfit."""
    shares = {flag.value: float(np.mean([flag in each for each in trials])) for flag in COUNTED}
    return shares | {"any_misfit": float(np.mean([bool(misfits_among(each)) for each in trials]))}


def run(study: Study) -> dict[str, Any]:
    sky, rows = MockSky(study.settings), []
    size = study.realizations(REALIZATIONS)
    for number, case in enumerate(CASES, 1):
        if case.n_bg and not study.settings.background_counts:
            continue
        trials = size if case.fault == "none" else max(round(size * FAULTY_SHARE), 1)
        stream = f"flags {case}".replace("FlagCase", "Case")  # the seeds are made from this text
        batches = study.batches(stream, trials, _BATCH_SIZE)
        parts = study.map(f"flags, case {number}", partial(run_batch, sky, case), batches)
        found = [flags for part in parts for flags in part]
        rows.append({**vars(case), "trials": trials, "rates": rates(found)})
    return {"rows": rows}


def describe(result: dict[str, Any]) -> str:
    names = list(result["rows"][0]["rates"])
    rows = [
        [
            *(row[key] for key in ("fault", "epochs", "n_src", "n_bg", "measured", "trials")),
            *(f"{100 * row['rates'][name]:.1f}" for name in names),
        ]
        for row in result["rows"]
    ]
    headings = ["fault", "epochs", "source", "background", "measured", "trials", *names]
    return "Counts in each epoch, and the percentage of trials flagged.\n" + table(headings, rows)
