"""The free levels of a fitted background, as the kernels of `mixtures` solve for them.

The background region has M counts in a bin, and is expected to have (1 + δ) M. The source region
then expects (1 + δ) e^u times its nominal background, where u is normal with the width S, and is
shared by a spectrum's bins. Beside the source region's own terms, the score gains

    Σ_bins M (ln(1 + δ) − δ) − Σ_spectra u² / 2S².

A level touches only its own bin, so Newton's method eliminates it at the cost of one more pass.
A problem's `state` is its δ of each bin, then its u of each spectrum.
"""

import math
from typing import NamedTuple

import numpy as np

from faintfit.arrays import Floats, Ints
from faintfit.stats.compiled import inlined, inlined_in_any_order

Span = tuple[int, int]  # the first, and one beyond the last


class Levels(NamedTuple):
    starts: Ints  # the first channel of each bin, and the end of the last
    firsts: Ints  # likewise the first bin of each spectrum
    widths: Floats  # S of each spectrum
    measured: Floats  # (data sets, bins): M
    expected: Floats  # (data sets, bins): the nominal background in the source region

    @classmethod
    def none(cls) -> "Levels":
        """The levels of a fixed background, which has none."""
        ends, nothing = np.zeros(1, np.int64), np.zeros((1, 0))
        return cls(ends, ends, np.zeros(0), nothing, nothing)

    @property
    def unknowns(self) -> int:
        return self.measured.shape[1] + len(self.widths)

    def factors(self, states: Floats) -> Floats:
        """The fitted background over the nominal one, as (problems, bins)."""
        bins = self.measured.shape[1]
        return (1 + states[:, :bins]) * np.repeat(np.exp(states[:, bins:]), np.diff(self.firsts), 1)


@inlined_in_any_order
def apply_levels(levels: Levels, state: Floats, nominal: Floats, fitted: Floats) -> None:
    starts, firsts, bins = levels.starts, levels.firsts, len(levels.starts) - 1
    for spectrum in range(len(levels.widths)):
        scale = math.exp(state[bins + spectrum])
        for index in range(firsts[spectrum], firsts[spectrum + 1]):
            factor = scale * (1.0 + state[index])
            for channel in range(np.uint64(starts[index]), np.uint64(starts[index + 1])):
                fitted[channel] = factor * nominal[channel]


@inlined
def score_of_levels(levels: Levels, spectra: Span, data_set: int, state: Floats) -> float:
    """The terms above for these `spectra`, less the added counts in the source region."""
    firsts, bins, score = levels.firsts, len(levels.starts) - 1, 0.0
    for spectrum in range(spectra[0], spectra[1]):
        shift = state[bins + spectrum]
        scale = math.exp(shift)
        if shift != 0:
            score -= (shift / levels.widths[spectrum]) ** 2 / 2
        for index in range(firsts[spectrum], firsts[spectrum + 1]):
            level = 1.0 + state[index]
            score += levels.measured[data_set, index] * (math.log(level) - (level - 1.0))
            score -= levels.expected[data_set, index] * (scale * level - 1.0)
    return score


@inlined_in_any_order
def _bin_sums(
    starts: Ints,
    bins: Span,
    size: int,
    counts: Floats,
    fitted: Floats,
    ratios: Floats,
    sums: Floats,
) -> None:
    """Sum n w r for each of `size` rows r of `ratios`, then n w and n w², where w = b/f."""
    for index in range(bins[0], bins[1]):
        begin, end = np.uint64(starts[index]), np.uint64(starts[index + 1])
        first = second = cross = 0.0
        for channel in range(begin, end):
            share = fitted[channel] * ratios[size, channel]
            weight = counts[channel] * share
            first += weight
            second += weight * share
            cross += weight * ratios[0, channel]
        sums[index, 0], sums[index, size], sums[index, size + 1] = cross, first, second
        for row in range(1, size):
            cross = 0.0
            for channel in range(begin, end):
                weight = counts[channel] * fitted[channel] * ratios[size, channel]
                cross += weight * ratios[row, channel]
            sums[index, row] = cross


