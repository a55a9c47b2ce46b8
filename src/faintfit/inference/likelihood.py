"""`Likelihood`: the function that `fit` maximises, for other samplers and a user's own plots."""

import math
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import cached_property, partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from faintfit.arrays import Floats
from faintfit.engines.choice import check_models
from faintfit.engines.general.solution import search
from faintfit.engines.general.target import MixtureTarget
from faintfit.engines.levels import at_levels
from faintfit.engines.no_source import score_offset
from faintfit.errors import InputError
from faintfit.inference.checks.cautions import about_the_inputs
from faintfit.inference.fitting import Observations, checked_model, fold
from faintfit.inference.keywords import settings_for, takes_fit_options
from faintfit.models.flux import Fluxes
from faintfit.models.model import Model
from faintfit.models.priors.ordered import OrderedPriors
from faintfit.parallel import one_blas_thread
from faintfit.wording import with_keywords

_NUMBERS_AT_ONCE = 300_000  # points times cells, which then stay in cache
Points = ArrayLike | Mapping[str, ArrayLike]


class Likelihood:
    """The log likelihood of a model for some observations, as a function of the free parameters.

    A point has a value for each of `names`, in that order or as a mapping. An array of points has
    those along its last axis, and is far quicker than one call for each. The value is a result's
    `log_likelihood`, with a fitted background at its best. It is −∞ beyond the `bounds`.

    Attributes:
        names: The free parameters, with the norms last.
        bounds: The lowest and highest value of each.
        counts: The observed counts in the channels that are used, one spectrum after another.
        energies: The lower and upper end of each of those channels, in keV.
        warnings: What a fit would say of the inputs.

    >>> likelihood = faintfit.Likelihood(faintfit.example_spectrum(), faintfit.Model("diskbb"))
    >>> likelihood.names
    ('Tin', 'nH', 'norm')
    >>> likelihood([[0.9, 0.0, 0.001], [0.9, -1.0, 0.001]]).shape
    (2,)
    """

    @takes_fit_options("band", "kappa", "background", "bkg_systematic", "priors", "nh_prior")
    @one_blas_thread()
    def __init__(
        self, observations: Observations, model: Model | None = None, **options: Any
    ) -> None:
        """Fold the model, and check its tables against exact folding at the best fit.

        Args:
            observations: As for `fit`.
            model: As for `fit`.
            options: Those of `fit` that change the likelihood or the prior.
        """
        model = checked_model(model)
        settings = settings_for(model, {**options, "errors": "posterior"})
        check_models(model, None, settings)
        self._folding = folding = fold(observations, model, settings)
        self._given = [each.observation for each in folding.selections], model, options
        parameters = folding.parameters
        settings.check_priors([parameters])
        found = search(folding, Fluxes(model, folding.band), replace(settings, distance=1.0))
        self._likelihood = found.search.likelihood.for_sampling()
        self._offset = score_offset(folding) + found.table_error
        self._priors = settings.priors_of(parameters)
        self._target = MixtureTarget(self._likelihood, self._priors)
        self.names: tuple[str, ...] = (*parameters.searched, *parameters.free_norms)
        self.bounds = tuple(
            (0.0, math.inf)
            if name in parameters.norms and parameters.is_unbounded(name)
            else parameters.all[name].bounds
            for name in self.names
        )
        self.counts = folding.counts.copy()
        self.energies = np.vstack([np.c_[it.energy_lo, it.energy_hi] for it in folding.selections])
        warnings = about_the_inputs(folding, replace(settings, flux_band=folding.band))
        self.warnings = tuple(dict.fromkeys(map(with_keywords, warnings)))

    def __reduce__(self) -> tuple[Any, ...]:
        observations, model, options = self._given
        return partial(Likelihood, **options), (observations, model)

    def __repr__(self) -> str:
        return f"<Likelihood of {self._folding.model.expression} in {', '.join(self.names)}>"

    def _as_array(self, points: Points) -> Floats:
        try:
            if isinstance(points, Mapping):
                points = np.stack(np.broadcast_arrays(*(points[it] for it in self.names)), axis=-1)
            array = np.atleast_1d(np.asarray(points, float))
        except (KeyError, TypeError, ValueError):
            array = np.zeros(len(self.names) + 1)
        if array.shape[-1] != len(self.names):
            raise InputError(
                f"point: is not {len(self.names)} numbers. Give {', '.join(self.names)}, in that "
                "order along the last axis, or by name."
            )
        return array

    def _named(self, rows: Floats) -> dict[str, Floats]:
        return dict(zip(self.names, rows.T, strict=True))

    def _inside(self, rows: Floats) -> Any:
        low, high = np.reshape(self.bounds, (-1, 2)).T
        return (np.isfinite(rows) & (rows >= low) & (rows <= high)).all(axis=1)

    def _each(self, function: Callable[[dict[str, Floats], int], Floats], points: Points) -> Any:
        """A logarithm at one point or many, which is −∞ beyond the bounds."""
        array = self._as_array(points)
        rows = array.reshape(math.prod(array.shape[:-1]), len(self.names))
        found, inside = np.full(len(rows), -np.inf), np.flatnonzero(self._inside(rows))
        step = max(_NUMBERS_AT_ONCE // len(self._likelihood.mixture.channels), 16)
        for some in (inside[first : first + step] for first in range(0, len(inside), step)):
            found[some] = function(self._named(rows[some]), len(some))
        return found.reshape(array.shape[:-1]) if array.ndim > 1 else float(found[0])

    def __call__(self, points: Points) -> Any:
        """The log likelihood at one point, or at each of an array of them."""
        return self._each(self._target.score_of_values, points) + self._offset

    def log_prior(self, points: Points) -> Any:
        """The log of the prior that `errors="posterior"` uses, as a density in the parameters."""
        return self._each(self._target.log_prior_of_values, points)

    @cached_property
    def _ordered_priors(self) -> OrderedPriors:
        return OrderedPriors(self._priors, self._folding.parameters.orders)

    def prior_transform(self, cube: ArrayLike) -> Floats:
        """Turn points of the unit cube into points of that prior, as nested samplers need."""
        array = self._as_array(cube)
        if not ((array >= 0) & (array <= 1)).all():
            raise InputError("cube: has a value outside 0 to 1. Give points of the unit cube.")
        rows = array.reshape(math.prod(array.shape[:-1]), len(self.names))
        shares, searched = self._named(rows), self._folding.parameters.searched
        values = self._ordered_priors.quantiles({name: shares[name] for name in searched})
        values |= self._target.norms_at(values, rows[:, len(searched) :])
        return np.array([values[name] for name in self.names]).T.reshape(array.shape)

    def predict(self, points: Points) -> Floats:
        """The expected counts of source and background in each channel, at one point or many."""
        array, folding, parameters = self._as_array(points), self._folding, self._folding.parameters
        rows = array.reshape(math.prod(array.shape[:-1]), len(self.names))
        if not self._inside(rows).all():
            raise InputError("point: lies beyond the bounds. Widen them with --range.")
        found = np.empty((len(rows), len(self.counts)))
        for row, counts in zip(rows, found, strict=True):
            given = parameters.lowest | dict(zip(self.names, row.tolist(), strict=True))
            values = parameters.with_ties(given)
            counts[:] = (folding.norms(values) * folding.predict(values)).sum(axis=0)
            state = self._target.states_of_values(self._named(row[None]), 1)[0]
            counts += at_levels(folding, state).background
        return found.reshape(*array.shape[:-1], len(self.counts))
