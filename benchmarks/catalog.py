"""Rate, memory and disk of `faintfit batch`, on simulated ACIS sources with Wilks errors.

    python benchmarks/catalog.py [--sources 1000] [--many 10000] [--spectrum FILE]

The sources have 20 to 300 counts and the response and background of `--spectrum`. They are
fitted with an RMF and an ARF file each, with one response for all, and with ten times the rows,
where memory should not have grown. The peer is a bare loop of `read_spectrum` and `fit` in one
process, which stores nothing: the ratio is what the catalogue's machinery costs.

Processor time counts the command and its workers, start-up included. It is the figure to trust
on a busy machine. Needs psutil, which comes with the extra `cluster`.
"""

import argparse
import csv
import os
import resource
import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from pathlib import Path

import numpy as np
import psutil
from astropy.io import fits
from measuring import WILKS, WILKS_OPTIONS
from threadpoolctl import threadpool_limits

from faintfit.data.reading import ResponseCache, read_spectrum
from faintfit.data.spectrum_writing import write_spectrum
from faintfit.forward.simulation import simulate
from faintfit.inference.fitting import fit
from faintfit.models.model import Model
from faintfit.parallel import usable_cores

SHARED = Path(os.environ.get("FAINTFIT_SHARED", Path(__file__).resolve().parents[2] / "shared"))
PEER_SOURCES = 60


def write_table(path, rows):
    with path.open("w", newline="") as file:
        writer = csv.DictWriter(file, rows[0])
        writer.writeheader()
        writer.writerows(rows)
    return rows


def simulate_sources(folder, spectrum, count):
    """Spectra that name the shared response, and for each an RMF and an ARF that differ."""
    instrument, random = read_spectrum(spectrum), np.random.default_rng(1)
    rmf, arf = instrument.inputs["rmf"], instrument.inputs["arf"]
    matrix, rows = Path(rmf).read_bytes(), []
    with fits.open(arf) as area:
        on_axis = area["SPECRESP"].data["SPECRESP"].copy()
        for number in range(count):
            kT, nH, counts = np.exp(random.uniform(*np.log([(0.5, 0.1, 20), (6, 5, 300)])))
            source = simulate(
                instrument,
                Model(),
                {"kT": kT, "nH": nH},
                counts=counts,
                background_counts=10,
                seed=number,
            )
            row = {key: folder / f"{number}.{key}" for key in ("spectrum", "rmf", "arf")}
            write_spectrum(source, row["spectrum"], rmf=rmf, arf=arf)
            row["rmf"].write_bytes(matrix)  # a file of its own is read anew, whatever it holds
            area["SPECRESP"].data["SPECRESP"] = on_axis * random.uniform(0.6, 1.0)
            area.writeto(row["arf"], output_verify="ignore")
            rows.append(row)
    return rows


def children_seconds():
    usage = resource.getrusage(resource.RUSAGE_CHILDREN)
    return usage.ru_utime + usage.ru_stime


def run_batch(table, out):
    """Wall and processor seconds, and the peak memory of the command and of a worker, in MB."""
    arguments = ["batch", str(table), "--out", str(out), "--distance", "400", *WILKS_OPTIONS]
    command = [sys.executable, "-c", "from faintfit.cli.main import main; main()", *arguments]
    peaks, began, before = [0, 0], time.perf_counter(), children_seconds()
    with psutil.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL) as process:
        while process.poll() is None:
            with suppress(psutil.Error):
                peaks[0] = max(peaks[0], process.memory_info().rss)
                peaks[1] = max([peaks[1], *(w.memory_info().rss for w in process.children())])
            time.sleep(0.2)
        if process.returncode:
            sys.exit(f"the batch failed:\n{process.stdout.read().decode()}")
    return time.perf_counter() - began, children_seconds() - before, *(p / 1e6 for p in peaks)


def bare_loop(rows):
    """Processor seconds a source, once warm."""
    responses = ResponseCache()

    def fit_row(row):
        files = {key: row[key] for key in ("rmf", "arf") if key in row}
        fit(
            read_spectrum(row["spectrum"], responses=responses, **files),
            distance=400,
            threads=1,
            **WILKS,
        )

    with threadpool_limits(1):
        fit_row(rows[-1])
        began = time.process_time()
        for row in rows[:PEER_SOURCES]:
            fit_row(row)
    return (time.process_time() - began) / len(rows[:PEER_SOURCES])


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--sources", type=int, default=1000)
    parser.add_argument("--many", type=int, help="rows of the long run; 0 skips it [10 x sources]")
    parser.add_argument("--spectrum", default=SHARED / "data/acis-4c19/obs1.pi")
    options = parser.parse_args()
    many = 10 * options.sources if options.many is None else options.many

    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        own = simulate_sources(folder, options.spectrum, options.sources)
        shared = [{"spectrum": row["spectrum"]} for row in own]
        # Rows with different names are different sources, each read and fitted by itself.
        long = [{"name": f"row {n}", **shared[n % len(shared)]} for n in range(many)]
        runs = [
            ("own RMF and ARF", own, "own", True),
            ("  run again", own, "own", False),
            ("shared response", shared, "shared", True),
            ("  run again", shared, "shared", False),
            ("shared response", long, "long", True),
        ]
        print(f"{usable_cores()} cores, load {os.getloadavg()[0]:.1f}")
        print(
            f"{'':16} {'sources':>8} {'a second':>9} {'CPU ms':>7} {'/ bare':>7} "
            f"{'main MB':>8} {'worker MB':>10} {'disk kB':>8}"
        )
        for label, rows, name, fitted in (run for run in runs if run[1]):
            write_table(folder / f"{name}.csv", rows)
            bare = bare_loop(rows) if fitted else None  # first, as it also compiles
            wall, cpu, main_peak, worker_peak = run_batch(folder / f"{name}.csv", folder / name)
            disk = sum(path.stat().st_blocks for path in (folder / name).rglob("*")) * 512
            size = len(rows)
            ratio = f"{cpu / size / bare:.2f}" if bare else ""
            print(
                f"{label:16} {size:8} {size / wall:9.1f} {1e3 * cpu / size:7.1f} {ratio:>7} "
                f"{main_peak:8.0f} {worker_peak:10.0f} {disk / size / 1e3:8.0f}",
                flush=True,
            )


if __name__ == "__main__":
    main()
