"""The experiment on variability, at a small size."""

import pytest

from faintfit.study import variability
from faintfit.study.runner import describe, run_study


@pytest.mark.slow
def test_only_our_check_sees_a_change_of_spectrum(tmp_path, monkeypatch):
    monkeypatch.setattr(variability, "CASES", variability.CASES[-3:])
    for kind, strength in {"flare": 0.4, "eclipse": 0.2, "drift": 8, "spectrum": 0.2}.items():
        monkeypatch.setitem(variability.CHANGES, kind, ("strength", (strength,)))
    result = run_study("variability", realizations=80, out=tmp_path, jobs=1)
    found = {row["change"]: row["found"] for row in result["power"]}
    assert found["spectrum"]["faintfit"] > 0.6 > found["spectrum"]["Bayesian Blocks"]
    assert min(found["flare"].values()) > 0.6
    assert result["bursts"][0]["burst"]["1%"] < 26 < result["bursts"][0]["total"]["1%"]
    assert max(row["false_alarms"] for row in result["false_alarms"]) < 0.15
    assert "Kolmogorov" in describe(result) and (tmp_path / "variability.png").is_file()
