"""What the benchmarks share: clocks, the main job's command, and the lines of the report."""

import os
import subprocess
import sys
import time
from pathlib import Path
from statistics import median

HERE = Path(__file__).resolve().parent
SHARED = Path(os.environ.get("FAINTFIT_SHARED", HERE.parents[1] / "shared"))
DG_TAU = SHARED / "data/acis-dg-tau/acisf04487_001N023_r0009_pha3.fits.gz"
FAINTFIT = [sys.executable, "-m", "faintfit"]
ROUNDS = 5
# The work that the peers do: nothing is simulated, and the background is held.
WILKS = {"errors": "wilks", "background": "fixed"}
WILKS_OPTIONS = [f"--{name}={value}" for name, value in WILKS.items()]


def timed(work):
    """The wall time of `work`, and what it returned."""
    start = time.perf_counter()
    outcome = work()
    return time.perf_counter() - start, outcome


def fastest(work, repeats=3):
    return min((timed(work) for _ in range(repeats)), key=lambda each: each[0])


def in_turn(times=ROUNDS, /, warm_up=True, **works):
    """Each work's median time and its outcomes, by name, after any round to warm up.

    The works run alternately and equally often, so that a drift in the host's speed favours none.
    """
    rounds = [{name: timed(work) for name, work in works.items()} for _ in range(times + warm_up)]
    rounds = rounds[-times:]
    return (
        {name: median(each[name][0] for each in rounds) for name in works},
        {name: [each[name][1] for each in rounds] for name in works},
    )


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
