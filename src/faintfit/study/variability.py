"""How often the check of the photons' times errs, and what it finds that other tests do not."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from statistics import NormalDist
from typing import Any

import numpy as np

from faintfit.arrays import Floats, Ints
from faintfit.forward.simulated_times import simulated_clock, stamped
from faintfit.report.tables import table
from faintfit.stats.counting import significance
from faintfit.stats.timing.arrivals import Arrivals, Stream
from faintfit.stats.timing.blocks import find_blocks
from faintfit.stats.timing.chances import FALSE_ALARMS, departures
from faintfit.stats.timing.clock import Clock
from faintfit.study.mock import MockSky
from faintfit.study.tasks import Batch, Study

REALIZATIONS = 4000  # of each steady source. Each varying one has a tenth as many.
TESTS = ("faintfit", "Kolmogorov–Smirnov", "Bayesian Blocks")
_SECONDS, _PHOTONS = 40_000.0, 100
_GAPS, _FRAME = ((9000, 12_000), (20_000, 20_100), (30_000, 36_000)), 3.24
_BURST_SHARE, _BURST_BACKGROUND, _BURST_COUNTS = 0.03, 480.0, (10, 14, 18, 22, 26, 40, 55, 70, 90)
_THREE_SIGMA = NormalDist().cdf(-3.0)
# Each kind of change, what its strength means, and the strengths that are tried.
CHANGES = {
    "flare": ("share of the photons", (0.1, 0.15, 0.2, 0.3)),
    "eclipse": ("share of the time", (0.06, 0.09, 0.12, 0.16)),
    "drift": ("last rate over first", (2, 3, 5, 8)),
    "spectrum": ("later kT over earlier", (1.5, 2, 3, 5)),
}


@dataclass(frozen=True)
class SteadyCase:
    """A steady source, on a background of which `flaring` comes in two hard flares.

    `area` is the background region's over the source's. With a `step`, the source triples half way
    through, and only a third block is false.
    """

    n_src: float
    n_bg: float = 0.0
    area: float = 4.0
    flaring: float = 0.0
    has_gaps: bool = False  # and frames
    step: bool = False


CASES = (
    *(SteadyCase(counts) for counts in (10, 100, 1000, 10_000)),
    *(SteadyCase(counts, has_gaps=True) for counts in (10, 1000, 10_000)),
    SteadyCase(100, 480, 2),
    *(SteadyCase(counts / 2, counts / 2, flaring=0.6) for counts in (10, 100, 1000, 10_000)),
    SteadyCase(0, 480, 2, 0.6, has_gaps=True),
    SteadyCase(0, 480, 2, 0.07),
    SteadyCase(0, 480, 1, 0.07),
    SteadyCase(300, step=True),
)


def _channels(counts: Floats, size: int, rng: np.random.Generator) -> Ints:
    return np.searchsorted(np.cumsum(counts) / counts.sum(), rng.random(size) * (1 - 1e-12))


def _stream(clock: Clock, shares: Floats, channels: Ints) -> Stream:
    """Make the stream of photons that come after these shares of the live time."""
    return Stream.of(clock, stamped(clock, clock.time_at(shares * clock.exposure)), channels)


def _background(
    sky: MockSky, mean: float, flaring: float, rng: np.random.Generator
) -> tuple[Floats, Ints]:
    steady, flares = rng.poisson(mean * np.array([1 - flaring, flaring]))
    onsets = rng.choice([0.2, 0.7], flares, p=[0.75, 0.25])
    shares = np.append(rng.random(steady), (onsets + rng.exponential(0.03, flares)) % 1)
    flat = sky.selection.energy_hi - sky.selection.energy_lo
    spectra = (sky.selection.background + 1e-9 * flat, steady), (flat, flares)
    return shares, np.concatenate([_channels(*each, rng) for each in spectra])


def _observed(
    sky: MockSky, case: SteadyCase, shares: Floats, source: Floats, rng: np.random.Generator
) -> Arrivals:
    clock = simulated_clock(_SECONDS, *((_FRAME, _GAPS) if case.has_gaps else (None, ())))
    under, channels = _background(sky, case.n_bg, case.flaring, rng)
    channels = np.append(_channels(source, len(shares), rng), channels)
    on = _stream(clock, np.append(shares, under), channels)
    if not case.n_bg:
        return Arrivals(on)
    off = _stream(clock, *_background(sky, case.n_bg * case.area, case.flaring, rng))
    return Arrivals(on, off, 1 / case.area)


def false_alarms(sky: MockSky, case: SteadyCase, batch: Batch) -> int:
    """Count the trials that are cut into too many blocks."""
    rng, source, found = batch.rng(), sky.folding.predict_at(2.0, 0.3), 0
    for _ in range(batch.size):
        shares = rng.random(rng.poisson(case.n_src))
        shares = np.interp(shares, [0, 0.25, 1], [0, 0.5, 1]) if case.step else shares
        found += len(find_blocks(_observed(sky, case, shares, source, rng))) > 2 + case.step
    return found


def _changing(
    spectra: Callable[[float], Floats], kind: str, strength: float, rng: np.random.Generator
) -> Stream:
    shares, when = rng.random(_PHOTONS), rng.uniform(0.15, 0.75)
    channels = _channels(spectra(1.0), _PHOTONS, rng)
    if kind == "flare":
        in_flare = rng.random(_PHOTONS) < strength
        shares = np.where(in_flare, (when + rng.exponential(0.03, _PHOTONS)) % 1, shares)
    elif kind == "eclipse":
        shares = shares * (1 - strength) + strength * (shares * (1 - strength) > when)
    elif kind == "drift":
        shares = (np.sqrt(1 + shares * (strength**2 - 1)) - 1) / (strength - 1)
    elif kind == "spectrum":
        channels = np.where(shares > when, _channels(spectra(strength), _PHOTONS, rng), channels)
    return _stream(simulated_clock(_SECONDS, None, ()), shares, channels)


def _has_blocks(stream: Stream, prior: float) -> bool:
    from astropy.stats import bayesian_blocks

    return len(bayesian_blocks(stream.time, fitness="events", ncp_prior=prior)) > 2


def _critical_prior(stream: Stream, low: float = 5.0, high: float = 11.4) -> float:
    """Find the cost of a block above which Astropy finds only one, as far as it may matter."""
    if not _has_blocks(stream, low):
        return low
    for _ in range(7):
        middle = (low + high) / 2
        low, high = (middle, high) if _has_blocks(stream, middle) else (low, middle)
    return high


def statistics(sky: MockSky, kind: str, strength: float, batch: Batch) -> Floats:
    """Give each trial's statistic for each of the `TESTS`. Higher ones mean a change."""
    rng, found = batch.rng(), []
    spectra = {kt: sky.folding.predict_at(kt, 0.3) for kt in (1.0, strength or 1.0)}
    for _ in range(batch.size):
        stream = _changing(spectra.__getitem__, kind, strength, rng)
        ranks = (np.arange(_PHOTONS) + 0.5) / _PHOTONS
        distance = np.abs(stream.live / _SECONDS - ranks).max()
        ours = -departures(Arrivals(stream).tallies())[0].log_p
        found.append((ours, distance, _critical_prior(stream)))
    return np.array(found)


