"""The likelihood at many points at once, each with its own best amplitudes."""

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from typing import Any, Self

import numpy as np

from faintfit.arrays import Floats, Ints, Mask
from faintfit.engines.general.mixture import Mixture
from faintfit.engines.general.space import Space
from faintfit.engines.levels import levels_of
from faintfit.engines.settings import Settings
from faintfit.forward.folding import Folding
from faintfit.forward.term_spectra import GroupedChannels
from faintfit.models.flux import Fluxes
from faintfit.stats.kernels.mixtures import SCORES, differentiate, fit_amplitudes, padded_data

_BLOCK_NUMBERS = 1_500_000  # shares that are held at once
_STIFFNESS = 100  # a pull's counts, for each observed one


@dataclass(frozen=True, eq=False)
class _Rows:
    """Arrays with one row for each member."""

    def _arrays(self) -> list[Any]:
        return [getattr(self, each.name) for each in fields(self)]

    def __len__(self) -> int:
        return len(self._arrays()[0])

    def __getitem__(self, which: Any) -> Self:
        return type(self)(*(array[which] for array in self._arrays()))

    def __setitem__(self, which: Any, others: Self) -> None:
        for array, other in zip(self._arrays(), others._arrays(), strict=True):
            array[which] = other

    @classmethod
    def joined(cls, parts: Sequence[Self]) -> Self:
        return cls(*map(np.concatenate, zip(*(part._arrays() for part in parts), strict=True)))


@dataclass(frozen=True, eq=False)
class Points(_Rows):
    x: Floats  # (points, axes)
    amplitudes: Floats  # (points, parts), in counts
    score: Floats  # the log likelihood, but for a constant

    def best(self) -> "Points":
        return self[[self.score.argmax()]]


@dataclass(frozen=True, eq=False)
class Problems(_Rows):
    """Where to start, and what to keep to. An axis is held where `low` equals `high`."""

    x: Floats
    amplitudes: Floats
    low: Floats
    high: Floats
    absent: Mask  # (problems, parts)
    pulled: Ints  # the index of a quantity that is held at `target`, or −1
    target: Floats
    data_set: Ints

    def holding(self, held: Floats) -> "Problems":
        """With the coordinates of `held` that are not NaN."""
        low, high = (np.where(np.isnan(held), each, held) for each in (self.low, self.high))
        return replace(self, low=low, high=high)


@dataclass(frozen=True, eq=False)
class Evaluation(_Rows):
    x: Floats
    amplitudes: Floats
    score: Floats
    objective: Floats  # the score with the pull; the slope and the curvature are of this
    slope: Floats
    curvature: Floats
    states: Floats  # of a fitted background's levels

    @property
    def points(self) -> Points:
        return Points(self.x, self.amplitudes, self.score)


