"""Each experiment at a small size: what theory or an independent program says it must find."""

import json
import multiprocessing
from concurrent.futures import ProcessPoolExecutor

import numpy as np
import pytest
from click.testing import CliRunner

from faintfit.cli.study import command
from faintfit.data.packaged import packaged_instrument
from faintfit.errors import InputError
from faintfit.stats.statistics import STATISTICS
from faintfit.study.names import PAPER_EXPERIMENTS
from faintfit.study.paper import xest
from faintfit.study.paper.xest_table import SOURCES
from faintfit.study.runner import describe, run_study
from faintfit.study.settings import StudySettings

SMALL = {"lattice_points": 17}


@pytest.fixture
def acis(shared):
    stem = shared / "data" / "acis-3c273" / "3c273"
    return {"rmf": f"{stem}.rmf", "arf": f"{stem}.arf", "bkg": f"{stem}_bg.pi"}


def test_roc_example_matches_xspec_and_not_the_paper(acis):
    result = run_study("roc", realizations=20_000, **acis)
    error = result["standard_error"]["L"]
    assert result["distance"] == pytest.approx(5.95, abs=0.02)
    assert abs(result["auc"]["L"] - 0.942) < 3 * error + 0.0005
    assert abs(result["auc"]["L"] - result["paper"]["auc"]["L"]) > 30 * error
    assert max(result["auc"], key=result["auc"].get) == "L"


def test_ranking_has_twelve_rows_that_share_their_data():
    rows = run_study("ranking", realizations=500, lattice_points=33)["rows"]
    assert len({(row["rule"], row["bins"], row["n_src"]) for row in rows}) == 12
    bright = [row for row in rows if row["n_src"] == 150]
    for name in STATISTICS:
        distinct = len({row["mean_distance"][name] for row in bright})
        assert distinct == (1 if name in ("L", "D", "V") else 6)
    # An efficient estimate of three parameters has a mean distance of 3; D is not efficient.
    mean, error = bright[0]["mean_distance"], bright[0]["standard_error"]
    assert abs(mean["L"] - 3) < 3 * error["L"]
    assert mean["D"] - 3 > 3 * error["D"]


def test_auc_ranking_puts_l_ahead():
    rows = run_study("auc-ranking", realizations=200, pairs=12, **SMALL)["rows"]
    assert len(rows) == 12
    assert not any(row["pairs_where_L_loses"] for row in rows)
    assert rows[0]["behind_L"]["chi2n"] > 3 * rows[0]["behind_L_error"]["chi2n"]
    assert rows[1]["mean_auc"]["L"] > rows[0]["mean_auc"]["L"] > 0.5


@pytest.mark.slow
def test_discrimination_starts_from_the_truth():
    plain, with_background = run_study("discrimination", realizations=750, **SMALL)["cases"]
    for name in STATISTICS:
        r, q = plain["R"][name], plain["Q"][name]
        assert r[0] == q[0] == 1
        assert max(np.diff(r).max(), np.diff(q).max()) <= 0
        assert q[-1] >= r[-1] == plain["success"][name]
    # With one candidate only the normalisation is wrong, and E (n − N)² / N = 1.
    first = {key: values["L"][0] for key, values in plain["against_candidates"].items()}
    assert abs(first["mean_distance"] - 1) < 3 * first["standard_error"]
    assert first["rms_kT"] < 1e-9
    assert plain["success"]["L"] > max(with_background["success"]["L"], plain["success"]["chi2n"])


def test_denser_candidates_come_closer():
    distances = run_study("resolution", realizations=250, **SMALL)["mean_distance"]["L"]
    assert distances[0] > 2 * distances[-1]
    assert distances[-2] == pytest.approx(distances[-1], rel=0.1)


def test_with_many_bins_c_nears_l_and_neymans_chi2_does_not():
    found = run_study("binning", realizations=250, **SMALL)["bins"]["equal-size"]["mean_distance"]
    assert found["C"][0] > 2 * found["L"][0]
    assert found["C"][-1] == pytest.approx(found["L"][-1], rel=0.1)
    assert found["chi2n"][-1] > 1.5 * found["L"][-1]


def test_errors_fall_with_the_counts():
    result = run_study("counts", realizations=500, **SMALL)
    assert -0.6 < result["slopes"]["rms_ln_kT"]["L"] < -0.25