def burst_chances(sky: MockSky, area: float, counts: float, batch: Batch) -> Floats:
    """Give each trial's p-value from its burst, and from its total counts."""
    rng, case, found = batch.rng(), SteadyCase(0, _BURST_BACKGROUND, area), []
    for _ in range(batch.size):
        shares = rng.uniform(0, 1 - _BURST_SHARE) + _BURST_SHARE * rng.random(rng.poisson(counts))
        seen = _observed(sky, case, shares, sky.source(1.0, rng)[1], rng)
        total = significance(len(seen.on), len(seen.off or ()) / area, 1 / area)[0]
        found.append((departures(seen.tallies())[1].p_value, total))
    return np.array(found)


def _gathered(study: Study, label: str, task: Callable[[Batch], Any], size: int) -> list[Any]:
    return study.map(label, task, study.batches(f"variability {label}", max(size, 1), 100))


def _power(study: Study, sky: MockSky, size: int) -> list[dict[str, Any]]:
    steady = np.vstack(_gathered(study, "steady", partial(statistics, sky, "", 0.0), size))
    thresholds, rows = np.quantile(steady, 1 - FALSE_ALARMS, axis=0), []
    for kind, (_, strengths) in CHANGES.items():
        for strength in strengths:
            task = partial(statistics, sky, kind, strength)
            found = np.vstack(_gathered(study, f"{kind} {strength}", task, size // 10)) > thresholds
            shares = dict(zip(TESTS, found.mean(axis=0), strict=True))
            rows.append({"change": kind, "strength": strength, "found": shares})
    return rows


def _bursts(study: Study, sky: MockSky, area: float, size: int) -> dict[str, Any]:
    chances = [
        np.vstack(
            _gathered(study, f"burst {area} {it}", partial(burst_chances, sky, area, it), size)
        )
        for it in _BURST_COUNTS
    ]

    def needed(test: int, level: float) -> float:
        shares = np.maximum.accumulate([np.mean(each[:, test] < level) for each in chances])
        return float(np.interp(0.5, shares, _BURST_COUNTS, right=np.nan))

    levels = {"1%": FALSE_ALARMS, "3 sigma": _THREE_SIGMA}
    tests = enumerate(("burst", "total"))
    return {"area": area} | {
        name: {k: needed(at, it) for k, it in levels.items()} for at, name in tests
    }


def run(study: Study) -> dict[str, Any]:
    sky, size, alarms = MockSky(study.settings), study.realizations(REALIZATIONS), []
    for case in CASES:
        found = _gathered(study, repr(case), partial(false_alarms, sky, case), size)
        alarms.append({**vars(case), "trials": size, "false_alarms": sum(found) / size})
    return {
        "false_alarms": alarms,
        "power": _power(study, sky, size),
        "bursts": [_bursts(study, sky, area, size // 10) for area in (40.0, 2.0)],
    }


def describe(result: dict[str, Any]) -> str:
    keys = ("n_src", "n_bg", "area", "flaring", "has_gaps", "step")
    alarms = [
        [*(row[key] for key in keys), f"{100 * row['false_alarms']:.1f}"]
        for row in result["false_alarms"]
    ]
    power = [
        [row["change"], row["strength"], *(f"{100 * row['found'][it]:.0f}" for it in TESTS)]
        for row in result["power"]
    ]
    bursts = [
        [
            row["area"],
            *(
                f"{it:.0f}" if it else "-"
                for test in ("burst", "total")
                for it in row[test].values()
            ),
        ]
        for row in result["bursts"]
    ]
    headings = ["source", "background", "its area", "in flares", "gaps, frames", "a step", "false"]
    return "\n".join(
        [
            "Steady sources: counts, and the percentage with a false block.",
            table(headings, alarms),
            f"\n{_PHOTONS} photons: the percentage found, at 1% false alarms for each test.",
            table(["change", "strength", *TESTS], power),
            f"\nCounts in {_BURST_SHARE:.0%} of the time that are found half the time, "
            f"on {_BURST_BACKGROUND:g} of background.",
            table(["its area", "burst, 1%", "burst, 3σ", "total, 1%", "total, 3σ"], bursts),
        ]
    )
