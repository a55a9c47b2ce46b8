"""The likelihood at many points at once, each with its own best amplitudes."""

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from typing import Any, Self

import numpy as np

from faintfit.arrays import Floats, Ints, Mask
from faintfit.engines.general.mixture import CONSTANT, Mixture
from faintfit.engines.general.space import Space
from faintfit.engines.levels import levels_of
from faintfit.engines.settings import Settings
from faintfit.forward.folding import Folding
from faintfit.forward.timed_cells import observed_cells
from faintfit.models.flux import Fluxes
from faintfit.stats.kernels.mixtures import Data, Fits, Rows, differentiate, fit_amplitudes

_BLOCK_NUMBERS = 1_500_000  # shares that are held at once
_STIFFNESS = 100  # a pull's counts, for each observed one
_NO_COUNTS = 0.01
_FEW_SPECTRA = 6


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
    amplitudes: Floats  # (points, the mixture's amplitudes)
    score: Floats  # the log likelihood, but for a constant

    def best(self) -> "Points":
        return self[[self.score.argmax()]]


@dataclass(frozen=True, eq=False)
class Problems(_Rows):
    """The starts and constraints of fits. An axis is held where `low` equals `high`."""

    x: Floats
    amplitudes: Floats
    low: Floats
    high: Floats
    absent: Mask  # (problems, amplitudes)
    pulled: Ints  # the index of a quantity that is held at `target`, or −1
    target: Floats
    data_set: Ints

    def holding(self, held: Floats) -> "Problems":
        """Return a copy with each coordinate fixed at its value in `held`; NaN leaves it free."""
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
    block_scores: Floats

    @property
    def points(self) -> Points:
        return Points(self.x, self.amplitudes, self.score)


def _groups(touched: Mask) -> Ints:
    """Number the axes so that two with the same number never touch the same block.

    `touched` is (blocks, axes). One difference then serves all the axes of a group.
    """
    groups, meeting = np.full(touched.shape[1], -1), touched.T @ touched
    for axis in range(len(groups)):
        groups[axis] = min(set(range(len(groups))) - set(groups[meeting[axis]]))
    return groups


