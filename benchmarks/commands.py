"""Whole fits, beside Sherpa with XSPEC's models."""

import json
import sys
import tempfile
from statistics import median

from measuring import (
    DG_TAU,
    FAINTFIT,
    HERE,
    WILKS,
    WILKS_OPTIONS,
    in_turn,
    report,
    require,
    run_command,
    timed,
)

import faintfit

NO_OPTIONS = [*FAINTFIT, "fit", DG_TAU, "--band", "1.7", "7", "--json", "-"]
MAIN_JOB = [*NO_OPTIONS, "--kappa", "0.07", *WILKS_OPTIONS]
# What any program must do before it can call one compiled kernel on a sparse matrix.
BARE = """
import gc; gc.disable()
import os, scipy.sparse, numba.core.registry
numba.core.registry.cpu_target.target_context.refresh()
os._exit(0)"""


def _sherpa():
    return json.loads(run_command([sys.executable, HERE / "sherpa_peer.py"])[0])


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


def _twin_command(folder):
    """The start of a command that fits a simulated source of 100 counts."""
    twin = faintfit.simulate(
        faintfit.packaged_instrument(),
        faintfit.Model(),
        {"kT": 3.0, "nH": 0.5},
        counts=100,
        background_counts=29,
        seed=0,
    )
    faintfit.write_spectrum(twin, f"{folder}/twin.pha")
    return [
        *FAINTFIT,
        "fit",
        f"{folder}/twin.pha",
        "--band",
        "0.3",
        "7.5",
        "--json",
        "-",
        *WILKS_OPTIONS,
    ]


def run():
    with tempfile.TemporaryDirectory() as empty:
        seconds, _ = timed(lambda: run_command(MAIN_JOB, NUMBA_CACHE_DIR=empty))
    report("first run, compiling", f"{seconds:.1f} s", "limit 15 s")
    # Now, while this process is small: a child's peak memory starts from its parent's.
    output, megabytes = run_command(MAIN_JOB)
    with tempfile.TemporaryDirectory() as folder:
        twin = _twin_command(folder)
        million, (_, peak) = timed(lambda: run_command([*twin, "--errors", "mc"]))
        seconds, outcomes = in_turn(
            whole=lambda: run_command(MAIN_JOB),
            bare=lambda: run_command([sys.executable, "-c", BARE], OPENBLAS_NUM_THREADS="1"),
            inside=lambda: faintfit.fit(
                faintfit.read_spectrum(DG_TAU), band=(1.7, 7), kappa=0.07, **WILKS
            ),
            Sherpa=_sherpa,
            default=lambda: run_command(NO_OPTIONS),
        )
    report("warm command", f"{seconds['whole']:.2f} s, {megabytes:.0f} MB", "limits 3 s, 1 GB")
    report("  of which the libraries' start-up", f"{seconds['bare']:.2f} s")
    report("--errors mc, a million samples", f"{million:.1f} s, {peak:.0f} MB", "limits 60 s, 2 GB")
    _check(json.loads(output), outcomes["Sherpa"][0])
    inside = median(each["seconds"] for each in outcomes["Sherpa"])
    works = [
        ("DG Tau, whole command", seconds["whole"], seconds["Sherpa"], 15),
        ("DG Tau, in a running process", seconds["inside"], inside, 100),
        ("with the default errors, whole command", seconds["default"], seconds["Sherpa"], 5),
    ]
    for work, ours, theirs, target in works:
        report(work, f"{ours:.3g} s", f"Sherpa {theirs:.1f} s", theirs / ours, target)
