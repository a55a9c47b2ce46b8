"""What was released keeps working. `tools/pin_release.py` made the samples, with each release."""

import csv
import json
import shutil
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import public_interface
import pytest
from astropy.table import Table
from click.testing import CliRunner

import faintfit
from faintfit.cli.main import cli

RELEASES = sorted(Path(__file__).parent.glob("simulated-*"))
each_release = pytest.mark.parametrize("release", RELEASES, ids=lambda folder: folder.name)
# Words may be improved. Outlines have as many points as the grid that a processor arrives at.
FREE_TO_CHANGE = {"warnings", "message", "versions", "outlines"}
# NumPy does not promise the same random numbers in all its versions.
SIMULATED = {"calibrated", "mc", "monte_carlo", "goodness"}


# The released defaults, which auto has replaced because their intervals were too narrow.
AS_RELEASED = {"errors": "wilks", "background": "fixed"}


def as_released(command):
    words = command.split()
    given = {"errors": "--errors" in words, "background": "--bkg-systematic" in words}
    added = [f"--{name}={value}" for name, value in AS_RELEASED.items() if not given[name]]
    return words + added * (words[0] == "fit")


def stored(release, name):
    return json.loads((release / f"{name}.json").read_text(encoding="utf-8"))


def each_with(folder):
    having = [release for release in RELEASES if (release / folder).is_dir()]
    return pytest.mark.parametrize("release", having, ids=lambda release: release.name)


def each_command(prefix=""):
    cases = [
        pytest.param(release, name, command, id=f"{release.name}-{name}")
        for release in RELEASES
        for name, command in stored(release, "commands").items()
        if command.startswith(prefix)
    ]
    return pytest.mark.parametrize(("release", "name", "command"), cases)


def differences(old, new, tolerance=1e-3, place=""):
    """Where `new` lacks or contradicts what `old` holds. It may hold more keys."""
    if isinstance(old, dict) and isinstance(new, dict):
        for key, value in old.items():
            if key not in new:
                yield f"{place}/{key} is gone"
            elif key not in FREE_TO_CHANGE:
                allowed = 0.3 if key in SIMULATED else tolerance
                yield from differences(value, new[key], allowed, f"{place}/{key}")
    elif isinstance(old, list) and isinstance(new, list) and len(old) == len(new):
        for index, pair in enumerate(zip(old, new, strict=True)):
            yield from differences(*pair, tolerance, f"{place}/{index}")
    elif place.endswith("two_delta_L") and old is not None and abs(old) + abs(new) < 1e-9:
        return  # 0, but for rounding
    elif new != (pytest.approx(old, rel=tolerance, abs=0) if isinstance(old, float) else old):
        yield f"{place} was {old!r}, is {new!r}"


def assert_same_curves(before, now):
    """Constants are now solved for, so their fits' profiles have other nodes on the same curves."""
    assert [each["parameter"] for each in now] == [each["parameter"] for each in before]
    for old, new in zip(before, now, strict=True):
        inside = np.less(new["two_delta_L"], 9)
        roots = np.interp(new["at"], old["at"], np.sqrt(old["two_delta_L"]))[inside]
        assert inside.sum() > 4
        assert np.sqrt(new["two_delta_L"])[inside] == pytest.approx(roots, abs=0.02)


def test_the_comparison_notices_a_lost_key_and_a_moved_number():
    old = {"flux": {"value": 1e-14, "unit": "erg"}}
    assert not list(differences(old, {"flux": {"value": 1e-14, "unit": "erg", "new": 1}}))
    assert len(list(differences(old, {"flux": {"value": 1.01e-14}}))) == 2


@each_release
def test_every_call_still_binds_as_it_did(release):
    now = public_interface.signatures()
    for name, before in stored(release, "signatures").items():
        assert name in now
        if before is None:
            continue
        before = [[*it[:2], "'auto'"] if it[::2] == ["errors", "'wilks'"] else it for it in before]
        positional = [each for each in before if each[1].startswith("POSITIONAL")]
        assert now[name][: len(positional)] == positional, name
        assert [each for each in before if each not in now[name]] == [], name
        added = [each for each in now[name] if each not in before]
        assert all(default or kind.startswith("VAR") for _, kind, default in added), name


@each_release
def test_every_option_still_takes_what_it_took(release):
    now, before = public_interface.options(), stored(release, "options")
    for name, option in before.items():
        if name.endswith(" --errors"):
            option["default"] = "'auto'"
        if name in ("batch --rmf", "batch --arf"):  # without a PSF, the last still counts
            option["repeats"] = True
        takes_any_text = not now[name]["choices"]
        assert takes_any_text or set(option["choices"]) <= set(now[name]["choices"]), name
        assert option | {"choices": None} == now[name] | {"choices": None}, name
    commands = {name.split()[0] for name in before}
    added = [name for name in now.keys() - before.keys() if name.split()[0] in commands]
    assert not [name for name in added if now[name]["required"]]


@each_command()
def test_every_command_gives_the_same_keys_and_numbers(release, name, command, monkeypatch):
    monkeypatch.chdir(release)
    outcome = CliRunner().invoke(
        cli, [*as_released(command), "--json", "-"], catch_exceptions=False
    )
    before, now = stored(release, f"results/{name}"), json.loads(outcome.stdout)
    if before.get("goodness"):
        # The simulations stop once p is known well enough, and this key says how many there were.
        assert 0 < now["goodness"]["simulations"] <= before["goodness"].pop("simulations")
    if before.get("checks") and len(before["spectra"]) > 1:
        # These spectra have bins of equal energy, which rounding puts in either order.
        assert now["checks"]["model"] == pytest.approx(before["checks"].pop("model"), abs=0.05)
    if before.get("settings", {}).get("constants"):
        assert_same_curves(before.pop("profiles"), now["profiles"])
    assert list(differences(before, now)) == []


