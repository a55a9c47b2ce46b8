"""The command as a process: its standard output, Ctrl-C, and the user's environment."""

import ctypes
import gc
import os
import signal
import subprocess
import sys
from functools import partial
from pathlib import Path
from unittest.mock import Mock

import pytest

from faintfit.memory import keep_memory_at_hand

FAINTFIT = [sys.executable, "-m", "faintfit"]
STAR = Path(__file__).resolve().parents[1] / "release/simulated-0.1.0/star.pha"


@pytest.mark.skipif(not Path("/dev/full").exists(), reason="no device that is always full")
@pytest.mark.parametrize("arguments", [["--help"], ["fit", STAR, "--json", "-"]])
@pytest.mark.parametrize("unbuffered", ["", "1"])
@pytest.mark.slow
def test_a_full_standard_output_gets_one_message(arguments, unbuffered):
    env = os.environ | {"PYTHONUNBUFFERED": unbuffered}
    with Path("/dev/full").open("w") as full:
        done = subprocess.run(
            [*FAINTFIT, *arguments], stdout=full, stderr=subprocess.PIPE, text=True, env=env
        )
    complaints = [line for line in done.stderr.splitlines() if not line.startswith("Compiling")]
    assert (done.returncode, len(complaints)) == (2, 1)
    assert "standard output: cannot be written" in complaints[0]


@pytest.mark.slow
def test_a_long_calibration_shows_progress_and_stops_on_ctrl_c(tmp_path):
    options = [
        "--errors",
        "calibrated",
        "--simulations",
        "100000000",
        "--json",
        tmp_path / "a.json",
    ]
    with subprocess.Popen(
        [*FAINTFIT, "fit", STAR, *options],
        stderr=subprocess.PIPE,
        text=True,
        # A test run started as a background job ignores SIGINT, and its children would too.
        preexec_fn=partial(signal.signal, signal.SIGINT, signal.SIG_DFL),
    ) as process:
        try:
            assert any("simulations" in line for line in process.stderr)
            process.send_signal(signal.SIGINT)
            rest = process.communicate(timeout=60)[1]  # the whole calibration would take hours
        finally:
            process.kill()
    assert (process.returncode, rest.splitlines()[-1]) == (130, "Stopped.")
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("environment", "calls"),
    [
        ({}, 2),
        ({"MALLOC_TRIM_THRESHOLD_": "0"}, 0),
        ({"MALLOC_MMAP_THRESHOLD_": "4096"}, 0),
        ({"GLIBC_TUNABLES": "glibc.malloc.trim_threshold=0"}, 0),
    ],
)
def test_the_users_malloc_settings_stand(environment, calls, monkeypatch):
    library = Mock()
    with monkeypatch.context() as patch:
        patch.setattr(os, "environ", environment)
        patch.setattr(os, "confstr", lambda _: "glibc")
        patch.setattr(gc, "set_threshold", Mock())
        patch.setattr(ctypes, "CDLL", lambda _: library)
        keep_memory_at_hand()
    assert library.mallopt.call_count == calls
