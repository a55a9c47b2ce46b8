"""Whole commands beside those of the first release, which is installed from git.

Both use this environment's NumPy, SciPy and Numba, with their kernels and bytecode compiled.
"""

import csv
import json
import os
import shutil
import subprocess
import sys
import tempfile
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from measuring import DG_TAU, FAINTFIT, HERE, SHARED, in_turn, report, require, run_command

import faintfit

RELEASE = "2e7f48d"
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
        require("0.1.0" in rivals.run("then", "--version"), "the release's version")
        return rivals

    def run(self, side, *arguments):
        path = {"PYTHONPATH": str(self.folder / "release")} if side == "then" else {}
        return run_command([*FAINTFIT, *arguments], **path)[0]

    def _batch(self, side, table, options):
        out = self.folder / side
        shutil.rmtree(out, ignore_errors=True)
        self.run(side, "batch", table, "--out", out, *options)
        with (out / "results.csv").open(encoding="utf-8", newline="") as file:
            return list(csv.DictReader(file))

    def batches(self, work, rows, options, rounds, target):
        """Reports their times, and returns the pairs of rows that were fitted."""
        table = self.folder / "sources.csv"
        for listed, times in ((rows[:2], 1), (rows, rounds)):  # the short one compiles
            with table.open("w", newline="") as file:
                writer = csv.DictWriter(file, rows[0])
                writer.writeheader()
                writer.writerows(listed)
            seconds, outcomes = in_turn(
                times,
                warm_up=False,
                now=lambda: self._batch("now", table, options),
                then=lambda: self._batch("then", table, options),
            )
        now, then = seconds["now"], seconds["then"]
        report(work, f"{now:.1f} s", f"0.1.0 {then:.1f} s", then / now, target)
        pairs = list(zip(outcomes["now"][0], outcomes["then"][0], strict=True))
        require(all(ours["status"] == old["status"] for ours, old in pairs), "the statuses")
        return [pair for pair in pairs if pair[0]["status"] == "ok"]


def _compare_ends(pairs, shape, most):
    """The ends of the intervals, in units of the release's length."""
    shifts = []
    for name in (shape, *AMOUNTS):
        ends = np.array(
            [[[float(it[name + end]) for end in ("_lo", "_hi")] for it in pair] for pair in pairs]
        )
        lengths = np.maximum(ends[:, 1, 1] - ends[:, 1, 0], 1e-300)
        shifts.append(np.abs(ends[:, 0] - ends[:, 1]).ravel() / np.repeat(lengths, 2))
    worst, far = np.median(shifts, axis=1).max(), np.quantile(shifts, 0.95)
    report("  ends of intervals: worst median; 95th percentile", f"{worst:.2%}; {far:.2%}")
    require(worst < most, "the ends of the intervals")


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


def one_fit(rivals):
    seconds, outcomes = in_turn(
        11,
        now=lambda: rivals.run("now", "fit", DG_TAU, "--json", "-"),
        then=lambda: rivals.run("then", "fit", DG_TAU, "--json", "-"),
    )
    ours, old = (json.loads(outcomes[side][0])["parameters"] for side in ("now", "then"))
    for name, estimate in old.items():
        ends = ours[name]["intervals"]["profile"], estimate["intervals"]["profile"]
        require(np.allclose(*ends, rtol=3e-3, atol=0), name)
    now, then = seconds["now"], seconds["then"]
    report("DG Tau as a command", f"{now:.2f} s", f"0.1.0 {then:.2f} s", then / now, 1.3)


def calibrated(rivals):
    rows = _simulated(rivals.folder / "faint", [60] * 48, 20)
    pairs = rivals.batches("48 sources, calibrated", rows, ["--errors", "calibrated"], 1, 4)
    _compare_ends(pairs, "kT", 0.03)


def field(rivals):
    for model, shape in (("apec", "kT"), ("powerlaw", "gamma")):
        pairs = rivals.batches(f"112 pn spectra, {model}", _field(), ["--model", model], 3, 3)
        _compare_ends(pairs, shape, 0.003)


def goodness(rivals):
    pairs = rivals.batches("112 pn spectra, with --goodness", _field(), ["--goodness"], 1, 5)
    found = [
        [
            json.loads((rivals.folder / side / row["result"]).read_bytes())["goodness"]
            for side, row in zip(("now", "then"), pair, strict=True)
        ]
        for pair in pairs
    ]
    # The release may test another maximum than it reports, and then has another V.
    alike = [it for it in found if abs(it[1]["value"] / it[0]["value"] - 1) < 0.05]
    report("  sources for which both test the same fit", f"{len(alike)} of {len(found)}")
    require(len(alike) > 0.9 * len(found), "Kuiper's V")
    ours, old = np.array([[it["p_value"] for it in pair] for pair in alike]).T
    # Ours rests on 50 simulations that fit worse, or on all 2,000; the release's on 2,000.
    variance = old * (1 - old) * (np.maximum(old / 50, 1 / 2000) + 1 / 2000) + 1e-6
    scatter = np.sqrt(np.mean((ours - old) ** 2 / variance))
    rejected = f"{np.sum(ours < 0.01)} and {np.sum(old < 0.01)}"
    report("  p-values: rms in standard errors; below 0.01", f"{scatter:.2f}; {rejected}")
    require(scatter < 2, "the p-values")


def shared_response(rivals):
    counts = np.exp(np.random.default_rng(0).uniform(np.log(20), np.log(300), 1000))
    rows = _simulated(rivals.folder / "many", counts, 10)
    _compare_ends(rivals.batches("1,000 sources, one response", rows, [], 2, 2), "kT", 0.003)


WORKS = (one_fit, calibrated, field, goodness, shared_response)


def run(works=WORKS):
    with tempfile.TemporaryDirectory() as folder:
        rivals = Rivals.installed(Path(folder))
        for work in works:
            work(rivals)


if __name__ == "__main__":
    run([work for work in WORKS if work.__name__ in sys.argv[1:]] or WORKS)
