"""Scores for telling two models apart (section 4.3), high where the second fits better."""

from collections.abc import Sequence

import numpy as np

from faintfit.arrays import Floats
from faintfit.stats.binning import Binning
from faintfit.stats.kernels.binned_search import MisfitLattice
from faintfit.stats.kernels.datasets import DataSets
from faintfit.stats.statistics import STATISTICS
from faintfit.study.bench import Bench
from faintfit.study.paper.trials import simulate

_AT_ONCE = 500


def _likelihood_ratios(pair: Floats, data: DataSets, background: Floats) -> Floats:
    """L₂ − L₁ for each data set, in float64, as two models do not need the lattice kernel."""
    rows = np.repeat(np.arange(len(data)), np.diff(data.starts))
    n_src = data.excess[rows]
    first, second = (n_src * model[data.channels] + background[data.channels] for model in pair)
    return np.bincount(rows, data.counts * np.log(second / first), len(data)).astype(float)


def scores(
    bench: Bench,
    pair: Floats,
    counts: tuple[float, float],
    binnings: Sequence[Binning],
    size: int,
    rng: np.random.Generator,
) -> Floats:
    """Simulate (true model, binnings, statistics, `size`) scores. `counts` are N_src and N_bg."""
    lattice, background = MisfitLattice(pair), bench.background(counts[1])
    found = np.empty((2, len(binnings), len(STATISTICS), size))
    for true, expected in enumerate(counts[0] * pair + background):
        for first in range(0, size, _AT_ONCE):
            block = found[true, :, :, first : first + _AT_ONCE]
            data = simulate(np.tile(expected, (block.shape[-1], 1)), background, rng)
            block[:, 0] = _likelihood_ratios(pair, data, background)
            unbinned = lattice.unbinned(data, background)
            for lines, binning in zip(block, binnings, strict=True):
                misfits = unbinned | lattice.binned(data, background, bench.edges(data, binning))
                for name, misfit in misfits.items():
                    lines[STATISTICS.index(name)] = misfit[:, 0] - misfit[:, 1]
    return found
