"""The check of whether a source is steady, which every fit to an event list gets."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from faintfit.arrays import Floats
from faintfit.data.in_time import arrivals_of
from faintfit.data.selection import Selection
from faintfit.formats.missions import canonical
from faintfit.results.records import Peak, Variability
from faintfit.stats.timing.arrivals import Arrivals
from faintfit.stats.timing.blocks import MOST_BLOCKS, find_blocks
from faintfit.stats.timing.chances import (
    FALSE_ALARMS,
    FEWEST_PHOTONS,
    NO_DEPARTURE,
    Departure,
    departures,
)
from faintfit.stats.timing.dither import period_followed

# Seconds, by the Chandra X-ray Center's page on dither. ACIS has had the longer two since 2022.
_DITHER_PERIODS = {"ACIS": (707.1, 1000.0, 1414.2, 2000.0), "HRC": (768.0, 1087.0)}
_DITHER_CYCLES = 4  # A change that lasts longer has another cause.
_SNAPSHOT_GAP = 600.0  # seconds. After a longer gap Swift has been pointed anew.
_MUCH_BACKGROUND = 0.05  # of the counts
_AFTERGLOW_FRAMES, _AFTERGLOW_COUNTS = 20, 12


@dataclass(frozen=True, eq=False)
class Examined:
    """One event list's photons, with their clearest change and their clearest brightening."""

    selection: Selection
    arrivals: Arrivals
    change: Departure
    burst: Departure
    most_blocks: int | None

    @property
    def varies(self) -> bool:
        return self.change.p_value < FALSE_ALARMS

    @cached_property
    def edges(self) -> Floats:
        """The times that bound its blocks."""
        if not self.varies:
            return np.array(self.arrivals.on.clock.span)
        return find_blocks(self.arrivals, self.most_blocks or MOST_BLOCKS)

    def net_rates(self, edges: Floats) -> Floats:
        """Return the source's counts a second between these times."""
        net = self.arrivals.on.counts(edges) - self.arrivals.background(edges)[0]
        return net / np.maximum(np.diff(self.arrivals.on.clock.live_at(edges)), 1e-300)

    @cached_property
    def peak(self) -> Peak | None:
        """The brightest of several blocks."""
        if len(self.edges) < 3:
            return None
        rates, mean = self.net_rates(self.edges), self.net_rates(self.edges[[0, -1]])[0]
        index = int(rates.argmax())
        return Peak(
            start=self.edges[index],
            stop=self.edges[index + 1],
            counts=self.arrivals.on.counts(self.edges)[index],
            net_rate=rates[index],
            ratio=rates[index] / mean if mean > 0 else None,
        )

    @cached_property
    def possible_cause(self) -> str | None:
        """What in the instrument could have made the change."""
        observation, on = self.selection.observation, self.arrivals.on
        telescope, camera = canonical(observation.telescope, observation.instrument)
        if not self.varies:
            return None
        if observation.photons and observation.photons.is_scan:
            return "the scan, which carries a source through the field"
        is_much = self.selection.background.sum() > _MUCH_BACKGROUND * len(on)
        if is_much and self.arrivals.off is None:
            return "the background, which was not measured at the same time"
        if telescope == "CHANDRA":
            periods = _DITHER_PERIODS["HRC" if camera.startswith("HRC") else "ACIS"]
            lasting = min(
                np.ptp(on.time[self.change.first : self.change.stop]), *np.diff(self.edges)
            )
            slow_enough = [each for each in periods if lasting < _DITHER_CYCLES * each]
            if period := period_followed(on.time, on.clock, slow_enough):
                return (
                    "dither over a chip's edge or a bad column, since the counts follow its period "
                    f"of {period:.0f} s"
                )
            peak = self.peak
            is_short = peak and peak.stop - peak.start < _AFTERGLOW_FRAMES * on.clock.frame
            if peak and is_short and peak.counts <= _AFTERGLOW_COUNTS:
                return "a cosmic ray's afterglow, if the photons lie in one pixel of the chip"
        gaps = on.clock.stretches[1:, 0] - on.clock.stretches[:-1, 1]
        if telescope == "SWIFT" and (gaps > _SNAPSHOT_GAP).any():
            return "bad columns, which hide another part of a source in each snapshot"
        if telescope == "NUSTAR":
            return "the drift of the image over a gap between the detectors"
        return None


def examine(selection: Selection, most_blocks: int | None = None) -> Examined | None:
    """Scan a selection's photons for changes. Returns None if they have no times."""
    if (arrivals := arrivals_of(selection := selection.whole)) is None:
        return None
    is_enough = len(arrivals.on) >= FEWEST_PHOTONS
    found = departures(arrivals.tallies()) if is_enough else (NO_DEPARTURE, NO_DEPARTURE)
    return Examined(selection, arrivals, *found, most_blocks)


def least_of(departure: Departure, tries: int) -> float:
    """Return the ln p of the clearest of so many independent departures."""
    if departure.log_p < -20 or departure.log_p == 0:
        return min(departure.log_p + math.log(tries), 0.0)
    return math.log(-math.expm1(tries * math.log1p(-departure.p_value)))


def clearest(examined: Sequence[Examined]) -> Examined:
    return min(examined, key=lambda each: each.change.log_p)


def describe(examined: Sequence[Examined], model_p_value: float | None) -> Variability:
    """Make the record of the check. Of several lists, it describes the one that varies most."""
    found = clearest(examined)
    return Variability(
        p_value=math.exp(least_of(found.change, len(examined))),
        n_blocks=len(found.edges) - 1,
        peak=found.peak,
        possible_cause=found.possible_cause,
        model_p_value=model_p_value,
    )
