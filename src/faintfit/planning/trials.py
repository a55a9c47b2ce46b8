"""Simulated observations of one source, each fitted as a user would and judged by the goals."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from faintfit.data.observation import Observation
from faintfit.engines.settings import Settings
from faintfit.forward.expectation import Expectation
from faintfit.forward.grids import ModelOnResponse
from faintfit.inference.detection import excess_significance
from faintfit.inference.fitting import fit_observations, fold
from faintfit.models.model import Model
from faintfit.parallel import Progress, one_blas_thread
from faintfit.planning.goals import Detection, Goal, Outcome, Precision, Rejection

# For each end of an interval. Their noise, 4% of its length, is lost in the scatter between trials.
_SIMULATIONS = 150


@dataclass(frozen=True, eq=False)
class Trials:
    """Each trial has a number, which with the seed sets its random numbers."""

    expected: Expectation
    model: Model
    settings: Settings
    goals: Sequence[Goal]

    @property
    def tried(self) -> list[Model] | None:
        return [each.model for each in self.goals if isinstance(each, Rejection)] or None

    @property
    def needs_fits(self) -> bool:
        return not all(isinstance(each, Detection) for each in self.goals)

    @cached_property
    def _fit_settings(self) -> Settings:
        """Leave out the work that no goal depends on."""
        settings = replace(self.settings, contours=False, threads=1)
        if not any(isinstance(each, Precision) for each in self.goals):
            return replace(settings, errors="wilks")
        if settings.errors == "auto" and settings.level <= 0.9 and not self.tried:
            return replace(settings, simulations=_SIMULATIONS)
        return settings

    def observe(self, exposure: float, number: int) -> Observation:
        """Draw an observation, whose background is off by as much as the fit allows for."""
        rng = np.random.default_rng([self.settings.seed, number])
        scale_error = math.exp(self.settings.bkg_systematic * rng.normal())
        longer = exposure / self.expected.observation.exposure
        return self.expected.observe(rng.poisson, longer, scale_error)

    @one_blas_thread()
    def run(self, planned: Sequence[tuple[float, int]]) -> list[list[Outcome]]:
        """Return each goal's outcome in each trial, which is given by its exposure and number."""
        observations, settings = (self.observe(*each) for each in planned), self._fit_settings
        if self.needs_fits:
            results = (
                fit_observations([each], self.model, self.tried, settings, Progress())
                for each in observations
            )
            return [[goal.judge(result) for goal in self.goals] for result in results]
        shared = ModelOnResponse(self.expected.observation.response, self.model)
        foldings = (fold(each, self.model, settings, lambda *_: shared) for each in observations)
        return [
            [it.judge_excess(found) for it in self.goals if isinstance(it, Detection)]
            for found in map(excess_significance, foldings)
        ]