class MixtureLikelihood:
    """A mixture's likelihood for data sets, each a row of `counts` and of `backgrounds`."""

    def __init__(self, mixture: Mixture, counts: Floats, backgrounds: Floats) -> None:
        self.mixture, self.space = mixture, mixture.space
        self.totals, self._given = counts.sum(axis=1), (counts, backgrounds)
        channels, touched = mixture.channels, mixture.touched
        self.levels = levels_of(channels.folding, channels.firsts, backgrounds)
        self._data = Data.of(counts, backgrounds, self.levels)
        self._bounds = np.array([each.bounds for each in mixture.amplitudes]).T
        self.block_totals = np.add.reduceat(counts[0], channels.block_starts[:-1])
        # Each evaluation then costs so much that what concerns one spectrum gets fewer starts.
        self.has_many_spectra = channels.blocks > _FEW_SPECTRA
        self.groups = _groups(touched)
        # Which axes move: none in the first row, and then those of each group.
        self._moving = self.groups == np.arange(-1, self.groups.max(initial=-1) + 1)[:, None]
        # (blocks, axes): the axes that belong to one of several spectra alone
        self.own_axes = touched & (touched.sum(axis=0) == 1) & (len(touched) > 1)
        self._block_axes = (touched * np.arange(1, len(self.space) + 1)) @ self._moving[1:].T - 1
        self._changes = self._moving[1:] @ mixture.changes.any(axis=0).T  # (groups, terms)

    @classmethod
    def observed(cls, folding: Folding, fluxes: Fluxes, settings: Settings, exact: bool) -> Self:
        """The likelihood of the real data. If it is `exact`, every term is folded afresh."""
        channels, counts, background = observed_cells(folding)
        luminous = folding.model.redshift_is_free and settings.distance is None
        space = Space(folding.parameters, solves_constants=True)
        return cls(
            Mixture(channels, space, fluxes, luminous, exact), counts[None], background[None]
        )

    def of(self, mixture: Mixture) -> "MixtureLikelihood":
        """The likelihood of another mixture in the same channels, for the same data."""
        return MixtureLikelihood(mixture, *self._given)

    def for_sampling(self) -> "MixtureLikelihood":
        """Rebuild the likelihood with an axis for each spectrum's constant, as a sampler needs."""
        return self.of(self.mixture.over(Space(self.space.parameters)))

    def problems(self, x: Floats, amplitudes: Floats | None = None) -> Problems:
        """Problems without constraints, for the first data set."""
        size, is_norm = len(x), self.mixture.is_norm
        if amplitudes is None:
            amplitudes = np.tile(
                np.where(is_norm, self.totals[0] / (is_norm.sum() + 1), 1), (size, 1)
            )
        return Problems(
            x,
            amplitudes,
            np.tile(self.space.low, (size, 1)),
            np.tile(self.space.high, (size, 1)),
            np.zeros((size, len(is_norm)), bool),
            np.full(size, -1),
            np.ones(size),
            np.zeros(size, np.int64),
        )

    def holding_quantity(self, point: Points, quantity: int) -> tuple[Problems, float]:
        """The problem that keeps a quantity at its value at one `point`, and that value."""
        mixture, held = self.mixture, self.problems(point.x, point.amplitudes)
        measures = mixture.measures(point.x, point.amplitudes)
        counts, per_count = mixture.parts_of(measures, np.zeros(1, int), np.array([quantity]))
        if counts.sum() >= _NO_COUNTS:
            held.pulled[0], held.target[0] = quantity, measures.values[0, quantity]
            return held, held.target[0]
        constant = mixture.blocks.constants[mixture.quantities[quantity].block or 0]
        adding = mixture.parts[per_count[0] > 0, 0]
        held.absent[0, adding if constant < 0 else constant] = True
        return held, 0.0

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
        """A free problem for each data set, which still needs a start."""
        free = self.problems(np.zeros((len(self.totals), len(self.space))))
        return replace(free, data_set=np.arange(len(free)))

    def terms_at(self, x: Floats) -> tuple[Rows, Floats]:
        """The rows of one term after another at each point, and the `totals` of the mixture."""
        terms = self.mixture.blocks.owners.shape[1]
        shares = np.empty((terms, len(x), len(self.mixture.channels)))
        amounts, totals = self.mixture.folded(x, shares, False)
        weights = np.ascontiguousarray(
            np.moveaxis(amounts[..., 0], 2, 0).reshape(terms * len(x), -1)
        )
        return Rows(shares.reshape(terms * len(x), -1), weights, 0 * weights), totals

    def fit_terms(
        self, rows: Rows, low: Floats, high: Floats, data_set: int = 0, chained: bool = False
    ) -> tuple[Floats, Floats, Floats]:
        """The best amplitudes between `low` and `high`, the scores, and the states of the levels.

        `rows` are the `terms_at` some points. If `chained`, each starts from the one before.
        """
        size, blocks = len(low), self.mixture.blocks
        numbers = np.ascontiguousarray(np.arange(len(rows.shares)).reshape(-1, size).T)
        sets, states = np.full(size, data_set), np.zeros((size, self.levels.unknowns))
        fits = Fits(numbers, sets, np.zeros(size), low, high, np.ones(low.shape), states)
        scores = np.empty((size, len(blocks.constants)))
        fit_amplitudes(blocks, rows, self._data, fits, scores, np.empty((size, 2)), chained)
        return fits.amplitudes, _finite(scores.sum(axis=1)), states

    def scan(self, x: Floats) -> Points:
        """Fit every point to the first data set, then to the next. Neighbours should be alike."""
        rows, totals = self.terms_at(x)
        low, high = self.count_bounds(totals)
        found = (self.fit_terms(rows, low, high, it, True) for it in range(len(self.totals)))
        return Points.joined([Points(x, amplitudes, score) for amplitudes, score, _ in found])

    def count_bounds(self, totals: Floats) -> tuple[Floats, Floats]:
        with np.errstate(over="ignore"):
            low, high = (np.minimum(totals * bounds, 1e100) for bounds in self._bounds)
        return low, high

    def most_counts(self, x: Floats) -> Floats:
        """The most counts that the norms' ranges allow, as (points, parts)."""
        amounts, totals = self.mixture.folded(x, None, False)
        most = self.count_bounds(totals)[1][:, self.mixture.blocks.owners] * amounts[..., 0]
        return self.mixture.by_part(most)

    def at(self, problems: Problems) -> Points:
        """The problems' starting points, moved within their constraints, with best amplitudes."""
        return self.evaluate_within(problems).points

    def evaluate_within(self, problems: Problems) -> Evaluation:
        """Move the starts within their constraints, and evaluate them without slopes."""
        x = self.space.inside(problems.x, *self.space.ordered_box(problems.low, problems.high))
        return self.evaluate(replace(problems, x=x), np.zeros(x.shape))

    def states_at(self, problems: Problems) -> Floats:
        """A fitted background's levels at the problems' starting points."""
        return self.evaluate_within(problems).states

    def evaluate(self, problems: Problems, moves: Floats) -> Evaluation:
        """Solve for the amplitudes. Slopes are differences over `moves`, unless those are all 0."""
        rows = self._changes.shape[1] + self._changes[self._moving[1:] @ moves.any(axis=0)].sum()
        step = max(_BLOCK_NUMBERS // (rows * len(self.mixture.channels)), 16)
        blocks = (slice(first, first + step) for first in range(0, len(problems), step))
        sloped = bool(moves.any())
        if len(problems) <= step:
            return self._evaluate(problems, moves, sloped)
        return Evaluation.joined([self._evaluate(problems[it], moves[it], sloped) for it in blocks])

    def _rows(self, problems: Problems, moves: Floats) -> tuple[Rows, Ints, Ints, Floats]:
        """The terms at each point and after each group's move, their numbers, and the `totals`."""
        mixture, owners, is_pulled = self.mixture, self.mixture.blocks.owners, problems.pulled >= 0
        # For each problem and term, a row at the point and one for each move that changes it.
        wanted = np.ones((len(problems), len(self._moving), owners.shape[1]), bool)
        wanted[:, 1:] = ((moves != 0) @ self._moving[1:].T)[:, :, None] & self._changes
        wanted[:, 1:] &= ~problems.absent[:, None, owners].all(axis=2)
        term, move, problem = np.nonzero(wanted.T)
        numbers = np.full(wanted.shape, -1)
        numbers[problem, move, term] = np.arange(len(term))
        here, there = self.space.axis_values(np.stack([problems.x, problems.x + moves]))
        values = np.where(self._moving[move], there[problem], here[problem])
        shares, measured = np.empty((len(term), len(mixture.channels))), bool(is_pulled.any())
        ends = np.searchsorted(term, range(owners.shape[1] + 1)).tolist()
        each = enumerate(map(slice, ends, ends[1:]))
        amounts = np.vstack([mixture.fold(at, values[it], shares[it], measured) for at, it in each])
        unmoved = np.ascontiguousarray(numbers[:, 0])
        totals = mixture.totals(amounts[unmoved, :, 0].swapaxes(1, 2))
        own, pulls = totals[problem[:, None], owners.T[term]], np.zeros(amounts.shape[:2])
        if measured:
            pulled = problems.pulled[problem]
            weights = mixture.summed[pulled, :, term] * is_pulled[problem, None]
            adds, values = weights > 0, amounts[np.arange(len(term)), :, mixture.kinds[pulled]]
            pulls[adds] = values[adds] * weights[adds]
            with np.errstate(over="ignore"):
                pulls = np.minimum(pulls / own / problems.target[problem, None], 1e100)
        rows = Rows(shares, np.ascontiguousarray(amounts[..., 0] / own), pulls)
        return rows, unmoved, np.ascontiguousarray(numbers[:, 1:]), totals

    def _evaluate(self, problems: Problems, moves: Floats, sloped: bool) -> Evaluation:
        mixture, size = self.mixture, len(problems)
        rows, numbers, moved_numbers, totals = self._rows(problems, moves)
        low, high = self.count_bounds(totals)
        high[problems.absent] = 0.0
        stiffness = _STIFFNESS * (self.totals[problems.data_set] + 10) * (problems.pulled >= 0)
        for index in np.flatnonzero(stiffness) if not mixture.is_norm.all() else ():
            if (quantity := mixture.quantities[problems.pulled[index]]).kind == CONSTANT:
                # A constant is simply held, and needs no pull.
                at = index, mixture.blocks.constants[quantity.block]
                low[at] = high[at] = min(max(problems.target[index], low[at]), high[at])
                stiffness[index] = 0.0
        amplitudes, states = problems.amplitudes.copy(), np.zeros((size, self.levels.unknowns))
        fits = Fits(numbers, problems.data_set, stiffness, low, high, amplitudes, states)
        shared = mixture.blocks, rows, self._data, fits
        scores, extras = np.empty((size, len(mixture.blocks.constants))), np.empty((size, 2))
        fit_amplitudes(*shared, scores, extras, False)
        axes = moves.shape[1]
        slope, curvature = np.zeros((size, axes)), np.zeros((size, axes * sloped, axes * sloped))
        if sloped:
            differentiate(*shared, self._block_axes, moved_numbers, moves, slope, curvature)
        score = scores.sum(axis=1)
        objective = _finite(score + extras[:, 0])
        return Evaluation(
            problems.x, amplitudes, _finite(score), objective, slope, curvature, states, scores
        )


def _finite(scores: Floats) -> Floats:
    return np.where(np.isfinite(scores), scores, -1e300)
