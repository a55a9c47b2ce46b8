"""What a calibration needs of a search: where to simulate, how to refit, and the intervals.

An anchor is the best model that has one given value of one quantity. It is both a truth to simulate
and a hypothesis to test. Profiles and thresholds are given as roots of 2ΔL, which are nearly linear
in the quantities.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from faintfit.arrays import Floats, Ints, Mask
from faintfit.engines.quantities import Pieces
from faintfit.engines.repeats import Redraws, Simulated
from faintfit.errors import InputError
from faintfit.results.records import ConfidenceRegion
from faintfit.stats.counting import chi2_quantile

_AXIS_ANCHORS = 9
_RUNGS = 3  # anchors on each side of an amount's best value
_PLACES = 64  # at which an amount's profile is compared with its threshold


class TooThin(InputError):
    """A confidence region is too thin for the refits of simulated data to follow it."""


@dataclass(frozen=True, eq=False)
class Anchor:
    source: Floats  # the truth's counts in the bins of the simulations
    hypothesis: Any  # in the form that the search's own refits take


@dataclass(frozen=True, eq=False)
class AnchorGroup:
    """Anchors whose thresholds are interpolated, and compared with one observed profile."""

    anchors: list[Anchor]
    positions: Floats  # of the anchors; for an amount, their observed roots of 2ΔL
    observed: Floats  # the root of 2ΔL at each place of the profile
    weights: Floats  # (*places, anchors) of the interpolation
    takes_highest: bool = False  # of its thresholds, at every place

    @classmethod
    def on_line(
        cls, anchors: list[Anchor], positions: Floats, places: Floats, observed: Floats
    ) -> "AnchorGroup":
        """A group whose thresholds are linear between the anchors' ascending `positions`."""
        weights = [np.interp(places, positions, one) for one in np.eye(len(positions))]
        return cls(anchors, positions, observed, np.transpose(weights))

    def margin(self, thresholds: Floats) -> Floats:
        """The threshold minus the observed profile, which is positive inside the interval."""
        return self.weights @ thresholds - self.observed

    def influence(self, thresholds: Floats, doubts: Floats) -> Floats:
        """Each anchor's largest weight at any place where the boundary is, or could be."""
        margin = self.margin(thresholds)
        near, inside = np.abs(margin) < self.weights @ doubts, margin >= 0
        for dimension in range(margin.ndim):
            marks, sides = np.swapaxes(near, 0, dimension), np.swapaxes(inside, 0, dimension)
            marks[1:] |= sides[1:] != sides[:-1]
            marks[:-1] |= sides[1:] != sides[:-1]
        return self.weights[near].max(axis=0, initial=0.0)


Thresholds = Mapping[AnchorGroup, Floats]  # the root of each anchor's
Test = tuple[Anchor, Ints]  # a hypothesis, and the data sets on which to test it


class Anchors(ABC):
    """One fit's anchors, which serve every confidence level up to `level`."""

    repeats: Redraws
    parameters: dict[str, AnchorGroup]
    amounts: dict[str, list[AnchorGroup]]  # below and above the best value
    joint: AnchorGroup | None = None

    def __init__(self, level: float) -> None:
        self.reach = math.sqrt(chi2_quantile(level, 1)) + 1.0  # of the anchors
        self.limit = self.reach + 1.0  # of the intervals
        self._rungs = np.linspace(0, self.reach, _RUNGS + 1)[1:]

    def _spread(self, roots: Floats) -> Ints:
        """The nodes of a parameter's profile that become anchors."""
        near = np.flatnonzero(roots <= self.reach)
        return np.unique(near[np.rint(np.linspace(0, len(near) - 1, _AXIS_ANCHORS)).astype(int)])

    def _one_side(self, anchors: list[Anchor], roots: Floats) -> AnchorGroup:
        """The group for one side of an amount, from anchors with these ascending observed roots."""
        places = np.linspace(0, self.limit, _PLACES)
        return AnchorGroup.on_line(anchors, roots, places, places)

    @abstractmethod
    def ratios(self, simulated: Simulated, tests: Sequence[Test]) -> tuple[Mask, list[Floats]]:
        """Which data sets have a source in their free fit, and 2ΔL for the sets of each test."""

    @abstractmethod
    def parameter_intervals(self, thresholds: Thresholds) -> dict[str, Pieces]:
        """The values of each free parameter whose profile lies below its thresholds."""

    @abstractmethod
    def amount_intervals(self, roots: Floats) -> dict[str, Pieces]:
        """The intervals that end where the profiles of the `amounts` reach these (amounts, 2)."""

    def regions(self, thresholds: Thresholds, level: float) -> list[ConfidenceRegion]:
        """The joint region of the parameters, if there are `joint` anchors."""
        return []
