"""Simulated sources on the packaged instrument, and a brute-force likelihood to judge fits by."""

from functools import cache

import numpy as np
from scipy import optimize

import faintfit
from faintfit.data.selection import select
from faintfit.forward.folding import Folding

instrument = cache(faintfit.packaged_instrument)


def mock(counts=100, background=30, seed=0, model=None, **parameters):
    model = model or faintfit.Model()
    return faintfit.simulate(
        instrument(),
        model,
        parameters or {"kT": 2.0, "nH": 0.5},
        counts=counts,
        background_counts=background,
        seed=seed,
    )


class PlainLikelihood:
    """The Poisson log likelihood with exact folding, no lattice and no kernel."""

    def __init__(self, observation, model=None, kappa="auto"):
        self.folding = Folding([select(observation, kappa=kappa)], model or faintfit.Model())
        self.seen = self.folding.counts > 0
        self.counts = self.folding.counts[self.seen]
        self.background = self.folding.background[self.seen]

    def shares(self, shape, column):
        predicted = self.folding.predict_at(shape, column)
        return predicted[self.seen] / predicted.sum()

    def at(self, shares, n_src):
        return np.log(n_src * shares + self.background + 1e-300) @ self.counts - n_src

    def __call__(self, shape, column):
        shares = self.shares(shape, column)
        bounds = (0, self.counts.sum() + 1)
        return -optimize.minimize_scalar(lambda n: -self.at(shares, n), bounds=bounds).fun
