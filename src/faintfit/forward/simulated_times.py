"""Give the counts of a simulated observation their times of arrival."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from faintfit.arrays import Floats, Ints
from faintfit.data.observation import Observation
from faintfit.data.photons import Photons
from faintfit.errors import InputError
from faintfit.formats.events import intervals
from faintfit.models.in_time import curve_of, curve_values
from faintfit.models.terms import Term
from faintfit.stats.timing.clock import Clock

_PIECES = 4000  # within each of which a light curve is taken as level
_SHORTEST_FRAME = 0.002  # seconds


def simulated_clock(exposure: float, frame: float | None, gaps: ArrayLike) -> Clock:
    """Make a clock that starts at 0, and runs for `exposure` seconds outside the `gaps`."""
    try:
        rows = np.array(gaps, float).reshape(-1, 2)
    except (TypeError, ValueError):
        rows = np.full((1, 2), np.nan)
    if not ((rows[:, 0] >= 0) & (rows[:, 0] < rows[:, 1]) & (rows[:, 1] < 1e12)).all():
        raise InputError("--gap: needs a start from 0 and a later stop. Give both, in seconds.")
    if frame is not None and not _SHORTEST_FRAME <= frame <= min(exposure / 10, 999):
        raise InputError(
            f"--frame {frame:g}: cannot be used. Give seconds, from {_SHORTEST_FRAME:g} up to 999 "
            "and to a tenth of the exposure."
        )
    good = intervals.intersection(
        intervals.complement(rows), (0, exposure + np.ptp(rows, axis=1).sum())
    )
    end = float(Clock.of_intervals(good).time_at(exposure))
    if (rows[:, 0] >= end).any():
        raise InputError(f"--gap: begins after the observation ends, at {end:g} s. Leave it out.")
    clock = Clock.of_intervals(intervals.intersection(good, (0, end)))
    return clock if frame is None else replace(clock, frame=frame, lead=frame / 2)


def _times(
    clock: Clock,
    term: Term | None,
    values: Mapping[str, float],
    size: int,
    rng: np.random.Generator,
) -> Floats:
    """Draw times from a term's light curve, or evenly."""
    if term is None or term.curve is None or not size:
        return clock.time_at(rng.uniform(0, clock.exposure, size))
    own, (first, last) = curve_values(term.curve, values), clock.span
    lags = own[0].item() + np.append(0.0, np.geomspace(1e-3, last - first, _PIECES))
    edges = np.r_[clock.times, np.linspace(first, last, _PIECES), np.clip(lags, first, last)]
    edges = np.unique(edges)
    counts = curve_of(term.curve).between(edges[:-1], edges[1:], *own)[0]
    counts *= np.diff(clock.live_at(edges)) > 0
    if not counts.sum() > 1e-100:
        raise InputError(f"{term}: gives no light in the good time. Change its start, or --gap.")
    pieces = rng.choice(len(counts), size, p=counts / counts.sum())
    return rng.uniform(edges[pieces], edges[pieces + 1])


def stamped(clock: Clock, times: Floats) -> Floats:
    """Give each photon the middle of its frame. Frames begin anew after each gap."""
    if clock.lead is None:
        return times
    start, stop = clock.stretches[np.searchsorted(clock.stretches[1:, 0], times, "right"), :2].T
    return np.minimum(start + (times - start) // clock.frame * clock.frame + clock.lead, stop)


def _record(clock: Clock, channels: Ints, times: Floats, rng: np.random.Generator) -> Photons:
    order = np.argsort(times)
    prints = rng.integers(2**63, size=len(times)).astype(np.uint64)
    columns = channels[order], stamped(clock, times[order]), None, None
    return Photons(*columns, clock.stretches[:, :2], prints, "simulated", clock=clock)


def with_times(
    observation: Observation,
    clock: Clock,
    means: Mapping[Term | None, Floats],
    values: Mapping[str, float],
    rng: np.random.Generator,
) -> Observation:
    """Add `photons`. `means` has each term's expected counts, and under None the background's."""
    numbers, expected = (
        np.arange(len(observation.counts)),
        np.array(list(means.values())).T + 1e-300,
    )
    shared = rng.multinomial(observation.counts, expected / expected.sum(axis=1, keepdims=True)).T
    times = [
        _times(clock, term, values, it.sum(), rng) for term, it in zip(means, shared, strict=True)
    ]
    channels = np.concatenate([numbers.repeat(each) for each in shared])
    photons, background = (
        _record(clock, channels, np.concatenate(times), rng),
        observation.background,
    )
    if background and not background.known and np.ptp(background.scale[observation.usable]) == 0:
        channels = numbers.repeat(background.counts.astype(np.int64))
        around = _record(clock, channels, _times(clock, None, values, len(channels), rng), rng)
        scale = float(background.scale[observation.usable][0])
        photons = replace(photons, backgrounds=(replace(around, scale=scale),))
    return replace(observation, photons=photons)
