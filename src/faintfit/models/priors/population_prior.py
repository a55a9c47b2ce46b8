"""The prior that `faintfit population` has learned, as a fit of a new source uses it."""

import math
import os
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from faintfit.arrays import Floats
from faintfit.errors import InputError
from faintfit.files import PathLike
from faintfit.formats.text.population_file import read_population
from faintfit.models.parameter_set import ParameterSet
from faintfit.models.priors.notation import priors_in_use
from faintfit.models.priors.population_axis import PopulationAxis

# From the parameters' values to the logarithm of a prior over the default one.
LogRatio = Callable[[Mapping[str, Any]], Floats]
_DRAWS = 2**14  # that normalise the prior
_POINTS_AT_ONCE = 2048


@dataclass(frozen=True, eq=False)
class PopulationPrior:
    """A density in the coordinates of the `axes`: `even`, plus Gaussians."""

    path: str
    class_name: str
    expression: str
    axes: tuple[PopulationAxis, ...]
    medians: Mapping[str, float]
    even: float
    weights: Floats
    means: Floats
    roots: Floats  # Cholesky's, of the covariances

    def __str__(self) -> str:
        return self.path + (f" (class {self.class_name})" if self.class_name else "")

    def _log_density(self, points: Floats) -> Floats:
        whitening, size = np.linalg.inv(self.roots), len(self.axes)
        heights = self.weights * np.linalg.det(whitening) / (2 * math.pi) ** (size / 2)
        shifts, density = np.einsum("gab,gb->ga", whitening, self.means), []
        for block in np.array_split(points, 1 + len(points) // _POINTS_AT_ONCE):
            away = (block @ whitening.reshape(-1, size).T).reshape(len(block), -1, size) - shifts
            squares = np.minimum(np.einsum("pga,pga->pg", away, away), 200.0)
            density.append(np.exp(-squares / 2) @ heights)
        return np.asarray(np.log(np.concatenate(density) + self.even))

    def check(self, expression: str, parameters: ParameterSet) -> None:
        """Refuse a model that this prior does not describe."""
        if expression != self.expression:
            raise InputError(
                f"{self.path}: is a population of {self.expression}, not of {expression}. "
                "Fit the same model."
            )
        for axis in self.axes:
            low, high = parameters.all[axis.name].bounds
            if low < axis.range[0] or high > axis.range[1]:
                raise InputError(
                    f"{self.path}: knows {axis.name} only from {axis.range[0]:g} to "
                    f"{axis.range[1]:g}. Keep it there, with --range."
                )
        if not any(axis.name in parameters.searched for axis in self.axes):
            names = " and ".join(axis.name for axis in self.axes)
            raise InputError(f"{self.path}: is a prior on {names}, which this fit holds. Free one.")

    def log_ratio(self, parameters: ParameterSet) -> LogRatio:
        """The log of this prior over the default for `parameters`, whose mean ratio is 1."""
        from scipy.stats import qmc

        defaults = priors_in_use(parameters, {})

        def unscaled(values: Mapping[str, Any]) -> Floats:
            own = np.broadcast_arrays(*(np.asarray(values[it.name], float) for it in self.axes))
            points = [axis.coordinates(it).ravel() for axis, it in zip(self.axes, own, strict=True)]
            total = self._log_density(np.column_stack(points)).reshape(own[0].shape)
            for axis, each in zip(self.axes, own, strict=True):
                if prior := defaults.get(axis.name):
                    total -= axis.log_stretch(each) + prior.log_density(each.clip(*prior.bounds))
            return total

        shares = qmc.Sobol(len(defaults), seed=0).random(_DRAWS).T
        drawn = {
            name: it.quantile(own) for (name, it), own in zip(defaults.items(), shares, strict=True)
        }
        in_order = np.ones(_DRAWS, bool)
        for lower, upper in parameters.orders:
            in_order &= drawn[lower] <= drawn[upper]
        log_mean = math.log(np.exp(unscaled(parameters.completed(drawn)))[in_order].mean())
        return lambda values: unscaled(values) - log_mean


def read_population_prior(path: PathLike, class_name: str | None) -> PopulationPrior:
    """Read one class's prior from the folder of a population, or from its JSON file."""
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"population_prior: {path!r} is no file. Give a population's folder.")
    stored = read_population(Path(path))
    try:
        classes = {each["name"]: each for each in stored["classes"]}
        if (name := class_name or "") not in classes:
            known = ", ".join(map(repr, classes))
            remedy = f"Give --population-class one of {known}"
            raise InputError(
                f"{path}: has no classes. Leave out --population-class."
                if stored["by"] is None
                else f"{path}: has a prior for each class of {stored['by']}. {remedy}."
            )
        prior, spreads = classes[name]["prior"], classes[name]["flexible"]["parameters"]
        return PopulationPrior(
            path=os.fspath(path),
            class_name=name,
            expression=stored["model"],
            axes=tuple(
                PopulationAxis(key, it["unit"], tuple(it["range"]), it["log_offset"])
                for key, it in stored["coordinates"].items()
            ),
            medians={key: float(it["median"]["value"]) for key, it in spreads.items()},
            even=float(prior["even"]),
            weights=np.array(prior["weights"], float),
            means=np.array(prior["means"], float),
            roots=np.linalg.cholesky(np.array(prior["covariances"], float)),
        )
    except InputError:
        raise
    except (KeyError, TypeError, ValueError, AttributeError) as error:
        raise InputError(
            f"{path}: is damaged ({error} is missing or malformed). "
            "Run `faintfit population` again."
        ) from None
