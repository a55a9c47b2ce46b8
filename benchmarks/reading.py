"""Time and memory of reading a spectrum with its background and response.

    python benchmarks/reading.py

The files are simulated: one set the size of an EPIC-pn observation, and one with ten times the
channels and matrix elements. The peer is the same reading with Astropy, row by row and with no
checks. Times are processor times, the best of several; memory is the peak that Python traces.
"""

import gzip
import tempfile
import time
import tracemalloc
from functools import partial
from pathlib import Path

import numpy as np
from astropy.io import fits
from scipy.sparse import csc_array

from faintfit.data.reading import ResponseCache, read_spectrum

ENERGY_BINS = 2000
HEADER_CARDS = 500  # as many as mission software writes


def write(path, *extensions):
    hdus = [fits.PrimaryHDU()]
    for name, columns, keywords in extensions:
        made = [fits.Column(key, form, array=values) for key, form, values in columns]
        hdus.append(fits.BinTableHDU.from_columns(made, name=name))
        hdus[-1].header.update({f"KEY{n}": n for n in range(HEADER_CARDS)} | keywords)
    fits.HDUList(hdus).writeto(path)


def simulate(folder, channels):
    random = np.random.default_rng(1)
    edges, bounds = np.linspace(0.1, 12, ENERGY_BINS + 1), np.linspace(0, 12, channels + 1)
    grid = [("ENERG_LO", "E", edges[:-1]), ("ENERG_HI", "E", edges[1:])]
    numbers = ("CHANNEL", "J", np.arange(channels))
    width = channels // 6
    rows = np.empty(ENERGY_BINS, object)
    rows[:] = [np.float32(random.dirichlet(np.ones(width))) for _ in rows]
    groups = [
        ("N_GRP", "I", np.ones(ENERGY_BINS)),
        ("F_CHAN", "J", np.linspace(0, channels - width, ENERGY_BINS).astype(int)),
        ("N_CHAN", "J", np.full(ENERGY_BINS, width)),
        ("MATRIX", "PE()", rows),
    ]
    write(
        folder / "a.rmf",
        ("MATRIX", grid + groups, {"TLMIN4": 0}),
        ("EBOUNDS", [numbers, ("E_MIN", "E", bounds[:-1]), ("E_MAX", "E", bounds[1:])], {}),
    )
    (folder / "b.rmf.gz").write_bytes(gzip.compress((folder / "a.rmf").read_bytes(), 1))
    write(folder / "a.arf", ("SPECRESP", [*grid, ("SPECRESP", "E", 100 * edges[1:])], {}))
    for name in ("a.pha", "bkg.pha"):
        counts = ("COUNTS", "J", random.poisson(0.1, channels))
        write(folder / name, ("SPECTRUM", [numbers, counts], {"EXPOSURE": 1e4, "BACKSCAL": 1.0}))
    return ENERGY_BINS * width


def astropy_spectra(folder):
    return [np.array(fits.getdata(folder / name, 1)["COUNTS"]) for name in ("a.pha", "bkg.pha")]


def astropy_all(folder, rmf):
    astropy_spectra(folder)
    area = fits.getdata(folder / "a.arf", 1)["SPECRESP"].astype(float)
    with fits.open(folder / rmf) as hdus:
        data = hdus["MATRIX"].data
        values = np.concatenate([row * a for row, a in zip(data["MATRIX"], area, strict=True)])
        runs = zip(data["F_CHAN"], data["N_CHAN"], strict=True)
        indices = np.concatenate([np.arange(f, f + n, dtype=np.int32) for f, n in runs])
        starts = np.append(0, np.cumsum(data["N_CHAN"])).astype(np.int32)
        shape = len(hdus["EBOUNDS"].data), len(area)
    return csc_array((values, indices, starts), shape).tocsr()


def measure(work):
    """Milliseconds and megabytes."""
    times = []
    for _ in range(5):
        start = time.process_time()
        work()
        times.append(time.process_time() - start)
    tracemalloc.start()
    work()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return 1e3 * min(times), peak / 1e6


def compare(folder):
    def ours(rmf, responses=None):
        files = {"bkg": folder / "bkg.pha", "rmf": folder / rmf, "arf": folder / "a.arf"}
        return read_spectrum(folder / "a.pha", **files, responses=responses)

    difference = ours("a.rmf").response.matrix - astropy_all(folder, "a.rmf")
    if abs(difference).max() > 1e-9:
        raise SystemExit("faintfit and Astropy read different matrices")
    cases = {
        "all four files": (partial(ours, "a.rmf"), partial(astropy_all, folder, "a.rmf")),
        "gzipped RMF": (partial(ours, "b.rmf.gz"), partial(astropy_all, folder, "b.rmf.gz")),
        "response cached": (
            partial(ours, "a.rmf", ResponseCache()),
            partial(astropy_spectra, folder),
        ),
    }
    for name, (own, peer) in cases.items():
        (ms, mb), (peer_ms, peer_mb) = measure(own), measure(peer)
        print(
            f"  {name:16} {ms:7.1f} ms {mb:6.1f} MB   Astropy {peer_ms:7.1f} ms {peer_mb:6.1f} MB"
            f"   {peer_ms / ms:4.1f} times as fast"
        )


def main():
    for channels in (4096, 40960):
        with tempfile.TemporaryDirectory() as folder:
            elements = simulate(Path(folder), channels)
            print(f"{channels:,} channels, {elements:,} matrix elements")
            compare(Path(folder))


if __name__ == "__main__":
    main()