@inlined
def eliminate_levels(
    levels: Levels,
    spectra: Span,
    data_set: int,
    state: Floats,
    size: int,
    counts: Floats,
    fitted: Floats,
    ratios: Floats,
    slope: Floats,
    curvature: Floats,
    follow: Floats,
) -> float:
    """Make `slope` and `curvature` those with the `spectra`'s levels at their best; give the gain.

    `ratios` has `size` rows of changes over the mean f, then 1/f. `follow` has a row of size + 2
    for each unknown, from which `level_steps` finds its step.
    """
    firsts, bins, gain = levels.firsts, len(levels.starts) - 1, 0.0
    own_bins = firsts[spectra[0]], firsts[spectra[1]]
    _bin_sums(levels.starts, own_bins, size, counts, fitted, ratios, follow)
    for spectrum in range(spectra[0], spectra[1]):
        own, width = bins + spectrum, levels.widths[spectrum]
        scale, excess, force, stiffness = math.exp(state[own]), 0.0, 0.0, 0.0
        for i in range(size + 1):
            follow[own, i] = 0.0
        for index in range(firsts[spectrum], firsts[spectrum + 1]):
            measured, second = levels.measured[data_set, index], follow[index, size + 1]
            mean = scale * (1.0 + state[index]) * levels.expected[data_set, index]
            surplus = follow[index, size] - mean
            push, inverse = surplus - measured * state[index], 1.0 / (second + measured)
            gain += push * push * inverse
            excess += surplus
            force += surplus - second * inverse * push
            stiffness += second * measured * inverse
            for i in range(size):
                cross = follow[index, i] * inverse
                slope[i] -= cross * push
                follow[own, i] += cross * measured
                for j in range(size):
                    curvature[i, j] -= cross * follow[index, j]
            for i in range(size):
                follow[index, i] *= inverse
            follow[index, size], follow[index, size + 1] = push * inverse, second * inverse
        # Where the background exceeds the counts, the score is steeper than Gauss and Newton see.
        inverse = width**2 / (1.0 + width**2 * (stiffness + max(-excess, 0.0)))
        force -= state[own] / max(width**2, 1e-200)
        gain += force * force * inverse
        for i in range(size):
            slope[i] -= follow[own, i] * inverse * force
            for j in range(size):
                curvature[i, j] -= follow[own, i] * inverse * follow[own, j]
        for i in range(size):
            follow[own, i] *= inverse
        follow[own, size] = force * inverse
    return gain


@inlined
def level_steps(
    levels: Levels, spectra: Span, follow: Floats, step: Floats, moves: Floats
) -> float:
    """Fill in the `moves` of ln(1 + δ) and of u that go with a `step` of the terms' counts.

    Returns a bound on the share by which the background of these `spectra` falls anywhere.
    """
    firsts, bins, size, fall = levels.firsts, len(levels.starts) - 1, len(step), 0.0
    for spectrum in range(spectra[0], spectra[1]):
        shift = follow[bins + spectrum, size]
        for i in range(size):
            shift -= follow[bins + spectrum, i] * step[i]
        moves[bins + spectrum], fall = shift, max(fall, abs(shift))
        for index in range(firsts[spectrum], firsts[spectrum + 1]):
            moves[index] = follow[index, size] - follow[index, size + 1] * shift
            for i in range(size):
                moves[index] -= follow[index, i] * step[i]
            fall = max(fall, -moves[index], -moves[index] - shift)
    return fall


@inlined
def move_levels(levels: Levels, moves: Floats, share: float, state: Floats) -> None:
    bins = len(levels.starts) - 1
    for index in range(len(state)):
        state[index] += share * moves[index] * (1.0 + state[index] if index < bins else 1.0)
