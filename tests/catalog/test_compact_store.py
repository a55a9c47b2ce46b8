"""The compact store gives what the default one gives, whatever happens on the way."""

import hashlib
import json
import resource
import shutil
import signal
import sqlite3
import subprocess
import sys
from contextlib import closing, suppress
from pathlib import Path

import numpy as np
import pytest
from click.testing import CliRunner

from faintfit import Catalog, InputError, Result
from faintfit.catalog.store import batch_folder, compact_store
from faintfit.cli.main import cli
from faintfit.population.stored_batch import StoredBatch
from faintfit.results.findings import json_text

SAMPLE = Path(__file__).parent / "simulated_batch_v2"
FILES = {".lock", *batch_folder.OUTPUTS, batch_folder.DATABASE}


def compact(survey, table, out="out", **options):
    return survey.fit(table, out, store="compact", **options)


def stop_after(count):
    def progress(done, _):
        if done == count:
            raise KeyboardInterrupt

    return progress


def alter(path, statement):
    with closing(sqlite3.connect(path)) as connection, connection:
        connection.execute(statement)


def as_if_unbroken(survey, table, reused):
    assert compact(survey, table).reused in reused
    compact(survey, table, "whole")
    assert survey.contents() == survey.contents("whole")


@pytest.mark.slow
def test_results_and_tables_equal_the_default_stores(survey):
    table = survey.table("spectrum\nstar0.pha\nblank.pha\nlost.pha\n")
    usual = survey.fit(table, "usual", errors="posterior", distance=400)
    catalog = compact(survey, table, "a ?#%41 θ", errors="posterior", distance=400)
    assert {path.name for path in catalog.folder.iterdir()} == FILES
    for row in (0, 1):
        catalog.result(row).save(saved := survey.folder / "saved.json")
        assert saved.read_bytes() == (usual.folder / usual.table()["result"][row]).read_bytes()
    for ours, theirs in zip(survey.rows(catalog.folder), survey.rows("usual"), strict=True):
        assert ours | {"result": ""} == theirs | {"result": ""}
    # Releases up to 0.7.0 refuse any format but 1.
    assert [batch_folder.read_manifest(it.folder)["format_version"] for it in (usual, catalog)] == [
        1,
        2,
    ]


def test_stale_results_go_unless_every_source_failed(survey):
    compact(survey, survey.stars(3))
    earlier = survey.contents()[Path(batch_folder.DATABASE)]
    assert compact(survey, survey.table("spectrum\nlost.pha\n")).failed == 1
    assert survey.contents()[Path(batch_folder.DATABASE)] == earlier
    as_if_unbroken(survey, survey.table("spectrum\nstar3.pha\nstar1.pha\n"), [1])


@pytest.mark.slow
def test_an_interrupted_run_keeps_every_result_and_is_no_finished_batch(survey):
    table = survey.stars(4)
    for count in (2, 3):
        with pytest.raises(KeyboardInterrupt):
            compact(survey, table, progress=stop_after(count))
    with pytest.raises(InputError, match="no finished batch"):
        Catalog.load(survey.folder / "out")
    assert json.loads(survey.contents()[Path(batch_folder.MANIFEST)])["format_version"] == 2
    as_if_unbroken(survey, table, [3, 4])


@pytest.mark.skipif(sys.platform == "win32", reason="needs SIGKILL")
@pytest.mark.slow
def test_what_a_killed_run_had_half_written_is_undone(survey):
    table = survey.stars(3)
    with pytest.raises(KeyboardInterrupt):
        compact(survey, table, progress=stop_after(2))
    half_written = (
        "import os, sqlite3, sys; c = sqlite3.connect(sys.argv[1]); "
        "c.execute('PRAGMA cache_size = 1'); "
        "c.execute('UPDATE results SET numbers = zeroblob(100000)'); os.kill(os.getpid(), 9)"
    )
    new = survey.folder / "out" / batch_folder.NEW_DATABASE
    assert subprocess.call([sys.executable, "-c", half_written, new]) == -signal.SIGKILL
    assert new.stat().st_size > 100_000
    (new.parent / f".{'0' * 32}.partial").write_text("a scrap")
    as_if_unbroken(survey, table, [2])


@pytest.mark.parametrize("full_at", [batch_folder.NEW_DATABASE, batch_folder.DATABASE])
@pytest.mark.slow
def test_a_full_disk_spares_the_earlier_results_and_resumes(survey, full_at):
    compact(survey, survey.stars(3))
    earlier, table = survey.contents(), survey.table("spectrum\nstar3.pha\n")
    room = (
        3000 if full_at == batch_folder.NEW_DATABASE else len(earlier[Path(batch_folder.DATABASE)])
    )
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (room, limits[1]))
    try:
        with pytest.raises(InputError, match=f"{full_at}: cannot be written.*resume"):
            compact(survey, table)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert earlier.items() <= survey.contents().items()
    as_if_unbroken(survey, table, [int(full_at == batch_folder.DATABASE)])


@pytest.mark.parametrize("is_stopped", [False, True])
@pytest.mark.parametrize(("first", "then"), [("files", "compact"), ("compact", "files")])
def test_a_folder_keeps_its_store(survey, first, then, is_stopped):
    table = survey.folder / "blank.pha"
    with suppress(KeyboardInterrupt):
        survey.fit(table, store=first, progress=stop_after(1) if is_stopped else None)
    earlier = survey.contents()
    command = ["batch", str(table), "--out", str(survey.folder / "out"), "--store", then]
    refusal = CliRunner().invoke(cli, command)
    assert refusal.exit_code == 2 and f"Give --store {first}" in refusal.output
    assert survey.contents() == earlier


