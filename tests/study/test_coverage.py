"""A small coverage study, in which Wilks' intervals are the negative control."""

import numpy as np
import pytest

from faintfit import packaged_instrument, run_study
from faintfit.study.coverage_averaged import run_batch
from faintfit.study.mock import MockSky
from faintfit.study.runner import describe
from faintfit.study.settings import StudySettings
from faintfit.study.tallies import TARGETS, tally
from faintfit.study.tasks import Batch


@pytest.mark.study
def test_calibrated_intervals_cover_where_wilks_fail():
    sky = MockSky(StudySettings(packaged_instrument()))
    rows = tally(run_batch(sky, 50.0, (20, "estimated"), Batch(150, (0,)))[0])

    def within_target(kind, level, quantity):
        key = (kind, level, quantity)
        row = next(r for r in rows if (r["kind"], r["level"], r["quantity"]) == key)
        (low, high), error = TARGETS[level], 2 * row["standard_error"]
        return low - error <= row["coverage"] <= high + error

    for level in TARGETS:
        for quantity in ("kT", "nH", "n_src", "flux", "unabsorbed_flux", "joint"):
            assert within_target("calibrated", level, quantity), (level, quantity)
    assert not within_target("projected", 0.68, "joint")
    assert not within_target("profile", 0.68, "kT")


@pytest.mark.slow
def test_the_coverage_study_reports_every_kind(tmp_path):
    result = run_study(
        "coverage", realizations=1, background_counts=0, cases=["averaged"], out=tmp_path
    )
    assert [cell["n_src"] for cell in result["cells"]] == [10, 20, 50, 150, 500]
    kinds = {row["kind"] for row in result["cells"][0]["intervals"]}
    assert kinds == {"profile", "projected", "calibrated", "mc", "posterior"}
    assert "calibrated" in describe(result)
    assert (tmp_path / "coverage.png").exists()


@pytest.mark.slow
def test_adaptive_smoothing_wins_on_sparse_backgrounds_and_ties_on_rich_ones(tmp_path):
    result = run_study("smoothing", realizations=150, out=tmp_path)
    sparse, *_, rich = result["rows"]
    for key in ("background_distance", "fit_distance"):
        gain = sparse["fixed"][key] - sparse["auto"][key]
        assert gain > 2 * sparse["standard_error_of_change"][key]
    assert np.array([*rich["auto"].values()]) == pytest.approx([*rich["fixed"].values()])
    assert "→" in describe(result)