def test_interpolation_error_falls_steeply_with_the_step():
    coarse, fine = (
        run_study("templates", realizations=50, lattice_points=points)["interpolation_error"]
        for points in (9, 17)
    )
    assert 8 < coarse["median"] / fine["median"] < 32  # the square of a second-order error


def test_table_3_errors_on_the_counts_follow_from_the_counts_alone():
    for source in SOURCES:
        gap = np.subtract(xest.poisson_errors(source.counts), source.n_src[3:0:-2])
        assert np.abs(gap).max() < (0.65 if source.counts <= 160 else 1.55)


def test_table_3_luminosities_against_xspec():
    settings = StudySettings(packaged_instrument())
    ratios = [source.luminosity / xest.luminosity(settings, source) for source in SOURCES]
    assert (min(ratios), max(ratios)) == pytest.approx((1.4, 3.5), abs=0.06)


@pytest.mark.slow
def test_results_depend_on_the_seed_alone():
    sizes = {"realizations": 300, "lattice_points": 9}
    one = run_study("ranking", jobs=1, **sizes)
    assert run_study("ranking", jobs=3, **sizes) == one
    with ProcessPoolExecutor(2, multiprocessing.get_context("spawn")) as pool:
        assert run_study("ranking", executor=pool, **sizes) == one
    assert run_study("ranking", seed=1, **sizes)["rows"] != one["rows"]


@pytest.mark.slow
def test_all_at_the_smallest_size_writes_strict_json_and_figures(tmp_path, monkeypatch):
    monkeypatch.setattr(xest, "SOURCES", SOURCES[:1])
    out = tmp_path / "new" / "folder"
    arguments = ["all", "--realizations", "1", "--pairs", "1", "--lattice-points", "5"]
    run = CliRunner().invoke(command, [*arguments, "--out", str(out), "--json", "-"])
    assert run.exception is None
    results = json.loads(run.stdout, parse_constant=pytest.fail)
    assert "ranking" in run.stderr
    assert tuple(results) == PAPER_EXPERIMENTS
    for name, result in results.items():
        assert json.loads((out / f"{name}.json").read_text()) == result
        assert (out / f"{name}.png").read_bytes().startswith(b"\x89PNG")
        assert f"{name}: " in describe(results)
    haro = results["xest"]["rows"][0]["parameters"]["n_src"]
    assert haro["twins"]["value"] == pytest.approx(haro["paper"]["value"], abs=0.01)
    assert haro["twins"]["projected"] == pytest.approx(haro["paper"]["projected"], abs=0.6)


def test_a_response_without_a_background_says_what_it_assumed(acis):
    sizes = {"realizations": 5, "lattice_points": 5, "rmf": acis["rmf"], "arf": acis["arf"]}
    flat = run_study("templates", **sizes)
    assert "flat" in describe(flat)
    np.testing.assert_allclose(flat["background_density"], 1 / 7.2, rtol=0.01)
    without = run_study("discrimination", bkg="none", **sizes)
    assert [case["background_counts"] for case in without["cases"]] == [0]
    assert without["warnings"] == []


def test_a_matrix_without_area_is_refused_unless_the_user_insists(acis):
    with pytest.raises(InputError, match="ARF"):
        run_study("roc", realizations=2, rmf=acis["rmf"], bkg=acis["bkg"])
    assert run_study("roc", realizations=2, rmf=acis["rmf"], arf="none")["distance"] > 0


@pytest.mark.parametrize(
    ("name", "options", "cause"),
    [
        ("table", {}, "unknown"),
        ("roc", {"realizations": 0}, "realizations"),
        ("roc", {"seed": -1}, "seed"),
        ("roc", {"jobs": 0}, "jobs"),
        ("roc", {"band": (5, 1)}, "band"),
        ("roc", {"nh_range": (0, 1)}, "logarithmic"),
        ("roc", {"background_counts": float("nan")}, "background"),
        ("roc", {"arf": "some.arf"}, "rmf="),
        ("roc", {"rmf": "absent.rmf"}, "absent.rmf"),
        ("all", {"lattice_points": 400}, "GB"),
    ],
)
def test_bad_settings_are_refused_before_anything_is_written(name, options, cause, tmp_path):
    with pytest.raises(InputError, match=cause):
        run_study(name, out=tmp_path / "out", **options)
    assert not (tmp_path / "out").exists()


def test_a_file_in_place_of_the_folder_is_refused(tmp_path):
    (tmp_path / "taken").write_text("mine")
    with pytest.raises(InputError, match="taken"):
        run_study("roc", out=tmp_path / "taken")
