"""Simulated repeats of an observation. Each search refits them in its own way."""

import zlib
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from faintfit.arrays import Floats, Ints
from faintfit.data.background_error import background_noise
from faintfit.data.smoothing import instrument_kappa
from faintfit.forward.folding import Folding
from faintfit.forward.term_spectra import GroupedChannels, Values
from faintfit.forward.timed_cells import Cells, TimedCells
from faintfit.stats.statistics import rebin

_FEWEST, _BACKGROUNDS = 32, 512
_MOST_MERGED = 8
POSTERIOR_SAMPLES = 1000
# Each use of random numbers has its own stream, so that asking for one changes no other.
STREAMS = {
    "calibration": 1,
    "mc": 3,
    "goodness": 4,
    "background": 5,
    "posterior": 6,
    "no source": 7,
    "extra term": 8,
}


def _checksum(folding: Folding) -> int:
    return zlib.crc32(folding.counts.astype("<i8").tobytes())


def own_seed(folding: Folding, seed: int) -> int:
    """A seed for this source alone: with one for all, a catalogue's errors would add up."""
    return seed << 32 | _checksum(folding)


def posterior_rng(folding: Folding, seed: int) -> np.random.Generator:
    """The posterior's stream, which is likewise this source's alone."""
    return np.random.default_rng([seed, STREAMS["posterior"], _checksum(folding)])


def backgrounds_for(folding: Folding, size: int) -> int:
    """How many redrawn backgrounds so many simulations need: few, if their noise adds little."""
    if any(each.systematic for each in folding.selections):
        return size
    return min(max(round(2 * size * background_noise(folding.selections)), _FEWEST), size)


def merged_edges(folding: Folding) -> Ints:
    """The edges of groups of channels that are no wider than a third of the energy resolution.

    A response cannot tell such channels apart, and merging them makes simulations much faster.
    """
    edges = [folding.walls]
    for selection, begin in zip(folding.selections, folding.offsets, strict=False):
        lo, hi = selection.energy_lo, selection.energy_hi
        widest = (
            instrument_kappa(selection.observation.telescope) * np.sqrt(np.maximum(hi, 1e-3)) / 3
        )
        filled = np.cumsum(np.clip((hi - lo) / widest, 1 / _MOST_MERGED, 1.0))
        edges.append(begin + np.flatnonzero(np.diff(np.floor(filled), prepend=-1)))
    return np.unique(np.concatenate(edges))


@dataclass(frozen=True, eq=False)
class Simulated:
    """Data sets, one in each row, and the background with which each is to be fitted."""

    counts: Floats
    backgrounds: Floats


class Redraws:
    """Draws repeats of an observation on a true `background`, by default in its `merged_edges`.

    Each simulated data set is fitted with its own redrawn and resmoothed background, so the
    background's uncertainty is in whatever is measured on them. A fit in time is
    simulated between each spectrum's `time_edges` too.
    """

    def __init__(
        self,
        folding: Folding,
        background: Floats,
        seed: int,
        size: int,
        edges: Ints | None = None,
        time_edges: Sequence[Floats] | None = None,
    ) -> None:
        self._seed, self.edges = seed, merged_edges(folding) if edges is None else edges
        self._folding, self._time_edges = folding, time_edges
        self._timed = self._timed_cells(folding) if time_edges else None
        self.background = self.binned_background(background)
        self._redraw = partial(
            folding.redrawn_backgrounds, rng=self.generator("background"), truth=background
        )
        self.backgrounds, self._redrawn = np.zeros((0, len(self.background))), 0
        self.prepare_for(size)

    def _timed_cells(self, folding: Folding) -> TimedCells:
        return TimedCells(GroupedChannels.between(folding, self.edges), self._time_edges)

    def cells(self, folding: Folding) -> Cells:
        """Return the bins, for any model of these data."""
        if self._timed is None:
            return GroupedChannels.between(folding, self.edges)
        return self._timed_cells(folding)

    @property
    def observed_counts(self) -> Ints:
        counts = (
            rebin(self._folding.counts, self.edges) if self._timed is None else self._timed.counts
        )
        return counts.astype(np.int64)

    def binned_background(self, background: Floats) -> Floats:
        binned = rebin(background, self.edges)
        return binned if self._timed is None else self._timed.backgrounds(binned)

    def predicted(self, fitted: Folding, terms: Floats, values: Values) -> Floats:
        """Return a fit's counts in the bins, from its terms' counts in the channels."""
        if self._timed is None:
            return rebin(terms.sum(axis=0) + fitted.background, self.edges)
        source = self._timed_cells(fitted).source(terms, values)
        return source + self.binned_background(fitted.background)

    def spectra(self, counts: Floats | Ints) -> Floats:
        """Add up the bins of time, which leaves those between the `edges`."""
        if self._timed is None:
            return counts  # type: ignore[return-value]
        return np.add.reduceat(counts, np.unique(self._timed.groups, return_index=True)[1], axis=-1)

    def prepare_for(self, size: int) -> None:
        """Redraw enough backgrounds for so many data sets in all."""
        if (more := min(size, _BACKGROUNDS) - self._redrawn) > 0:
            self.backgrounds = np.vstack(
                [self.backgrounds, self.binned_background(self._redraw(more))]
            )
            self._redrawn += more

    def generator(self, stream: str, *numbers: int) -> np.random.Generator:
        return np.random.default_rng([self._seed, STREAMS[stream], *numbers])

    def draw(self, sources: Floats, sizes: Ints, rng: np.random.Generator) -> Simulated:
        """Draw so many data sets for each row of `sources`: counts in the bins."""
        counts = rng.poisson(np.repeat(sources + self.background, sizes, axis=0))
        rows = (rng.integers(len(self.backgrounds)) + np.arange(len(counts))) % len(
            self.backgrounds
        )
        return Simulated(counts.astype(float), self.backgrounds[rows])


class Repeats(Redraws, ABC):
    @abstractmethod
    def refit(self, counts: Ints, backgrounds: Floats) -> Floats:
        """Fit each row of counts on its background, and give the fit's counts in each bin."""
