"""The prior and the likelihood of any model, as the sampler takes them."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from faintfit.arrays import Floats, Mask
from faintfit.engines.general.likelihood import MixtureLikelihood
from faintfit.engines.general.space import evenly_spread
from faintfit.engines.quantities import MOST_COUNTS
from faintfit.errors import InputError
from faintfit.models.priors.notation import BoundedPrior
from faintfit.models.priors.population_prior import LogRatio

_LEAST_ORDERED = 0.01  # share of the priors
_HOPELESS = 1e30  # counts


class MixtureTarget:
    """A point is the search's coordinates, then the root of the counts of each free amplitude.

    Counts, unlike norms, hardly move with the shapes. `priors` are by name, as `priors_in_use`
    gives them; a norm without one has its counts uniform in ln(N + 1). A `population`'s prior
    cannot be drawn from, so its ratio to these is counted with the likelihood.
    """

    def __init__(
        self,
        likelihood: MixtureLikelihood,
        priors: Mapping[str, BoundedPrior],
        population: LogRatio | None = None,
    ) -> None:
        self._population = population
        self._likelihood, self._space, self._priors = likelihood, likelihood.space, priors
        self._norms = norms = likelihood.mixture.amplitudes
        self._free = [index for index, it in enumerate(norms) if it.bounds[0] < it.bounds[1]]
        self._axes = axes = len(self._space)
        size = axes + len(self._free)
        changes = np.array([likelihood.mixture.changes[it.serves].any(axis=0) for it in norms])
        blocks = [*np.eye(size, dtype=bool), np.arange(size) >= axes]
        for place, index in enumerate(self._free, axes):
            own = np.pad(changes[index] & (changes.sum(axis=0) == 1), (0, len(self._free)))
            blocks += [own, own | (np.arange(size) == place)]
        self.blocks = np.array([block for block in blocks if block.any()]).reshape(-1, size)
        # A default prior is even in the coordinate, unless an order has changed that.
        self._uneven = {*self._space.orders.ravel().tolist()} | {
            index for index, name in enumerate(self._space.names) if not priors[name].is_default
        }
        self._ordered_share = self._share_in_order()

    def _share_in_order(self) -> float:
        if not len(self._space.orders):
            return 1.0
        shares = evenly_spread(50_000, self._axes)
        if (share := float(self._in_order(self._axes_at(shares)).mean())) < _LEAST_ORDERED:
            orders = " and ".join(" ≤ ".join(pair) for pair in self._space.parameters.orders)
            raise InputError(
                f"prior: terms that are written alike are ordered, with {orders}, and these priors "
                "all but rule that out. Swap them."
            )
        return share

    def _draw_axes(self, size: int, rng: np.random.Generator) -> Floats:
        return self._axes_at(rng.random((size, self._axes)))

    def _axes_at(self, shares: Floats) -> Floats:
        x = np.empty(shares.shape)
        for index, axis in enumerate(self._space.axes):
            x[:, index] = axis.coordinates(self._priors[axis.name].quantile(shares[:, index]))
        return np.clip(x, self._space.low, self._space.high)

    def _in_order(self, x: Floats) -> Mask:
        lower, upper = self._space.orders.T
        return np.asarray((x[:, lower] <= x[:, upper]).all(axis=1))

    def _count_range(self, index: int, totals: Floats) -> tuple[Floats, Floats]:
        """The range of ln(N + 1) for one amplitude, which has `totals` counts at norm 1."""
        with np.errstate(over="ignore"):
            low, high = (np.minimum(norm * totals, _HOPELESS) for norm in self._norms[index].bounds)
        return np.log1p(low), np.log1p(np.minimum(high, 2 * low + MOST_COUNTS))

    def draw(self, size: int, rng: np.random.Generator) -> Floats:
        x = self._draw_axes(round(1.2 * size / self._ordered_share), rng)
        x = np.resize(x[self._in_order(x)], (size, self._axes))
        shares = rng.random((len(self._free), size)).T
        return np.hstack([x, np.sqrt(self._counts_at(self._totals(x), shares))])

    def _totals(self, x: Floats) -> Floats:
        return self._likelihood.mixture.folded(x, None, False)[1]

    def _counts_at(self, totals: Floats, shares: Floats) -> Floats:
        """The counts of the free amplitudes below which these `shares` of their priors lie."""
        counts = np.empty(shares.shape)
        for place, index in enumerate(self._free):
            if prior := self._priors.get(self._norms[index].name):
                with np.errstate(over="ignore"):
                    counts[:, place] = prior.quantile(shares[:, place]) * totals[:, index]
            else:
                low, high = self._count_range(index, totals[:, index])
                counts[:, place] = np.expm1(low + (high - low) * shares[:, place])
        return np.minimum(counts, 1e300)

    def redraw(
        self, points: Floats, which: Mask, rng: np.random.Generator
    ) -> tuple[Floats, Floats]:
        """Draw shapes from their priors, and counts evenly in ln(N + 1) up to those seen."""
        reach = np.log1p(self._likelihood.totals[0] + 10)
        roots = np.sqrt(np.expm1(reach * rng.random((len(points), len(self._free)))))
        proposed = np.where(which, np.hstack([self._draw_axes(len(points), rng), roots]), points)

        def log_chance(each: Floats) -> Floats:
            roots = each[:, self._axes :]
            density = np.log(np.maximum(roots, 1e-300)) - np.log1p(roots**2)
            beyond = which[:, self._axes :] & (np.log1p(roots**2) > reach)
            return self._log_prior_of_axes(each) + np.where(beyond, -np.inf, density).sum(axis=1)

        with np.errstate(invalid="ignore"):
            return proposed, log_chance(points) - log_chance(proposed)

    def _log_prior_of_axes(self, points: Floats) -> Floats:
        total = np.full(len(points), -np.log(self._ordered_share))
        for index, axis in enumerate(self._space.axes):
            if index in self._uneven:
                values = axis.values(points[:, index])
                total += self._priors[axis.name].log_density(values)
                total += self._space.log_stretch(index, values)
            else:
                total -= np.log(axis.knots[-1] - axis.knots[0])
        return total

    def _coordinates(self, values: Mapping[str, Any], size: int) -> Floats:
        x = np.empty((size, self._axes))
        for index, axis in enumerate(self._space.axes):
            x[:, index] = axis.coordinates(np.asarray(values[axis.name], float))
        return np.clip(x, self._space.low, self._space.high)

    def _counts(self, values: Mapping[str, Any], totals: Floats) -> Floats:
        """The counts of every amplitude, for the `values` of the free norms."""
        counts = np.empty(totals.shape)
        with np.errstate(over="ignore"):
            for index, norm in enumerate(self._norms):
                counts[:, index] = totals[:, index] * values.get(norm.name, norm.bounds[0])
        return np.minimum(counts, _HOPELESS)

    def point_of(self, fit: Mapping[str, float]) -> Floats:
        """The point that has these values of the parameters and norms."""
        x = self._coordinates(fit, 1)
        counts = self._counts(fit, self._totals(x))[0, self._free]
        return np.append(x, np.sqrt(np.maximum(counts, 0.1)))

    def _fit_values(self, values: Mapping[str, Floats], size: int) -> tuple[Floats, Floats, Floats]:
        """Score `size` points that are given as the values of the free parameters, by name."""
        rows, totals = self._likelihood.terms_at(self._coordinates(values, size))
        counts = self._counts(values, totals)
        return self._likelihood.fit_terms(rows, counts, counts)

    def score_of_values(self, values: Mapping[str, Floats], size: int) -> Floats:
        return self._fit_values(values, size)[1]

    def states_of_values(self, values: Mapping[str, Floats], size: int) -> Floats:
        """The best levels of a fitted background."""
        return self._fit_values(values, size)[2]

    def log_prior_of_values(self, values: Mapping[str, Floats], size: int) -> Floats:
        """The prior's density in the parameters' values, and not in the sampler's coordinates."""
        x = self._coordinates(values, size)
        totals = self._totals(x)
        density = self._log_prior_of_counts(self._counts(values, totals)[:, self._free], totals)
        density += np.log(totals[:, self._free]).sum(axis=1) - np.log(self._ordered_share)
        for name in self._space.names:
            density += self._priors[name].log_density(values[name])
        return np.where(self._in_order(x), density, -np.inf)

    def norms_at(self, values: Mapping[str, Floats], shares: Floats) -> dict[str, Floats]:
        """The free norms at these `shares` of their priors, given the shapes' `values`."""
        totals = self._totals(self._coordinates(values, len(shares)))
        norms = self._counts_at(totals, shares) / totals[:, self._free]
        free = (self._norms[index] for index in self._free)
        return {it.name: np.clip(own, *it.bounds) for it, own in zip(free, norms.T, strict=True)}

    def _log_prior_of_counts(self, counts: Floats, totals: Floats) -> Floats:
        density = np.zeros(len(counts))
        for own, index in zip(counts.T, self._free, strict=True):
            total = totals[:, index]
            if prior := self._priors.get(self._norms[index].name):
                with np.errstate(over="ignore"):
                    density += prior.log_density(own / total) - np.log(total)
            else:
                (low, high), place = self._count_range(index, total), np.log1p(own)
                inside = (place >= low) & (place <= high)
                density += np.where(inside, -place - np.log(high - low + 1e-300), -np.inf)
        return density

    def _amplitudes(self, points: Floats, totals: Floats) -> Floats:
        counts = totals * [each.bounds[0] for each in self._norms]
        counts[:, self._free] = points[:, self._axes :] ** 2
        return np.minimum(counts, _HOPELESS)

    def values(self, points: Floats) -> dict[str, Floats]:
        """Every parameter and quantity at these points, by name."""
        mixture, x = self._likelihood.mixture, points[:, : self._axes]
        amplitudes = self._amplitudes(points, self._totals(x))
        names, amounts = (
            (it.name for it in mixture.quantities),
            mixture.measures(x, amplitudes).values,
        )
        return self._space.values(x) | dict(zip(names, amounts.T, strict=True))

    def __call__(self, points: Floats) -> tuple[Floats, Floats]:
        x, roots = points[:, : self._axes], points[:, self._axes :]
        allowed = ((x >= self._space.low) & (x <= self._space.high)).all(axis=1)
        allowed &= self._in_order(x) & (roots > 0).all(axis=1)
        log_prior, log_likelihood = np.full((2, len(points)), -np.inf)
        if not allowed.any():
            return log_prior, log_likelihood
        x, roots = x[allowed], roots[allowed]
        rows, totals = self._likelihood.terms_at(x)
        density = self._log_prior_of_axes(x) + np.log(2 * roots).sum(axis=1)
        log_prior[allowed] = density + self._log_prior_of_counts(roots**2, totals)
        amplitudes = self._amplitudes(points[allowed], totals)
        log_likelihood[allowed] = self._likelihood.fit_terms(rows, amplitudes, amplitudes)[1]
        if self._population is not None:
            log_likelihood[allowed] += self._population(self._space.values(x))
        return log_prior, log_likelihood
