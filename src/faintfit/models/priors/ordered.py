"""Draws from the priors of parameters that must stay in order, without rejecting any.

The joint prior is the product of the single ones, cut to where the orders hold. Along a chain, each
parameter is drawn given the one before it, weighted by the room that it leaves to those after it.
"""

from collections.abc import Collection, Mapping

import numpy as np

from faintfit.arrays import Floats
from faintfit.errors import InputError
from faintfit.models.priors.notation import BoundedPrior

_SHARES = np.linspace(0.0, 1.0, 4001)


class OrderedPriors:
    """The `priors` by name, where each pair of `orders` names a lower and an upper parameter."""

    def __init__(
        self, priors: Mapping[str, BoundedPrior], orders: Collection[tuple[str, str]]
    ) -> None:
        self._priors, self._orders = priors, orders
        # Each ordered parameter's values at `_SHARES`, and its cumulative weight there.
        self._tables: dict[str, tuple[Floats, Floats]] = {}
        self._after: dict[str, str | None] = {}  # in the order of drawing
        for name in (each for pair in orders for each in pair):
            if name not in self._after:
                self._weigh(name, None)

    def _weigh(self, name: str, after: str | None) -> None:
        if name in self._after:
            raise InputError(
                f"prior: {name} is ordered between shared parameters in several spectra, which no "
                "transform can follow. Use log_prior, or keep them apart with ranges."
            )
        self._after[name] = after
        values, weights = self._priors[name].quantile(_SHARES), np.ones(len(_SHARES))
        for pair in (each for each in self._orders if name in each and after not in each):
            other = pair[pair[0] == name]
            self._weigh(other, name)
            low, high = self._room(other, values)
            weights *= high - low
        self._tables[name] = values, np.append(0.0, np.cumsum(weights[1:] + weights[:-1]))

    def _room(self, name: str, before: Floats) -> tuple[Floats | float, Floats | float]:
        """The stretch of its cumulative weight that a parameter may take, after `before`."""
        values, cumulative = self._tables[name]
        edge = np.interp(before, values, cumulative)
        return (edge, cumulative[-1]) if (self._after[name], name) in self._orders else (0.0, edge)

    def quantiles(self, shares: Mapping[str, Floats]) -> dict[str, Floats]:
        """Values that follow the joint prior if the parameters' `shares` are uniform in 0 to 1."""
        found = {name: self._priors[name].quantile(it) for name, it in shares.items()}
        for name, after in self._after.items():
            cumulative = self._tables[name][1]
            low, high = (0.0, cumulative[-1]) if after is None else self._room(name, found[after])
            own = np.interp(low + shares[name] * (high - low), cumulative, _SHARES)
            found[name] = self._priors[name].quantile(own)
            if after is not None:  # the table is not exact
                keep = np.maximum if (after, name) in self._orders else np.minimum
                found[name] = keep(found[name], found[after])
        return found
