"""Whole commands beside those of version 0.8.0, which is installed from git.

Both use this environment's NumPy, SciPy and Numba, with their kernels and bytecode compiled.
The times are processor time, of the command and all its workers.
"""

import csv
import json
import os
import shutil
import subprocess
import sys
import tempfile
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from statistics import median

import numpy as np
from measuring import DG_TAU, FAINTFIT, HERE, SHARED, report, require, run_command

import faintfit

RELEASE, VERSION = "5d45808", "0.8.0"
FIELD = SHARED / "data/xmm-field"
ACIS = SHARED / "data/acis-4c19/obs1.pi"
AMOUNTS = ("nH", "n_src", "flux", "unabsorbed_flux")


@dataclass(frozen=True)
class Rivals:
    folder: Path

    @classmethod
    def installed(cls, folder):
        source = f"git+{HERE.parent.as_uri()}@{RELEASE}"
        pip = [sys.executable, "-m", "pip", "install", "--quiet", "--no-deps"]
        subprocess.run(
            [*pip, "--target", folder / "release", source], check=True, capture_output=True
        )
        os.environ.pop("PYTHONDONTWRITEBYTECODE", None)
        rivals = cls(folder)
        require(VERSION in rivals.run("then", "--version"), "the release's version")
        return rivals

    def run(self, side, *arguments):
        path = {"PYTHONPATH": str(self.folder / "release")} if side == "then" else {}
        return run_command([*FAINTFIT, *arguments], **path)[0]

    def race(self, work, now, then, target, rounds=3):
        """Reports the median times of two functions, run in turn, and returns their outcomes."""
        found = [[_processor_timed(each) for each in (now, then)] for _ in range(rounds)]
        ours, theirs = (median(each[side][0] for each in found) for side in (0, 1))
        report(work, f"{ours:.1f} s", f"{VERSION} {theirs:.1f} s", theirs / ours, target)
        return found[0][0][1], found[0][1][1]

    def fits(self, work, arguments, target):
        """The results of one `fit` on both sides."""

        def fitted(side):
            return json.loads(self.run(side, "fit", *arguments, "--json", "-"))

        for side in ("now", "then"):
            fitted(side)  # which compiles
        return self.race(work, lambda: fitted("now"), lambda: fitted("then"), target)

    def _batch(self, side, rows, options):
        table, out = self.folder / "sources.csv", self.folder / side
        with table.open("w", newline="") as file:
            writer = csv.DictWriter(file, rows[0])
            writer.writeheader()
            writer.writerows(rows)
        shutil.rmtree(out, ignore_errors=True)
        self.run(side, "batch", table, "--out", out, *options[side])
        with (out / "results.csv").open(encoding="utf-8", newline="") as file:
            return list(csv.DictReader(file))

    def batches(self, work, rows, target, rounds, **options):
        """The pairs of rows that both sides have fitted, each with its own options."""
        for side in options:
            self._batch(side, rows[-4:], options)  # which compiles
        sides = (partial(self._batch, side, rows, options) for side in ("now", "then"))
        pairs = list(zip(*self.race(work, *sides, target, rounds), strict=True))
        require(all(ours["status"] == old["status"] for ours, old in pairs), "the statuses")
        return [pair for pair in pairs if pair[0]["status"] == "ok"]


def _processor_timed(work):
    before, outcome, after = os.times(), work(), os.times()
    return sum(after[2:4]) - sum(before[2:4]), outcome


def _compare_ends(ends, most):
    """`ends` is (intervals, sides, 2). Shifts are in units of the release's length."""
    ends = np.array(ends, float)
    shifts = np.abs(ends[:, 0] - ends[:, 1]) / np.maximum(np.diff(ends[:, 1]), 1e-300)
    middle, far = np.quantile(shifts, [0.5, 0.9])
    report(f"  ends of {len(ends)} intervals: median; 90th percentile", f"{middle:.2%}; {far:.2%}")
    require(middle < most, "the ends of the intervals")


