"""The Monte-Carlo errors of Arzner et al. (2007, section 6.3).

Truths are spread over the parameter space, and data simulated from each are refitted. Among the
samples whose best fit is nearest the observed one, truth minus best fit has a mean and a scatter.
"""

from statistics import NormalDist
from typing import Any

import numpy as np

from faintfit.arrays import Floats
from faintfit.forward.templates import Templates
from faintfit.inference.quantities import AMPLITUDES, Pieces
from faintfit.inference.replicas import Replicas
from faintfit.inference.solution import Solution
from faintfit.parallel import thread_map
from faintfit.stats.datasets import DataSets
from faintfit.stats.search import best_fits

SAMPLES = 1_000_000
# Truths further than this in log likelihood do not give the observed best fit; none are drawn.
_DEPTH = 12.5
_PER_TRUTH = 50
_LOGARITHMIC = ("norm", "flux", "unabsorbed_flux")


def _truth_nodes(nodes: Floats, near: Any, number: int, rng: np.random.Generator) -> Floats:
    """Coordinates spread evenly, but off the lattice, over the stretch where `near` is true."""
    if len(nodes) == 1:
        return nodes
    first, last = np.flatnonzero(near)[[0, -1]]
    low, high = nodes[max(first - 1, 0)], nodes[min(last + 1, len(nodes) - 1)]
    return low + (high - low) * (np.arange(number) + rng.random(number)) / number


def _quantities(
    solution: Solution, x: Floats, y: Floats, n_src: Floats, factors: dict[str, Floats]
) -> Floats:
    """Columns: the shape parameter, nH and the amplitudes, in logarithms where those are skewed."""
    columns = [axis.values(at) for axis, at in zip(solution.axes, (x, y), strict=True)]
    for name in AMPLITUDES:
        value = n_src * factors[name]
        columns.append(np.log(np.maximum(value, 1e-300)) if name in _LOGARITHMIC else value)
    return np.column_stack(columns)


def _class_errors(
    solution: Solution, replicas: Replicas, samples: int, size: int
) -> tuple[Floats, int]:
    """Truth minus best fit for the `size` samples most like the observation; and all that ran."""
    grid, rng = replicas.observed, replicas.generator("mc")
    near = grid.score >= grid.score.max() - _DEPTH
    truths = max(samples // _PER_TRUTH, 1)
    side = int(np.ceil(np.sqrt(truths)))
    x, y = (
        _truth_nodes(nodes, near.any(axis=other), side, rng)
        for nodes, other in ((grid.x, 1), (grid.y, 0))
    )
    row, column = solution.peak.best
    centre = np.array([solution.peak.x[row], solution.peak.y[column], solution.best["n_src"]])
    noise = np.sqrt(solution.folding.counts.sum() + 1.0)
    # A class is equally narrow in each quantity, measured in that quantity's own errors.
    inner = solution.intervals.score >= solution.score - 0.5
    widths = [
        max(float(np.ptp(nodes[inner.any(axis=other)])) / 2, 1e-6) if inner.any() else 1.0
        for nodes, other in ((solution.intervals.x, 1), (solution.intervals.y, 0))
    ]
    unit = np.array([*widths, noise])

    def nearest(index: int) -> Floats:
        own, at = replicas.generator("mc", index + 1), x[[index % len(x)]]
        shares, totals = replicas.templates.on_grid(at, y)
        place = np.arange(side) % len(y)
        n_src = own.uniform(max(centre[2] - 4 * noise, 0), centre[2] + 4 * noise + 5, side)
        data = DataSets.joined(
            [
                replicas.draw(n * shares[0, j], _PER_TRUTH, own)
                for n, j in zip(n_src, place, strict=True)
            ]
        )
        found = best_fits(replicas.lattice, data, solution.settings.used_method, threads=1)
        i, j = np.divmod(found.index, len(grid.y))
        fitted = np.column_stack([grid.x[i], grid.y[j], found.n_src])
        distance = np.where(
            found.n_src > 0, np.square((fitted - centre) / unit).sum(axis=1), np.inf
        )
        kept = np.argsort(distance, kind="stable")[:size]
        truth = place[kept // _PER_TRUTH]
        factors = {name: each[0, truth] for name, each in solution.factors(at, y, totals).items()}
        true = _quantities(
            solution, np.full(len(kept), at[0]), y[truth], n_src[kept // _PER_TRUTH], factors
        )
        factors = {name: each[i[kept], j[kept]] for name, each in replicas.factors.items()}
        best = _quantities(solution, *fitted[kept].T, factors)
        return np.column_stack([distance[kept], true - best])

    ranked = np.vstack(thread_map(nearest, range(side), solution.settings.threads))
    return ranked[np.argsort(ranked[:, 0], kind="stable")[:size], 1:], side * side * _PER_TRUTH


def monte_carlo_errors(
    solution: Solution, templates: Templates | None = None
) -> tuple[dict[str, Pieces], dict[str, Any]]:
    """Intervals of best + bias ± z σ, with z = 1 at the 68% level, and the numbers behind them."""
    samples = solution.settings.simulations or SAMPLES
    replicas = Replicas(solution, _DEPTH, samples, templates)
    errors, run = _class_errors(
        solution, replicas, samples, max(samples // 2000, min(100, samples // 4))
    )
    z = NormalDist().inv_cdf((1 + solution.settings.level) / 2)
    limits = {axis.name: axis.bounds for axis in solution.axes}
    intervals: dict[str, Pieces] = {}
    details = {}
    for name, differences in zip((*limits, *AMPLITUDES), errors.T, strict=True):
        low, high = limits.get(name, (0.0, np.inf))
        if low == high:
            continue
        bias, sigma, best = float(differences.mean()), float(differences.std()), solution.best[name]
        shifts = bias + z * sigma * np.array([-1.0, 1.0])
        ends = best * np.exp(np.minimum(shifts, 300)) if name in _LOGARITHMIC else best + shifts
        first, last = np.clip(ends, low, high).tolist()
        intervals[name] = ((first, last),)
        details[name] = {"bias": bias, "sigma": sigma, "logarithmic": name in _LOGARITHMIC}
    return intervals, {"simulations": run, "class_size": len(errors), "errors": details}