class MixtureLikelihood:
    """`counts` and `backgrounds` have a row for each data set, in the mixture's channels."""

    def __init__(self, mixture: Mixture, counts: Floats, backgrounds: Floats) -> None:
        self.mixture, self.space = mixture, mixture.space
        self.totals = counts.sum(axis=1)
        self._counts, self._backgrounds = padded_data(counts, backgrounds)
        channels = mixture.channels
        self.levels = levels_of(channels.folding, channels.firsts, backgrounds)
        self._changes = np.array([part.axes for part in mixture.parts]).T  # (axes, parts)
        self._norms = np.array([part.norms for part in mixture.parts]).T

    @classmethod
    def observed(cls, folding: Folding, fluxes: Fluxes, settings: Settings, exact: bool) -> Self:
        """Of the real data. With `exact`, nothing is tabulated."""
        channels = GroupedChannels.with_counts(folding)
        luminous = folding.model.redshift_is_free and settings.distance is None
        mixture = Mixture(channels, Space(folding.parameters), fluxes, luminous, exact)
        return cls(
            mixture, *(channels.sums(it)[None] for it in (folding.counts, folding.background))
        )

    def problems(self, x: Floats, amplitudes: Floats | None = None) -> Problems:
        """Free ones, for the first data set."""
        size, parts = len(x), len(self.mixture.parts)
        if amplitudes is None:
            amplitudes = np.full((size, parts), self.totals[0] / (parts + 1))
        return Problems(
            x,
            amplitudes,
            np.tile(self.space.low, (size, 1)),
            np.tile(self.space.high, (size, 1)),
            np.zeros((size, parts), bool),
            np.full(size, -1),
            np.ones(size),
            np.zeros(size, np.int64),
        )

    def first_guess(self) -> Problems:
        x = []
        for axis in self.space.axes:
            typical = self.space.parameters.all[axis.name].typical
            x.append(
                axis.knots.mean()
                if typical is None
                else axis.coordinates(np.clip(typical, *axis.bounds))
            )
        return self.problems(np.array([x], float))

    def for_each_data_set(self) -> Problems:
        """A free problem for each, yet without a start."""
        free = self.problems(np.zeros((len(self.totals), len(self.space))))
        return replace(free, data_set=np.arange(len(free)))

    def parts_at(self, x: Floats) -> tuple[Floats, Floats]:
        """Shares (parts, points, channels), and the counts at norm 1 (points, parts)."""
        parts = self.mixture.parts
        shares = np.empty((len(parts), len(x), len(self.mixture.channels)))
        found = (
            self.mixture.evaluate(it, x, own, False) for it, own in zip(parts, shares, strict=True)
        )
        return shares, np.column_stack([totals for totals, _ in found])

    def _fit_parts(
        self, shares: Floats, low: Floats, high: Floats, data_set: int, chained: bool
    ) -> tuple[Floats, Floats]:
        """The amplitudes and the scores."""
        parts, size, _ = shares.shape
        rows = np.ascontiguousarray(np.arange(parts * size).reshape(parts, size).T)
        amplitudes, scores = np.ones((size, parts)), np.empty((size, SCORES))
        fit_amplitudes(
            shares.reshape(parts * size, -1),
            np.zeros(parts * size),
            rows,
            self._counts,
            self._backgrounds,
            np.full(size, data_set),
            np.zeros(size),
            low,
            high,
            amplitudes,
            self.levels,
            np.zeros((size, self.levels.unknowns)),
            scores,
            chained,
        )
        return amplitudes, np.where(np.isfinite(scores[:, 0]), scores[:, 0], -1e300)

    def score_of(self, shares: Floats, amplitudes: Floats) -> Floats:
        """Of the first data set, for `parts_at` some points with these amplitudes."""
        return self._fit_parts(shares, amplitudes, amplitudes, 0, False)[1]

    def scan(self, x: Floats) -> Points:
        """Every point for the first data set, then for the next. Neighbours should be alike."""
        shares, totals = self.parts_at(x)
        low, high = self._count_bounds(totals)
        sets = range(len(self.totals))
        return Points.joined(
            [Points(x, *self._fit_parts(shares, low, high, it, True)) for it in sets]
        )

    def _count_bounds(self, totals: Floats) -> tuple[Floats, Floats]:
        with np.errstate(over="ignore"):
            low, high = (np.minimum(totals * norms, 1e100) for norms in self._norms)
        return low, high

    def most_counts(self, x: Floats) -> Floats:
        """(points, parts) that the ranges of the norms allow."""
        return self._count_bounds(self.parts_at(x)[1])[1]

    def at(self, problems: Problems) -> Points:
        """At their starting points, once those are within their constraints."""
        x = self.space.inside(problems.x, *self.space.ordered_box(problems.low, problems.high))
        return self.evaluate(replace(problems, x=x), np.zeros(x.shape)).points

    def states_at(self, problems: Problems) -> Floats:
        """Of a fitted background's levels, at points that are within their constraints."""
        return self.evaluate(problems, np.zeros(problems.x.shape)).states

    def evaluate(self, problems: Problems, moves: Floats) -> Evaluation:
        """Slopes are differences over `moves`; an axis with a move of 0 gets none."""
        rows = len(self.mixture.parts) + self._changes[moves.any(axis=0)].sum()
        step = max(_BLOCK_NUMBERS // (rows * len(self.mixture.channels)), 16)
        if len(problems) <= step:
            return self._evaluate(problems, moves)
        blocks = (slice(first, first + step) for first in range(0, len(problems), step))
        return Evaluation.joined([self._evaluate(problems[each], moves[each]) for each in blocks])

    def _evaluate(self, problems: Problems, moves: Floats) -> Evaluation:
        (size, axes), parts = moves.shape, self.mixture.parts
        moved = (moves != 0)[:, :, None] & self._changes & ~problems.absent[:, None, :]
        count = size * len(parts) + np.count_nonzero(moved)
        shares = np.empty((count, len(self.mixture.channels)))
        totals, pulls = np.empty(count), np.zeros(count)
        rows, moved_rows = np.empty((size, len(parts)), np.int64), np.full(moved.shape, -1)
        is_pulled, first = problems.pulled >= 0, 0
        for index, part in enumerate(parts):
            problem, axis = np.nonzero(moved[:, :, index])
            owners, numbers = np.append(np.arange(size), problem), np.arange(size + len(problem))
            points = problems.x[owners]
            points[numbers[size:], axis] += moves[problem, axis]
            rows[:, index] = first + numbers[:size]
            moved_rows[problem, axis, index] = first + numbers[size:]
            own = slice(first, first := first + len(points))
            totals[own], per_count = self.mixture.evaluate(
                part, points, shares[own], bool(is_pulled.any())
            )
            if per_count is not None:
                with np.errstate(over="ignore"):
                    wanted = per_count[numbers, problems.pulled[owners]] / problems.target[owners]
                pulls[own] = np.minimum(wanted, 1e100) * is_pulled[owners]

        low, high = self._count_bounds(totals[rows])
        high[problems.absent] = 0.0
        stiffness = _STIFFNESS * (self.totals[problems.data_set] + 10) * is_pulled
        amplitudes, scores = problems.amplitudes.copy(), np.empty((size, SCORES))
        states = np.zeros((size, self.levels.unknowns))
        shared = (
            self._counts,
            self._backgrounds,
            problems.data_set,
            stiffness,
            low,
            high,
            amplitudes,
            self.levels,
            states,
        )
        fit_amplitudes(shares, pulls, rows, *shared, scores, False)
        slope, curvature = np.zeros((size, axes)), np.zeros((size, axes, axes))
        if moved.any():
            differentiate(shares, pulls, totals, rows, moved_rows, moves, *shared, slope, curvature)
        score, objective = np.where(np.isfinite(scores), scores, -1e300).T[:2]
        return Evaluation(problems.x, amplitudes, score, objective, slope, curvature, states)