def _ends_of_rows(pairs):
    return [
        [[row[name + end] for end in ("_lo", "_hi")] for row in pair]
        for pair in pairs
        for name in ("kT", *AMOUNTS)
    ]


def _ends_of_results(results, kind):
    sides = [[*it["parameters"].values(), it["flux"], it["unabsorbed_flux"]] for it in results]
    require(
        abs(np.ptp([it["statistic"]["log_likelihood"] for it in results])) < 0.05, "the maximum"
    )
    return [[it["intervals"][kind] for it in pair] for pair in zip(*sides, strict=True)]


def _simulated(folder, counts, background):
    instrument, random, rows = faintfit.read_spectrum(ACIS), np.random.default_rng(1), []
    folder.mkdir()
    for number, own in enumerate(counts):
        kt, nh = np.exp(random.uniform(*np.log([(0.5, 0.1), (6, 5)])))
        source = faintfit.simulate(
            instrument,
            faintfit.Model(),
            {"kT": kt, "nH": nh},
            counts=own,
            background_counts=background,
            seed=number,
        )
        rows.append({"spectrum": folder / f"{number}.pha"})
        files = {key: instrument.inputs[key] for key in ("rmf", "arf")}
        faintfit.write_spectrum(source, rows[-1]["spectrum"], **files)
    return rows


def _field():
    rmf = FIELD / "epn_e3_ef20_sdY6_v19.0.rmf.gz"
    return [{"spectrum": path, "rmf": rmf} for path in sorted(FIELD.glob("*PN*SRSPEC*"))]


def default(rivals):
    then = ["--errors", "calibrated", "--background", "fitted"]
    pairs = rivals.batches("112 pn spectra, by default", _field(), 8, 1, now=[], then=then)
    calibrated = [pair for pair in pairs if pair[0]["interval_kind"] == "calibrated"]
    _compare_ends(_ends_of_rows(calibrated), 0.04)


def two_absorbers(rivals):
    options = ["--model", "tbabs*apec+tbabs*apec", "--band", 0.3, 7.5, "--errors", "calibrated"]
    results = rivals.fits("DG Tau, two absorbers, calibrated", [DG_TAU, *options], 3)
    _compare_ends(_ends_of_results(results, "calibrated"), 0.04)


def free_redshift(rivals):
    model = ["--model", "tbabs*apec+tbabs*powerlaw", "--free", "redshift"]
    arguments = [ACIS, *model, "--bkg-systematic", 0.1, "--errors", "wilks"]
    results = rivals.fits("two terms at a free redshift", arguments, 5)
    _compare_ends(_ends_of_results(results, "profile"), 0.01)


def wilks(rivals):
    options = dict.fromkeys(("now", "then"), ("--errors", "wilks", "--background", "fixed"))
    pairs = rivals.batches("112 pn spectra, Wilks and fixed", _field(), 1.5, 5, **options)
    _compare_ends(_ends_of_rows(pairs), 0.003)


def shared_response(rivals):
    counts = np.exp(np.random.default_rng(0).uniform(np.log(20), np.log(300), 300))
    rows, options = _simulated(rivals.folder / "many", counts, 10), ["--background", "fixed"]
    then = [*options, "--errors", "calibrated"]
    pairs = rivals.batches("300 sources, one response", rows, None, 1, now=options, then=then)
    calibrated = [pair for pair in pairs if pair[0]["interval_kind"] == "calibrated"]
    _compare_ends(_ends_of_rows(calibrated), 0.04)


WORKS = (default, two_absorbers, free_redshift, wilks, shared_response)


def run(works=WORKS):
    with tempfile.TemporaryDirectory() as folder:
        rivals = Rivals.installed(Path(folder))
        for work in works:
            work(rivals)


if __name__ == "__main__":
    run([work for work in WORKS if work.__name__ in sys.argv[1:]] or WORKS)
