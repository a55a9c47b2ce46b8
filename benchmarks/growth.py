"""How time and memory grow with counts, channels and the size of the lattice."""

import tracemalloc
from dataclasses import replace

import numpy as np
from measuring import WILKS, fastest, report
from refits import pn_problem
from scipy.sparse import csr_array

import faintfit
from faintfit.stats.kernels.lattice import Lattice
from faintfit.stats.kernels.search import best_fits

TRUTH = {"kT": 3.0, "nH": 0.5}


def _fit(label, instrument, counts):
    observation = faintfit.simulate(
        instrument, faintfit.Model(), TRUTH, counts=counts, background_counts=0, seed=0
    )
    seconds, _ = fastest(lambda: faintfit.fit(observation, **WILKS))
    tracemalloc.start()
    faintfit.fit(observation, **WILKS)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    report(label, f"{seconds:.3f} s, {peak / 2**20:.0f} MB")


def _with_channels(instrument, factor):
    """The same response, with each channel split into `factor`."""
    response = instrument.response
    parent = np.repeat(np.arange(len(response.channels)), factor)
    width = (response.channel_hi - response.channel_lo)[parent] / factor
    lo = response.channel_lo[parent] + width * (np.arange(len(parent)) % factor)
    finer = replace(
        response,
        channels=np.arange(len(parent)),
        channel_lo=lo,
        channel_hi=lo + width,
        matrix=csr_array(response.matrix[parent] / factor),
    )
    arrays = {
        name: getattr(instrument, name)[parent] for name in ("counts", "area_scale", "usable")
    }
    return replace(instrument, response=finer, background=None, **arrays)


def run():
    instrument = faintfit.packaged_instrument()
    for counts in (10, 100, 1000, 10_000, 100_000):
        _fit(f"fit, {counts} counts", instrument, counts)
    for factor in (3, 10):
        _fit(
            f"fit, 1000 counts, {factor} × pn's channels", _with_channels(instrument, factor), 1000
        )
    for side, n_src in [(32, 99), (64, 99), (128, 99), (64, 10), (64, 1000), (64, 100_000)]:
        templates, data = pn_problem(side, n_src, sets=4096 if n_src > 100 else 16_384)
        lattice = Lattice.of(templates)
        seconds, _ = fastest(lambda pair=(lattice, data): best_fits(*pair, "paper"))
        label = f"refits, {side} × {side} lattice, {n_src} source counts"
        report(label, f"{len(data) / seconds:,.0f} /s", f"{lattice.tiles.nbytes / 2**20:.0f} MB")
