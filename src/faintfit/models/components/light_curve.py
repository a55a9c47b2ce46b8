"""A component that multiplies in time, and not in energy.

Its mean over the good time is 1, so a term's norm and fluxes are means, and its spectrum is that
of the steady term. Its ranges depend on the observations, to which `watched` binds it.
"""

from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np

from faintfit.arrays import Floats
from faintfit.models.expression import BinnedComponent, Component
from faintfit.models.parameter import Parameter, Range
from faintfit.stats.timing.clock import Clock

LATEST = 1e12  # seconds
_MOST_STRETCHES = 64  # Shorter gaps than these leave are taken as dead time.


def _stretches(clock: Clock, zero: float) -> Floats:
    start, stop = clock.stretches[:, :2].T
    gaps = start[1:] - stop[:-1]
    if len(gaps) < _MOST_STRETCHES:
        return clock.stretches - [zero, zero, 0.0]
    kept = np.sort(np.argsort(-gaps)[: _MOST_STRETCHES - 1])
    start, stop = start[np.r_[0, kept + 1]], stop[np.r_[kept, -1]]
    live = (clock.live_at(stop) - clock.live_at(start)) / (stop - start)
    return np.column_stack([start - zero, stop - zero, live])


def time_zero(clocks: Sequence[Clock]) -> float:
    """Return the first TSTART, or 0 if the times are so small that they serve as they are."""
    first = min(clocks, key=lambda it: it.start)
    return first.start if first.span[1] < 1.5 * first.start else 0.0


@dataclass(frozen=True, eq=False)
class Watch:
    """The good time of all observations of a fit, in seconds from the mission time `zero`.

    `stretches` has the rows (start, stop, live share) of each observation.
    """

    zero: float
    stretches: tuple[Floats, ...]
    frame: float

    @classmethod
    def of(cls, clocks: Sequence[Clock]) -> "Watch":
        zero = time_zero(clocks)
        stretches = tuple(_stretches(each, zero) for each in clocks)
        return cls(zero, stretches, min(each.frame for each in clocks))

    @property
    def span(self) -> Range:
        return (
            float(min(each[0, 0] for each in self.stretches)),
            float(max(each[-1, 1] for each in self.stretches)),
        )

    @property
    def exposures(self) -> Floats:
        return np.array([(each[:, 1] - each[:, 0]) @ each[:, 2] for each in self.stretches])

    def since_zero(self, time: float) -> float:
        """Convert a user's time, which is in mission seconds if it lies nearer to those."""
        return time - self.zero if time > self.zero / 2 else time


@dataclass(frozen=True)
class Outburst:
    """A rough description of a brightening in the data, from which a search starts."""

    start: float
    rise: float
    decay: float
    spacing: float  # seconds between the photons at its peak


@dataclass(frozen=True)
class LightCurve(Component):
    """A shape in time. Its methods take a column of n values for each parameter."""

    watch: Watch | None = field(default=None, compare=False, repr=False)
    seen: Outburst | None = field(default=None, compare=False, repr=False)
    absorbs = False
    is_flat = True

    @property
    def additive(self) -> bool:
        return False

    def on_grid(self, lo: Floats, hi: Floats, bounds: Sequence[Range]) -> BinnedComponent:
        return lambda *values: np.ones((1, len(lo)))

    def watched(self, watch: Watch, seen: Outburst | None) -> Self:
        return replace(self, watch=watch, seen=seen)

    @property
    @abstractmethod
    def parameters(self) -> tuple[Parameter, ...]: ...

    @abstractmethod
    def between(self, lo: Floats, hi: Floats, *values: Floats) -> Floats:
        """Integrate the shape over time intervals, as (n, intervals), in any unit."""

    @abstractmethod
    def highest(self, first: float, last: float, *values: Floats) -> Floats:
        """Return the shape's highest value between two times, in that unit, as (n, 1)."""

    def totals(self, *values: Floats) -> Floats:
        """Integrate the shape over the live time of each observation, as (n, observations)."""
        assert self.watch is not None
        each = (self.between(it[:, 0], it[:, 1], *values) @ it[:, 2] for it in self.watch.stretches)
        return np.column_stack(list(each)) + 1e-250

    def brightness(self, totals: Floats) -> Floats:
        """Turn `totals` into each observation's mean, over the mean of all."""
        assert self.watch is not None
        exposures = self.watch.exposures
        return totals / totals.sum(axis=1, keepdims=True) * (exposures.sum() / exposures)

    def peak_and_seconds(self, *values: Floats) -> tuple[Floats, Floats]:
        """Return the peak and the integral from the first to the last good time, over the mean."""
        assert self.watch is not None
        first, last = self.watch.span
        mean = self.totals(*values).sum(axis=1) / self.watch.exposures.sum()
        whole = self.between(np.array([first]), np.array([last]), *values)
        peak = self.highest(first, last, *values)
        # A flare that hides in a gap can be as bright as it likes.
        return np.minimum(peak[:, 0] / mean, 1e12), np.minimum(whole[:, 0] / mean, 1e18)
