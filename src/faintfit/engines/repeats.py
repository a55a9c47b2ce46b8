"""Simulated repeats of an observation. Each search refits them in its own way."""

import zlib
from abc import ABC, abstractmethod
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from faintfit.arrays import Floats, Ints
from faintfit.data.smoothing import instrument_kappa
from faintfit.forward.folding import Folding
from faintfit.stats.kernels.datasets import DataSets
from faintfit.stats.samplers import draw_data_sets
from faintfit.stats.statistics import rebin

_BACKGROUNDS = 512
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


def posterior_rng(folding: Folding, seed: int) -> np.random.Generator:
    """A stream for this source alone: with one for all, a catalogue's errors would add up."""
    data = zlib.crc32(folding.counts.astype("<i8").tobytes())
    return np.random.default_rng([seed, STREAMS["posterior"], data])


def merged_edges(folding: Folding) -> Ints:
    """The edges of groups of channels that are no wider than a third of the energy resolution.

    A response cannot tell such channels apart, and merging them makes simulations much faster.
    """
    edges = [folding.background_edges]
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
    """Data sets, each of which is to be fitted with one of the `rows` of `redrawn` backgrounds."""

    data: DataSets
    redrawn: Floats
    rows: Ints

    @cached_property
    def counts(self) -> Floats:
        return self.data.to_counts(self.redrawn.shape[1])

    @property
    def backgrounds(self) -> Floats:
        return self.redrawn[self.rows]

    def take(self, sets: Ints) -> "Simulated":
        return Simulated(self.data.take(sets), self.redrawn, self.rows[sets])


class Redraws:
    """Draws repeats of an observation, in the bins between `edges`, on a true `background`.

    Each simulated data set is fitted with its own redrawn and resmoothed background, so the
    background's uncertainty is in whatever is measured on them.
    """

    def __init__(self, folding: Folding, background: Floats, seed: int, size: int) -> None:
        self._seed, self.edges = seed, merged_edges(folding)
        self.background = rebin(background, self.edges)
        self._redraw = partial(
            folding.redrawn_backgrounds, rng=self.generator("background"), truth=background
        )
        self.backgrounds, self._redrawn = np.zeros((0, len(self.background))), 0
        self.prepare_for(size)

    def prepare_for(self, size: int) -> None:
        """Redraw enough backgrounds for so many data sets in all."""
        if (more := min(size, _BACKGROUNDS) - self._redrawn) > 0:
            self.backgrounds = np.vstack([self.backgrounds, rebin(self._redraw(more), self.edges)])
            self._redrawn += more

    def generator(self, stream: str, *numbers: int) -> np.random.Generator:
        return np.random.default_rng([self._seed, STREAMS[stream], *numbers])

    def draw(self, sources: Floats, sizes: Iterable[int], rng: np.random.Generator) -> Simulated:
        """Draw so many data sets for each row of `sources`: counts in the merged channels."""
        parts, rows = [], []
        for source, size in zip(sources, sizes, strict=True):
            first = int(rng.integers(max(len(self.backgrounds) - size, 0) + 1))
            backgrounds = self.backgrounds[first:][:size]
            parts.append(draw_data_sets(source + self.background, backgrounds, size, rng))
            rows.append(first + np.arange(size) % len(backgrounds))
        return Simulated(DataSets.joined(parts), self.backgrounds, np.concatenate(rows))


class Repeats(Redraws, ABC):
    @abstractmethod
    def refit(self, counts: Ints, backgrounds: Floats) -> Floats:
        """Fit each row of counts on its background, and give the fit's counts in each bin."""
