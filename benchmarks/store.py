"""The compact store beside the default one, at 100,000 rows.

Fitting so many would take hours. So fewer simulated ACIS sources of 20 to 300 counts are fitted,
and an executor hands their results to `fit_catalog` over and over, each time under a new key.
All else is the real batch: storing, joining, the tables and the report.

Repeats cannot flatter the size: each result is compressed alone, and the dictionary holds the
text of six. As a check, the size is also given for the fitted sources without repeats.
"""

import hashlib
import re
import shutil
import sys
import tempfile
import time
from concurrent.futures import Executor, Future
from functools import partial
from pathlib import Path
from statistics import median

import numpy as np
from catalog import simulate_sources, write_table
from measuring import FAINTFIT, SHARED, report, require, run_command, timed

import faintfit
from faintfit.catalog.rows import ResultColumns
from faintfit.catalog.running.job import Outcome
from faintfit.catalog.store.stores import store_in
from faintfit.engines.settings import Settings
from faintfit.population.stored_batch import StoredBatch

ROWS, LOOK_UPS, READ, DISTANCE = 100_000, 30, 2000, 400
FITTED = {"wilks": 1000, "posterior": 200}


class Replay(Executor):
    """Answers at once, with what a worker would have sent for one of the fitted sources."""

    def __init__(self, fitted, store):
        self._store, self._answers = store, []
        for row in faintfit.Catalog.load(fitted).table()["spectrum", "result"]:
            result = faintfit.Result.load(fitted / row["result"])
            columns = ResultColumns(faintfit.Model(), Settings(errors=result.settings["errors"]))
            cells = columns.cells(result) | {"spectrum": str(row["spectrum"])}
            self._answers.append((cells, store.encode(Path(row["result"]).stem, result)))

    def submit(self, _, source):
        cells, encoded = self._answers[int(source.name) % len(self._answers)]
        key, future = hashlib.sha256(source.name.encode()).hexdigest()[:32], Future()
        row = cells | {"name": source.name, "result": self._store.reference(key)}
        future.set_result(Outcome(row, key, encoded))
        return future


def _replay(fitted, out, kind, errors, rows):
    """Runs in a process of its own, for its peak memory. Prints wall and processor time too."""
    table = out.with_suffix(".csv")
    write_table(table, [{"name": n, "spectrum": f"{n}.pha"} for n in range(rows)])
    options = {"executor": Replay(fitted, store_in(out, kind)), "errors": errors, "store": kind}
    before = time.process_time()
    wall, _ = timed(lambda: faintfit.fit_catalog(table, out, distance=DISTANCE, **options))
    # The peak that `wait4` gives would include the parent's.
    kilobytes = re.search(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())[1]
    print(wall, time.process_time() - before, int(kilobytes) / 1024)


def _written(fitted, out, *how):
    output, _ = run_command([sys.executable, __file__, "write", fitted, out, *how])
    return map(float, output.split())


def _kilobytes(paths, rows):
    """Of the disk's blocks."""
    return sum(path.stat().st_blocks for path in paths) * 512 / rows / 1e3


def _look_up(out, fitted, rows):
    """Likewise. Prints the median seconds by name and by row."""
    long, short = faintfit.Catalog.load(out), faintfit.Catalog.load(fitted)
    chosen = np.random.default_rng(0).integers(rows, size=LOOK_UPS).tolist()
    for kind in (str, int):
        found = [timed(partial(long.result, kind(row))) for row in chosen]
        for row, (_, result) in zip(chosen, found, strict=True):
            require(result == short.result(row % len(short)), "a stored result")
        print(median(seconds for seconds, _ in found))


def _measure(fitted, kind, errors, rows):
    out = fitted.with_name(kind)
    _written(fitted, out, kind, errors, FITTED[errors])
    unrepeated = _kilobytes(out.glob("sources*/**/*" if kind == "files" else "*.sqlite"), 1)
    shutil.rmtree(out)
    wall, processor, megabytes = _written(fitted, out, kind, errors, rows)
    paths = list(out.rglob("*"))
    stored = [path for path in paths if path.relative_to(out).parts[0].startswith("sources")]
    by_name, by_row = run_command([sys.executable, __file__, "read", out, fitted, rows])[0].split()
    figures = {
        "kB a source, the store": f"{_kilobytes(stored, rows):.2f}",
        "  without repeats": f"{unrepeated / FITTED[errors]:.2f}",
        "kB a source, the folder": f"{_kilobytes(paths, rows):.2f}",
        "files": f"{sum(path.is_file() for path in paths):,}",
        "writing the folder": f"{wall:.0f} s",
        "  processor time": f"{processor:.0f} s",
        "  peak memory": f"{megabytes:.0f} MB",
        "Catalog.result by name": f"{1e3 * float(by_name):.0f} ms",
        "Catalog.result by row": f"{1e3 * float(by_row):.0f} ms",
    }
    if errors == "posterior":
        batch = StoredBatch(out)
        some = [row["result"] for row in batch.rows([batch.column("result", "")])][:: rows // READ]
        before = time.process_time()
        for reference in some:
            batch.posterior(reference)
        each = (time.process_time() - before) / len(some)
        figures["processor time for a population to read one"] = f"{1e3 * each:.1f} ms"
    shutil.rmtree(out)
    return figures


def run_size(rows=ROWS):
    """Needs Linux, and 6 GB of scratch space."""
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        sources = simulate_sources(folder, SHARED / "data/acis-4c19/obs1.pi", max(FITTED.values()))
        for errors, count in FITTED.items():
            table, fitted = folder / "sources.csv", folder / errors
            write_table(table, [{"spectrum": row["spectrum"]} for row in sources[:count]])
            options = "--errors", errors, "--distance", DISTANCE, "--jobs", 1
            run_command([*FAINTFIT, "batch", table, "--out", fitted, *options])
            # The default store would fill 12 GB with so many posteriors.
            fewer = READ if errors == "posterior" else rows
            ours = _measure(fitted, "compact", errors, rows)
            peer = _measure(fitted, "files", errors, fewer)
            report(errors, f"compact, {rows:,}", f"files, {fewer:,}")
            for name in ours:
                report(f"  {name}", ours[name], peer[name])


if __name__ == "__main__":
    match sys.argv[1:]:
        case ["write", fitted, out, kind, errors, rows]:
            _replay(Path(fitted), Path(out), kind, errors, int(rows))
        case ["read", out, fitted, rows]:
            _look_up(out, fitted, int(rows))
        case _:
            run_size(*map(int, sys.argv[1:]))
