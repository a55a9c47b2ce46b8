"""The prior and the likelihood of any model, as the sampler takes them."""

from collections.abc import Mapping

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
        roots = np.empty((size, len(self._free)))
        totals = self._likelihood.mixture.folded(x, None, False)[1]
        for place, index in enumerate(self._free):
            shares = rng.random(size)
            if prior := self._priors.get(self._norms[index].name):
                roots[:, place] = np.sqrt(prior.quantile(shares)) * np.sqrt(totals[:, index])
            else:
                low, high = self._count_range(index, totals[:, index])
                roots[:, place] = np.sqrt(np.expm1(low + (high - low) * shares))
        return np.hstack([x, roots])

    def redraw(
        self, points: Floats, which: Mask, rng: np.random.Generator
    ) -> tuple[Floats, Floats]:
        """Draw shapes from their priors, and counts evenly in ln(N + 1), up to all that are seen."""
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

    def point_of(self, fit: Mapping[str, float]) -> Floats:
        """The point that has these values of the parameters and norms."""
        x = [float(axis.coordinates(np.array(fit[axis.name]))) for axis in self._space.axes]
        inside = np.clip(x, self._space.low, self._space.high)
        totals = self._likelihood.mixture.folded(inside[None], None, False)[1][0]
        sizes = [fit[self._norms[index].name] * totals[index] for index in self._free]
        return np.append(inside, np.sqrt(np.maximum(sizes, 0.1)))

    def _amplitudes(self, points: Floats, totals: Floats) -> Floats:
        counts = totals * [each.bounds[0] for each in self._norms]
        counts[:, self._free] = points[:, self._axes :] ** 2
        return np.minimum(counts, _HOPELESS)

    def values(self, points: Floats) -> dict[str, Floats]:
        """Every parameter and quantity at these points, by name."""
        mixture, x = self._likelihood.mixture, points[:, : self._axes]
        amplitudes = self._amplitudes(points, mixture.folded(x, None, False)[1])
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
        for root, index in zip(roots.T, self._free, strict=True):
            total = totals[:, index]
            if prior := self._priors.get(self._norms[index].name):
                with np.errstate(over="ignore"):
                    density += prior.log_density(np.square(root / np.sqrt(total))) - np.log(total)
            else:
                (low, high), place = self._count_range(index, total), np.log1p(root**2)
                inside = (place >= low) & (place <= high)
                density += np.where(inside, -place - np.log(high - low + 1e-300), -np.inf)
        log_prior[allowed] = density
        amplitudes = self._amplitudes(points[allowed], totals)
        log_likelihood[allowed] = self._likelihood.score_of(rows, amplitudes)
        if self._population is not None:
            log_likelihood[allowed] += self._population(self._space.values(x))
        return log_prior, log_likelihood