def keys_of(data, place=""):
    items = data.items() if isinstance(data, dict) else ()
    return {place} | {key for name, it in items for key in keys_of(it, f"{place}/{name}")}


@pytest.mark.slow
@each_command()
def test_every_command_keeps_its_keys_under_the_new_defaults(release, name, command, monkeypatch):
    monkeypatch.chdir(release)
    outcome = CliRunner().invoke(cli, [*command.split(), "--json", "-"], catch_exceptions=False)
    assert keys_of(stored(release, f"results/{name}")) <= keys_of(json.loads(outcome.stdout))


@pytest.mark.slow
@each_command("fit")
def test_every_stored_result_opens_whole_prints_and_draws(release, name, command, tmp_path):
    before = stored(release, f"results/{name}")
    result = faintfit.Result.load(release / f"results/{name}.json")
    assert {key: result.to_dict()[key] for key in before} == before
    assert f"{before['inputs']['observations'][0]['counts']} counts" in str(result)
    assert result.plot().axes
    result.save(tmp_path / "again.json")
    assert faintfit.Result.load(tmp_path / "again.json") == result


def test_keys_that_a_later_release_adds_do_not_stop_a_result_from_opening():
    data = stored(RELEASES[0], "results/default")
    expected = faintfit.Result.from_dict(data)
    data["added"] = data["flux"]["added"] = data["parameters"]["kT"]["added"] = 1
    assert faintfit.Result.from_dict(data) == expected


@each_release
def test_a_stored_batch_opens_whole(release):
    catalog = faintfit.Catalog.load(release / "batch")
    totals = stored(release, "batch/batch")["totals"]
    assert [catalog.ok, catalog.undetected, catalog.failed] == [
        totals[key] for key in ("ok", "undetected", "failed")
    ]
    for row in catalog.table():
        if row["status"] != "error":
            assert catalog.result(row["name"]).counts == row["counts"]


def rows_of(folder):
    def value(cell):
        try:
            return float(cell)
        except ValueError:
            return cell

    with (folder / "results.csv").open(encoding="utf-8", newline="") as file:
        rows = list(csv.DictReader(file))
    paths = dict.fromkeys(("spectrum", "result"))
    return [{name: value(cell) for name, cell in row.items()} | paths for row in rows]


@each_release
def test_a_stored_batch_can_be_run_again_and_keeps_its_columns_in_place(release, tmp_path):
    out = shutil.copytree(release / "batch", tmp_path / "batch")
    with ThreadPoolExecutor(1) as pool:
        catalog = faintfit.fit_catalog(
            release / "sources.csv", out, distance=140, executor=pool, **AS_RELEASED
        )
    before, now = rows_of(release / "batch"), rows_of(out)
    assert list(now[0])[: len(before[0])] == list(before[0])
    assert list(differences(before, now)) == []
    assert len(list(out.glob("sources/*/*"))) == 2 * (catalog.ok + catalog.undetected)


@each_with("compact")
def test_a_compact_store_opens_whole_and_can_be_run_again(release, tmp_path):
    out = shutil.copytree(release / "compact", tmp_path / "compact")
    catalog = faintfit.Catalog.load(out)
    assert len(catalog) == stored(release, "compact/batch")["totals"]["ok"] == 12
    for row in catalog.table():
        result = catalog.result(row["name"])
        assert (result.counts, result.posterior.medians["kT"]) == (row["counts"], row["kT_median"])
    options = {"errors": "posterior", "store": "compact", "distance": 140}
    with ThreadPoolExecutor(1) as pool:
        faintfit.fit_catalog(release / "members.csv", out, executor=pool, **options)
    before, now = rows_of(release / "compact"), rows_of(out)
    assert list(now[0])[: len(before[0])] == list(before[0])
    assert list(differences(before, now)) == []


@each_with("population")
def test_a_stored_population_opens_whole_prints_draws_and_exports(release, tmp_path):
    before = stored(release, "population/population")
    del before["sha256"]
    population = faintfit.Population.load(release / "population")
    assert list(differences(before, population.to_dict(), tolerance=0)) == []
    assert "12 sources" in str(population)
    assert population.plot().axes
    population.export(tmp_path / "table.ecsv")
    assert len(Table.read(tmp_path / "table.ecsv")) == 12


@pytest.mark.slow
@each_with("population")
def test_a_stored_batch_gives_its_population_again_in_the_stored_folder(release, tmp_path):
    batch = shutil.copytree(release / "compact", tmp_path / "compact")
    out = shutil.copytree(release / "population", tmp_path / "population")
    faintfit.fit_population(batch, out)
    before, now = rows_of(release / "population"), rows_of(out)
    assert list(now[0])[: len(before[0])] == list(before[0])
    for old, new in zip(before, now, strict=True):
        # The sampler's random numbers may differ, so to a part of the interval.
        allowed = 0.2 * (old["kT_hi"] - old["kT_lo"])
        assert new["kT_median"] == pytest.approx(old["kT_median"], abs=allowed)


@pytest.mark.slow
@each_release
def test_a_stored_study_can_be_run_again(release, tmp_path):
    out = shutil.copytree(release / "study", tmp_path / "study")
    result = faintfit.run_study("roc", realizations=20, out=out)
    assert stored(release, "study/roc").keys() <= result.keys()
    assert stored(tmp_path, "study/roc") == result
