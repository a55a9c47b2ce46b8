"""A source that shows in a short burst, and is lost in the whole exposure."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from faintfit.data.in_time import clock_of, part_between
from faintfit.data.observation import Observation
from faintfit.forward.folding import Folding
from faintfit.inference.detection import SECURE_SIGMA, excess_significance
from faintfit.inference.variability.check import Examined, least_of
from faintfit.models.derived import FLUENCE_UNIT, FLUX_UNIT
from faintfit.results.findings import Findings
from faintfit.results.records import Estimate, Significance, Transient
from faintfit.stats.counting import chance_and_sigma, significance
from faintfit.stats.timing.blocks import burst_ends
from faintfit.stats.timing.chances import FALSE_ALARMS

_LEAST_OWN_SIGMA = 2.0  # of the burst's counts over the background region's, before any search


@dataclass(frozen=True)
class Burst:
    """A brightening between two mission times. Its `significance` allows for the search."""

    start: float
    stop: float
    counts: int
    background: float
    exposure: float
    significance: Significance
    whole: Significance  # of the total counts

    @property
    def is_secure(self) -> bool:
        return self.significance.sigma >= SECURE_SIGMA

    def alone(self, observations: Sequence[Observation]) -> list[Observation] | None:
        """Keep the burst's photons, but the whole exposures, so that fluxes are still means.

        Returns None unless every observation was made during the burst.
        """
        clocks = map(clock_of, observations)
        if not all(clock and clock.share_between(self.start, self.stop) for clock in clocks):
            return None
        parts = [part_between(each, self.start, self.stop) for each in observations]
        to_mean = sum(it.exposure for it in observations) / sum(it.exposure for it in parts)
        return [replace(each, exposure=each.exposure * to_mean) for each in parts]

    def describe(self, result: Findings, is_fitted_alone: bool) -> Transient:
        """Make the record. A fit of the burst alone also gives its flux and its fluence."""
        flux = fluence = None
        if is_fitted_alone:
            mean = (
                result.assumed_spectrum.amounts["flux"] if result.assumed_spectrum else result.flux
            )
            seen = sum(each.origin["exposure"] for each in result.inputs.observations)
            factor = (result.exposure or 0.0) / seen
            flux = _scaled(mean, factor, FLUX_UNIT)
            fluence = _scaled(mean, factor * (self.stop - self.start), FLUENCE_UNIT)
        return Transient(
            start=self.start,
            stop=self.stop,
            exposure=self.exposure,
            counts=self.counts,
            background_counts=self.background,
            significance=self.significance,
            whole_significance=self.whole,
            flux=flux,
            fluence=fluence,
        )


def _scaled(estimate: Estimate, factor: float, unit: str) -> Estimate:
    ends = {kind: (factor * low, factor * high) for kind, (low, high) in estimate.intervals.items()}
    return Estimate(estimate.value and factor * estimate.value, unit, ends)


def find_burst(folding: Folding, examined: Sequence[Examined]) -> Burst | None:
    """Find a burst of a source whose total counts, those of `folding`, are not significant."""
    found = min(examined, key=lambda each: each.burst.log_p)
    p_value, sigma = chance_and_sigma(least_of(found.burst, len(examined)))
    if p_value >= FALSE_ALARMS or (whole := excess_significance(folding)) is None:
        return None
    if whole.sigma >= SECURE_SIGMA:
        return None
    start, stop = burst_ends(found.arrivals, found.burst)
    part, channels = (
        part_between(found.selection.observation, start, stop),
        found.selection.channels,
    )
    assert part.background is not None
    counts, scale = int(part.counts[channels].sum()), part.background.scale[channels]
    background = float(part.background.counts[channels] @ scale)
    own_scale = 0.0 if part.background.known else float(np.mean(scale))
    # A region that lost its light for the rest of the time has no source.
    if significance(counts, background, own_scale)[1] < _LEAST_OWN_SIGMA:
        return None
    after_search = Significance(sigma=sigma, p_value=p_value)
    return Burst(start, stop, counts, background, part.exposure, after_search, whole)
