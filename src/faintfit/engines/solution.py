"""The interface that every search gives. Errors, checks and results see a fit only through this."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Iterable, Mapping
from functools import cached_property
from itertools import product
from typing import Any, Protocol, TypeVar

import numpy as np

from faintfit.arrays import Floats, Ints
from faintfit.engines.anchors import Anchors
from faintfit.engines.axes import Axis
from faintfit.engines.quantities import Intervals, Pieces
from faintfit.engines.repeats import Repeats
from faintfit.engines.settings import Settings
from faintfit.flags import Caution
from faintfit.forward.folding import Folding
from faintfit.models.flux import Fluxes
from faintfit.parallel import Progress
from faintfit.results.records import ConfidenceRegion, MonteCarloErrors, PosteriorSummary, Profile

# Every parameter and amount by name. An amount of one of several terms ends in the term's number.
Fit = Mapping[str, float]
# Quantities as (points, quantities), from the values of all parameters at those points.
Measure = Callable[[Mapping[str, Any]], Floats]
Record_co = TypeVar("Record_co", covariant=True)


class Errors(Protocol[Record_co]):
    """One kind of errors: its intervals, its record in a result, and its warnings."""

    def intervals(self, level: float) -> dict[str, Pieces]: ...

    def describe(self) -> Record_co: ...

    def cautions(self) -> Iterable[Caution]: ...


class Solution(ABC):
    """The best fit, and the likelihood around it."""

    folding: Folding
    fluxes: Fluxes
    settings: Settings
    edges: Ints | None  # of the bins, if the statistic uses any

    @property
    @abstractmethod
    def axes(self) -> tuple[Axis, ...]:
        """The axis of each parameter that was searched, and perhaps of some that are held."""

    @property
    @abstractmethod
    def best(self) -> Fit: ...

    @property
    @abstractmethod
    def score(self) -> float:
        """The statistic at the best fit, in units of log likelihood, but for a constant."""

    @abstractmethod
    def log_likelihood(self) -> float | None:
        """The Poisson log likelihood with ln n!, or None if the statistic is no likelihood."""

    @abstractmethod
    def intervals(self) -> Intervals:
        """The `profile` and `projected` intervals of each searched parameter and each amount."""

    @abstractmethod
    def maxima(self) -> list[Fit]:
        """The distinct maxima inside the 99% region, best first, each with its `two_delta_L`."""

    @abstractmethod
    def regions(self) -> list[ConfidenceRegion]: ...

    @abstractmethod
    def extent(self, measure: Measure, root: float) -> tuple[Floats, Floats]:
        """The least and most of each quantity, over the models whose 2ΔL is below `root`²."""

    @abstractmethod
    def is_rough(self) -> bool:
        """Whether the intervals could not be found to their usual precision."""

    @abstractmethod
    def repeats(self, size: int) -> Repeats:
        """The refits for so many data sets that are simulated from the best fit."""

    @abstractmethod
    def anchors(self, level: float, amounts: Collection[str] | None = None) -> Anchors:
        """The anchors that calibrate the parameters and all or the named amounts to `level`."""

    @abstractmethod
    def mixture_likelihood(self) -> Any:
        """The likelihood as a `MixtureLikelihood`, which can be evaluated at any points."""

    def monte_carlo(self, progress: Progress) -> Errors[MonteCarloErrors]:
        """The paper's errors. `check_searchable` refuses the models whose search has none."""
        raise NotImplementedError

    def summed_posterior(self) -> Errors[PosteriorSummary] | None:
        """The posterior as a sum over a grid, or None if it has to be sampled."""
        return None

    @property
    def fitted(self) -> Folding:
        """The `folding` with the best fit's background."""
        return self.folding

    @property
    def predicted(self) -> Floats:
        """The best fit's counts in every channel, with the background."""
        return self.source + self.fitted.background

    def profiles(self) -> list[Profile]:
        """Each parameter's profile, if the regions alone would not show it."""
        return []

    def drops_without_terms(self) -> Mapping[str, float]:
        """The 2ΔL of the best fit without each of several terms, by the name of its norm."""
        return {}

    def ordinary_fit(self) -> Fit | None:
        """The best fit without a cold plasma, if the best fit has one that is mostly hidden."""
        return None

    @property
    def degrees(self) -> int:
        return max(sum(axis.free for axis in self.axes), 1)

    def term_sources_at(self, values: Fit) -> Floats:
        """Each term's best counts, spread over the channels as the shapes of `values` have it."""
        shapes = self.folding.predict(values)
        if self.folding.parameters.copies:
            shapes *= self.folding.norms(self.best)
        counts = np.array([self.best[f"n_src{term.number}"] for term in self.folding.model.terms])
        return shapes * (counts / np.maximum(shapes.sum(axis=1), 1e-300))[:, None]

    @cached_property
    def term_sources(self) -> Floats:
        return self.term_sources_at(self.best)

    @cached_property
    def source(self) -> Floats:
        """The best fit's source counts in every channel, folded exactly."""
        return self.term_sources.sum(axis=0)

    @cached_property
    def shapeless(self) -> set[str]:
        """The parameters that act only on terms without counts, so that any value is as good."""
        parameters, terms = self.folding.parameters, self.folding.model.terms
        shaping, shapes = set(), set()
        for term, spectrum in product(terms, range(len(self.folding.selections))):
            names = {parameters.name_in(name, spectrum) for name in term.names}
            shapes |= {name for name in names if parameters.all[name].held is None}
            if self.best[parameters.name_in(term.norm, spectrum)] > 0:
                shaping |= set(map(parameters.leader, names))
        return {name for name in shapes if parameters.leader(name) not in shaping}
