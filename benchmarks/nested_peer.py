"""The peer's posterior: UltraNest on a vectorised NumPy likelihood of two terms.

Each term is read from a table of faintfit's folded counts, in the channels that hold counts. The
likelihood, the priors and the sampler share nothing with faintfit's.
"""

import logging
from dataclasses import dataclass

import numpy as np
from scipy.special import gammaln

from faintfit import Model
from faintfit.engines.settings import Settings
from faintfit.inference.fitting import fold

KNEE = 0.02
COLUMNS = np.linspace(np.log(KNEE), np.log(200 + KNEE), 240)


@dataclass
class Nested:
    log_evidence: float
    error: float
    calls: int
    samples: dict


class Term:
    """Linear in its shape parameter and in ln(nH + 0.02)."""

    def __init__(self, observation, emission, kappa):
        self.folding = folding = fold(observation, Model(emission), Settings(kappa=kappa))
        parameter = folding.model.plane[0]
        (self.low, self.high), self.logarithmic = parameter.bounds, parameter.logarithmic
        self.shapes = self.quantile(np.linspace(0, 1, 200))
        if parameter.sampling.linear:
            self.shapes = parameter.nodes_in_use()
        columns = np.maximum(np.exp(COLUMNS) - KNEE, 0)
        self.table = folding.predict_grid_in(self.shapes, columns, np.flatnonzero(folding.counts))

    def quantile(self, shares):
        if self.logarithmic:
            return self.low * (self.high / self.low) ** shares
        return self.low + (self.high - self.low) * shares

    def shares(self, shape, column):
        i, u = _cell(self.shapes, shape)
        j, v = _cell(COLUMNS, np.log(column + KNEE))
        table = self.table
        counts = (1 - u) * ((1 - v) * table[i, j] + v * table[i, j + 1])
        counts += u * ((1 - v) * table[i + 1, j] + v * table[i + 1, j + 1])
        return counts[:, :-1] / (counts.sum(axis=1, keepdims=True) + 1e-300)


def _cell(nodes, values):
    index = np.clip(np.searchsorted(nodes, values) - 1, 0, len(nodes) - 2)
    return index, ((values - nodes[index]) / np.diff(nodes)[index])[:, None]


def nested_sampling(observation, emissions, shared_column, kappa=None, seed=0):
    """Under faintfit's default priors. Samples are of shape1, shape2, n_src1, n_src2, nH1, nH2."""
    import ultranest

    logging.getLogger("ultranest").addHandler(logging.NullHandler())
    logging.getLogger("ultranest").setLevel(logging.ERROR)
    first = Term(observation, emissions[0], kappa)
    alike = emissions[0] == emissions[1]
    second = first if alike else Term(observation, emissions[1], kappa)
    folding = first.folding
    seen = folding.counts > 0
    counts, background = folding.counts[seen], folding.background[seen]
    constant = -folding.background.sum() - gammaln(counts + 1).sum()
    names = ["shape1", "shape2", "n_src1", "n_src2", "nH1", "nH2"][: 5 if shared_column else 6]

    def transform(cube):
        lower, upper = cube[:, 0], cube[:, 1]
        if alike:  # even over the ordered half
            upper = np.sqrt(upper)
            lower = lower * upper
        sizes = np.expm1(cube[:, 2:4] * np.log1p(1e9))
        columns = np.exp(COLUMNS[0] + cube[:, 4:] * np.ptp(COLUMNS)) - KNEE
        return np.column_stack([first.quantile(lower), second.quantile(upper), sizes, columns])

    def log_likelihood(points):
        mean = background + points[:, 2:3] * first.shares(points[:, 0], points[:, 4])
        mean += points[:, 3:4] * second.shares(points[:, 1], points[:, -1])
        return np.log(mean) @ counts - points[:, 2] - points[:, 3] + constant

    np.random.seed(seed)  # noqa: NPY002  # UltraNest draws from the global generator
    sampler = ultranest.ReactiveNestedSampler(names, log_likelihood, transform, vectorized=True)
    found = sampler.run(show_status=False, viz_callback=False)
    samples = dict(zip(names, found["samples"].T, strict=True))
    return Nested(found["logz"], found["logzerr"], found["ncall"], samples)
