"""Whole fits, beside Sherpa with XSPEC's models."""

import json
import sys
import tempfile
import time

from measuring import DG_TAU, FAINTFIT, HERE, fastest, report, require, run_command

import faintfit

MAIN_JOB = [*FAINTFIT, "fit", DG_TAU, "--band", "1.7", "7", "--kappa", "0.07", "--json", "-"]
# What any program must do before it can call one compiled kernel on a sparse matrix.
BARE = """
import gc; gc.disable()
import os, scipy.sparse, numba.core.registry
numba.core.registry.cpu_target.target_context.refresh()
os._exit(0)"""


def _sherpa(*options):
    seconds, (output, _) = fastest(
        lambda: run_command([sys.executable, HERE / "sherpa_peer.py", *options]), 1
    )
    return seconds, json.loads(output)


def _check(ours, theirs):
    require(ours["counts"] == theirs["counts"], "counts")
    for name, peer in theirs["parameters"].items():
        own = ours["parameters"][name]
        tolerance = 0.03 * (peer["interval"][1] - peer["interval"][0])
        pairs = zip(
            [own["value"], *own["intervals"]["profile"]],
            [peer["value"], *peer["interval"]],
            strict=True,
        )
        require(all(abs(a - b) < tolerance for a, b in pairs), name)


def run():
    with tempfile.TemporaryDirectory() as empty:
        seconds, _ = fastest(lambda: run_command(MAIN_JOB, NUMBA_CACHE_DIR=empty), 1)
    report("first run, compiling", f"{seconds:.1f} s", "limit 15 s")
    whole, (output, megabytes) = fastest(lambda: run_command(MAIN_JOB), 5)
    report("warm command", f"{whole:.2f} s, {megabytes:.0f} MB", "limits 3 s, 1 GB")
    bare, _ = fastest(
        lambda: run_command([sys.executable, "-c", BARE], OPENBLAS_NUM_THREADS="1"), 5
    )
    report("  of which the libraries' start-up", f"{bare:.2f} s")
    inside, _ = fastest(
        lambda: faintfit.fit(faintfit.read_spectrum(DG_TAU), band=(1.7, 7), kappa=0.07), 7
    )
    demo = [*FAINTFIT, "fit", "--json", "-", "--errors"]
    with tempfile.TemporaryDirectory() as folder:
        twin = faintfit.simulate(
            faintfit.packaged_instrument(),
            faintfit.Model(),
            {"kT": 3.0, "nH": 0.5},
            counts=100,
            background_counts=29,
            seed=0,
        )
        faintfit.write_spectrum(twin, f"{folder}/twin.pha")
        files = [f"{folder}/twin.pha", "--band", "0.3", "7.5"]
        calibrated, _ = fastest(lambda: run_command([*demo, "calibrated", *files]), 3)
        start = time.perf_counter()
        _, megabytes = run_command([*demo, "mc", *files])
    seconds = time.perf_counter() - start
    report(
        "--errors mc, a million samples",
        f"{seconds:.1f} s, {megabytes:.0f} MB",
        "limits 60 s, 2 GB",
    )

    _sherpa("--tuned")  # unpacks AtomDB the first time
    for label, options, targets in [("", (), (15, 100, 5)), (", tuned", ("--tuned",), [None] * 3)]:
        seconds, theirs = _sherpa(*options)
        _check(json.loads(output), theirs)
        works = [
            ("DG Tau, whole command", whole, seconds),
            ("DG Tau, in a running process", inside, theirs["seconds"]),
            ("--errors calibrated, whole command", calibrated, seconds),
        ]
        for (work, ours, peer), target in zip(works, targets, strict=True):
            report(work, f"{ours:.3g} s", f"Sherpa{label} {peer:.1f} s", peer / ours, target)
