"""What the benchmarks share: clocks, the main job's command, and the lines of the report."""

import os
import subprocess
import sys
import time
from pathlib import Path

HERE = Path(__file__).resolve().parent
SHARED = Path(os.environ.get("FAINTFIT_SHARED", HERE.parents[1] / "shared"))
DG_TAU = SHARED / "data/acis-dg-tau/acisf04487_001N023_r0009_pha3.fits.gz"
FAINTFIT = [sys.executable, "-m", "faintfit"]


def fastest(work, repeats=3):
    """The least wall time of `work`, and what it returned."""
    seconds = []
    for _ in range(repeats):
        start = time.perf_counter()
        outcome = work()
        seconds.append(time.perf_counter() - start)
    return min(seconds), outcome


def run_command(arguments, **environment):
    """Standard output and peak megabytes of a command."""
    with subprocess.Popen(
        [str(each) for each in arguments],
        stdout=subprocess.PIPE,
        stderr=subprocess.DEVNULL,
        env={**os.environ, **environment},
        text=True,
    ) as process:
        output = process.stdout.read()
        _, status, usage = os.wait4(process.pid, 0)
    if status:
        sys.exit(f"failed: {' '.join(map(str, arguments))}")
    return output, usage.ru_maxrss / 1024


def report(work, ours, peer="", ratio=None, target=None):
    verdict = "" if ratio is None else f"{ratio:.3g}×"
    if target is not None:
        verdict += f" (target {target:g}×: {'met' if ratio >= target else 'MISSED'})"
    print(f"{work:<52}{ours:<22}{peer:<22}{verdict}", flush=True)


def require(condition, what):
    """A ratio means nothing unless both sides found the same answer."""
    if not condition:
        sys.exit(f"the answers disagree: {what}")
