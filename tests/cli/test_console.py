"""Consoles that are not UTF-8 get every symbol spelled out, and no question marks."""

import io
import os
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st
from small_instrument import small_source

import faintfit
from faintfit.console import spelled_out

RELEASE = Path(__file__).resolve().parents[1] / "release/simulated-0.8.0"
ENCODINGS = ["ascii", "cp1252", "cp437", "cp932"]


def test_symbols_keep_their_meaning():
    text = "14.2σ, 10²² cm⁻², 0.3–10 keV, p ≤ 0.01, χ², θ¹ Ori, 星"
    assert spelled_out(text, "utf-8") == text
    assert spelled_out(text, "cp1252") == (
        r"14.2 sigma, 10^22 cm^-2, 0.3-10 keV, p <= 0.01, chi^2, theta^1 Ori, \u661f"
    )


@given(st.text(), st.sampled_from(ENCODINGS))
def test_any_text_can_be_written(text, encoding):
    assert spelled_out(text, encoding).encode(encoding).count(b"?") == text.count("?")


@pytest.mark.parametrize("encoding", ENCODINGS)
def test_whatever_faintfit_returns_can_be_printed(encoding, monkeypatch):
    results = [faintfit.Result.load(path) for path in RELEASE.glob("results/[!c]*.json")]
    population = faintfit.Population.load(RELEASE / "population")
    stream = io.TextIOWrapper(io.BytesIO(), encoding)
    monkeypatch.setattr(sys, "stdout", stream)
    print(*results, results[:1], population, faintfit.Catalog.load(RELEASE / "batch"), flush=True)
    text = stream.buffer.getvalue().decode(encoding)
    assert "10^22 cm^-2" in text
    assert "\\u" not in text


def test_so_can_a_comparison_and_an_observation(monkeypatch):
    source = replace(small_source(), name="θ Ori")
    comparison = faintfit.compare(source)
    stream = io.TextIOWrapper(io.BytesIO(), "cp1252")
    monkeypatch.setattr(sys, "stdout", stream)
    print(source, comparison, flush=True)
    text = stream.buffer.getvalue().decode("cp1252")
    assert text.startswith("<Observation theta Ori")
    assert "chi^2" in text


@pytest.mark.slow
def test_the_command_spells_out_results_and_errors():
    def run(*arguments):
        command = [sys.executable, "-m", "faintfit", "fit", *arguments]
        env = os.environ | {"PYTHONIOENCODING": "cp1252", "PYTHONUTF8": "1"}
        return subprocess.run(command, capture_output=True, encoding="cp1252", env=env, cwd=RELEASE)

    printed = run("star.pha").stdout
    assert " sigma." in printed
    assert "?" not in printed
    assert "theta.pha: no such file" in run("θ.pha").stderr
