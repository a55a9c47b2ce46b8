"""Cut an event list into the blocks of --blocks or --split, which are then fitted jointly."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from faintfit.arrays import Floats
from faintfit.data.in_time import parts_between, required_clock
from faintfit.data.observation import Observation
from faintfit.data.selection import select
from faintfit.engines.settings import Settings
from faintfit.errors import InputError
from faintfit.inference.variability.check import Examined, examine
from faintfit.models.model import Model
from faintfit.models.own_values import ALL_NORMS
from faintfit.results.findings import Findings
from faintfit.results.records import TimeBlock
from faintfit.stats.timing.clock import Clock


@dataclass(frozen=True, eq=False)
class Cut:
    """A `whole` event list, and the times that bound its blocks."""

    whole: Examined
    edges: Floats

    @property
    def parts(self) -> list[Observation]:
        observation = self.whole.selection.observation
        if len(self.edges) == 2:
            return [observation]
        return parts_between(observation, self.edges.tolist())

    def describe(self, result: Findings) -> tuple[TimeBlock, ...]:
        return tuple(
            TimeBlock(
                start=start,
                stop=stop,
                counts=used.counts,
                background_counts=used.background_counts,
                exposure=used.exposure,
            )
            for (start, stop), used in zip(
                pairwise(self.edges), result.inputs.observations, strict=True
            )
        )


def _edges_at(times: Sequence[float], clock: Clock, name: str) -> Floats:
    """Bound the blocks at the user's times. One that lies before TSTART counts from it."""
    first, last = clock.span
    inner = np.unique([each + clock.start * (each < clock.start) for each in times])
    edges = np.r_[first, inner, last]
    for start, stop in pairwise(edges.tolist()):
        if np.diff(clock.live_at([start, stop]))[0] < clock.frame:
            raise InputError(
                f"{name}: --split {start if stop == last else stop:.1f} leaves a block without a "
                f"frame of good time. Choose times from {first:.1f} to {last:.1f}, or from "
                f"{first - clock.start:.0f} to {last - clock.start:.0f} s after the start, with "
                "good time between each two."
            )
    return edges


def cut_in_time(observations: Sequence[Observation], settings: Settings) -> Cut | None:
    """Find the blocks that the settings ask for, if they ask for any."""
    if not (what := settings.cutting_option):
        return None
    if len(observations) > 1:
        raise InputError(
            f"{what}: cuts one event list, and {len(observations)} inputs were given. Fit each "
            "alone, or fit them together with flare or fading."
        )
    (observation,) = observations
    clock = required_clock(observation, what)
    whole = examine(select(observation, settings.band, settings.used_kappa), settings.most_blocks)
    assert whole is not None
    if settings.blocks:
        return Cut(whole, whole.edges)
    return Cut(whole, _edges_at(settings.split, clock, observation.name))


def with_own_norms(model: Model) -> Model:
    """Give each block its own norms, unless the model does so already."""
    return model if model.vary or model.constants else replace(model, vary=[ALL_NORMS])