def test_an_unknown_store_is_refused(survey):
    with pytest.raises(InputError, match="store: 'sqlite' is not known"):
        survey.fit(survey.stars(1), store="sqlite")


@pytest.mark.parametrize(
    "name",
    [batch_folder.DATABASE, batch_folder.NEW_DATABASE, f"{batch_folder.NEW_DATABASE}-journal"],
)
def test_a_users_database_under_one_of_our_names_is_left_alone(survey, name):
    (survey.folder / "out").mkdir()
    alter(survey.folder / "out" / name, "CREATE TABLE results (key)")
    mine = survey.contents()
    with pytest.raises(InputError, match=f"{name}: exists and was not written by faintfit"):
        compact(survey, survey.folder / "blank.pha")
    assert mine.items() <= survey.contents().items()


def test_so_is_a_table_that_the_user_added_to_ours(survey):
    path = compact(survey, survey.folder / "blank.pha").folder / batch_folder.DATABASE
    alter(path, "CREATE TABLE mine (note)")
    mine = survey.contents()
    with pytest.raises(InputError, match="or was changed since"):
        compact(survey, survey.stars(1))
    assert survey.contents() == mine


def test_a_result_under_anothers_key_is_refused_and_fitted_again(survey):
    catalog = compact(survey, table := survey.stars(2))
    alter(
        catalog.folder / batch_folder.DATABASE,
        "UPDATE results SET (checksum, text, numbers) = "
        "(SELECT checksum, text, numbers FROM results WHERE rowid = 1)",
    )
    with pytest.raises(InputError, match=r"sources\.sqlite: its result \w+ is damaged.*again"):
        catalog.result(0), catalog.result(1)
    as_if_unbroken(survey, table, [1])


def test_a_store_that_was_cut_short_or_lost_says_so(survey):
    catalog = compact(survey, table := survey.stars(1))
    path = catalog.folder / batch_folder.DATABASE
    path.write_bytes(path.read_bytes()[:-1024])
    for use in (lambda: catalog.result(0), lambda: compact(survey, table)):
        with pytest.raises(InputError, match=r"sources\.sqlite: is damaged \(.*move it away"):
            use()
    path.unlink()
    with pytest.raises(InputError, match=r"sources\.sqlite: cannot be read \(it is missing"):
        catalog.result(0)
    as_if_unbroken(survey, table, [0])


def test_no_flipped_bit_gives_a_wrong_result(tmp_path):
    stored, reference = compact_store.CompactStore(tmp_path), Catalog.load(SAMPLE).table()["result"]
    whole, refused = (SAMPLE / batch_folder.DATABASE).read_bytes(), 0
    truth = compact_store.CompactStore(SAMPLE).load(reference[0])
    rng = np.random.default_rng(0)
    for at in (*rng.integers(2048, size=100), *rng.integers(len(whole), size=100)):
        flipped = bytearray(whole)
        flipped[at] ^= 1 << at % 8
        (tmp_path / batch_folder.DATABASE).write_bytes(flipped)
        found = stored.find(reference[0].partition("#")[2])
        assert found in (None, truth)
        refused += found is None
    assert refused > 30


def test_results_that_vanish_during_a_run_are_missed_before_the_tables_are_written(survey):
    path = compact(survey, table := survey.stars(1)).folder / batch_folder.DATABASE
    with pytest.raises(InputError, match="lost 1 of its results"):
        compact(survey, table, progress=lambda done, _: done and path.unlink())


def test_a_stored_folder_of_format_2_opens_whole_and_is_only_read(tmp_path):
    folder = shutil.copytree(SAMPLE, tmp_path / "batch")
    folder.chmod(0o555)
    changed = folder.stat().st_mtime_ns  # by any file made there, even for a moment and by root
    catalog = Catalog.load(folder)
    table, digests = catalog.table(), []
    assert list(table["status"]) == ["ok", "undetected", "error"]
    for reference in table["result"][:2]:
        text = json_text(compact_store.CompactStore(folder).load(reference))
        digests.append(hashlib.sha256(text.encode()).hexdigest()[:16])
    assert digests == ["07ffb32c2abda4da", "0739cdf87fd76cd7"]  # of the default store's files
    samples = StoredBatch(folder).posterior(table["result"][0]).samples
    assert tuple(samples["kT"]) == catalog.result("simulated θ").posterior.samples["kT"]
    assert folder.stat().st_mtime_ns == changed
    folder.chmod(0o755)


@pytest.mark.slow
def test_the_command_gives_one_sources_result_and_plots(tmp_path):
    def export(name, *options):
        arguments = ["export", str(SAMPLE), "--out", str(tmp_path / name), *options]
        return CliRunner().invoke(cli, arguments)

    assert export("a.json", "--row", "0").exit_code == 0
    assert Result.load(tmp_path / "a.json") == Catalog.load(SAMPLE).result(0)
    assert export("a.png", "--source", "simulated blank").exit_code == 0
    assert (tmp_path / "a.png").read_bytes().startswith(b"\x89PNG")
    assert "--source: is needed" in export("b.json").output
    assert "Leave one of them out" in export("b.json", "--row", "0", "--source", "lost").output
    assert "a row from 0 to 2" in export("b.json", "--row", "3").output
