"""Stopped runs go on, and nothing stale is ever reused."""

import errno
import os
import resource
import signal
import subprocess
import sys
import time
from functools import partial
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import psutil
import pytest
from astropy.io import fits

from faintfit import Emission, Model
from faintfit.catalog import results
from faintfit.catalog.results import Catalog
from faintfit.catalog.store import batch_folder
from faintfit.errors import InputError
from faintfit.stats.binning import Binning

SAMPLE = Path(__file__).parent / "simulated_batch_v1"


@pytest.mark.slow
@pytest.mark.parametrize("stop", [signal.SIGKILL, signal.SIGINT])
def test_a_stopped_command_leaves_no_workers_and_resumes(survey, stop):
    table = survey.table("name,spectrum\n" + "".join(f"{n},star{n % 12}.pha\n" for n in range(20)))
    out = survey.folder / "out"
    command = survey.command(table, "--out", out, "--jobs", 1)
    # A test run started as a background job ignores SIGINT, and its children would inherit that.
    as_in_a_terminal = partial(signal.signal, signal.SIGINT, signal.SIG_DFL)
    with psutil.Popen(command, stderr=subprocess.PIPE, preexec_fn=as_in_a_terminal) as process:
        while len(list(out.glob("sources/*/*.json"))) < 2:
            assert process.poll() is None, process.stderr.read()
            time.sleep(0.005)
        assert len(process.children()) == 1
        process.send_signal(stop)
        # The pipe closes only when the worker, which shares it, has ended too.
        complaints = process.communicate(timeout=120)[1]
    assert b"Traceback" not in complaints
    assert process.returncode == (130 if stop == signal.SIGINT else -stop)
    assert not (out / "results.csv").exists()

    assert 2 <= survey.fit(table).reused < 20
    survey.fit(table, "whole")
    assert survey.contents() == survey.contents("whole")


@pytest.mark.parametrize("full_at", ["a source", "the page"])
@pytest.mark.slow
def test_a_full_disk_spares_the_earlier_outputs_and_resumes(survey, full_at):
    table = survey.stars(3)
    survey.fit(table, level=0.9)
    earlier = survey.contents()
    room = 100 if full_at == "a source" else len(earlier[Path("report.html")]) - 500
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (room, limits[1]))
    try:
        with pytest.raises(InputError, match="cannot be written"):
            survey.fit(table)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert earlier.items() <= survey.contents().items()

    assert survey.fit(table).reused == (3 if full_at == "the page" else 0)
    survey.fit(table, "whole")
    assert survey.contents() == survey.contents("whole")


def test_outputs_are_replaced_together_or_not_at_all(survey, monkeypatch):
    survey.fit(survey.stars(1))
    earlier = survey.contents()

    def fill_the_disk(*_, **__):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    monkeypatch.setattr(results, "write_report", fill_the_disk)
    with pytest.raises(InputError, match=r"report\.html: cannot be written \(No space"):
        survey.fit(survey.stars(2))
    assert earlier.items() <= survey.contents().items()


@pytest.mark.parametrize(
    ("file", "column", "unchanged"),
    [
        ("star1.pha", "COUNTS", 1),
        ("star1_bkg.pha", "COUNTS", 1),
        ("blank.arf", "SPECRESP", 0),
        ("blank.rmf", "MATRIX", 0),
    ],
)
@pytest.mark.slow
def test_a_changed_file_is_noticed_whatever_its_size_and_date(survey, file, column, unchanged):
    table, path = survey.stars(2), survey.folder / file
    survey.fit(table)
    before, state = survey.rows(), path.stat()
    if column == "MATRIX":  # Astropy does not update rows of variable length in place
        row = np.array(fits.getdata(path, "MATRIX")[column][75], ">f4")
        path.write_bytes(path.read_bytes().replace(row.tobytes(), row[::-1].tobytes()))
    else:
        with fits.open(path, mode="update") as hdus:
            hdus[1].data[column][10:20] += 3
    os.utime(path, ns=(state.st_atime_ns, state.st_mtime_ns))
    assert path.stat().st_size == state.st_size

    assert survey.fit(table).reused == unchanged
    assert survey.rows()[1]["flux"] != before[1]["flux"]
    survey.fit(table, "fresh")
    assert survey.contents() == survey.contents("fresh")


@pytest.mark.parametrize(
    "change",
    [
        {"band": (1, 5)},
        {"seed": 1},
        {"bkg": "none"},
        {"distance": 10},
        {"binning": Binning(counts_per_bin=5)},
        {"model": Model(abund=0.3)},
        {"model": Model(fix={"nH": 1})},
    ],
    ids=lambda change: next(iter(change)),
)
def test_a_changed_option_fits_again(survey, change):
    table = survey.table("spectrum\nblank.pha\n")
    survey.fit(table, stat="C")
    assert survey.fit(table, stat="C").reused == 1
    assert survey.fit(table, stat="C", **change).reused == 0


def test_a_new_version_fits_again(survey, monkeypatch):
    survey.fit(survey.folder / "blank.pha")
    monkeypatch.setattr("faintfit.__version__", "99")
    assert survey.fit(survey.folder / "blank.pha").reused == 0


def test_a_changed_function_under_its_old_name_fits_again(survey):
    def model(pivot):
        return Model(Emission(lambda lo, hi, s: (hi - lo) * (lo / pivot) ** -s, "slope", (0, 5)))

    runs = [survey.fit(survey.folder / "blank.pha", model=model(pivot)) for pivot in (1, 1, 2)]
    assert [run.reused for run in runs] == [0, 1, 0]


def test_only_new_and_edited_rows_are_fitted(survey):
    survey.fit(survey.table("spectrum,distance\nstar0.pha,1\nstar1.pha,1\nstar2.pha,1\n"))
    edited = survey.table("spectrum,distance\nstar3.pha,1\nstar2.pha,1\nstar1.pha,2\n")
    assert survey.fit(edited).reused == 1
    stored = {f"sources/{p.parent.name}/{p.name}" for p in survey.folder.glob("out/*/*/*.json")}
    assert stored == {row["result"] for row in survey.rows()}


@pytest.mark.parametrize("ending", ["json", "js"])
def test_a_stored_file_that_was_cut_short_is_made_again(survey, ending):
    survey.fit(survey.stars(2))
    whole = survey.contents()
    damaged = next(survey.folder.glob(f"out/sources/*/*.{ending}"))
    damaged.write_bytes(damaged.read_bytes()[:500])
    assert survey.fit(survey.stars(2)).reused == 1
    assert survey.contents() == whole


def test_a_run_that_fits_nothing_deletes_nothing_and_users_files_stay(survey):
    survey.fit(survey.stars(1))
    notes = next(survey.folder.glob("out/sources/*")) / "notes.json"
    notes.write_text("mine")
    assert survey.fit(survey.stars(1), band=(30, 40)).failed == 1
    assert survey.fit(survey.stars(1)).reused == 1
    survey.fit(survey.folder / "blank.pha")
    assert notes.read_text() == "mine"


def test_two_runs_are_kept_apart_on_windows_too(tmp_path, monkeypatch):
    """Windows is simulated: its `locking` refuses with EACCES, as Python documents."""
    fcntl = pytest.importorskip("fcntl")

    def locking(descriptor, mode, length):
        assert (mode, length) == (2, 1)
        try:
            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise PermissionError(errno.EACCES, "Permission denied") from None

    monkeypatch.setitem(sys.modules, "msvcrt", SimpleNamespace(locking=locking, LK_NBLCK=2))
    monkeypatch.setattr(batch_folder, "sys", SimpleNamespace(platform="win32"))
    for _ in range(2):  # the lock ends with the run
        with batch_folder.claim(tmp_path), pytest.raises(InputError, match="another batch"):
            batch_folder.claim(tmp_path).__enter__()


def test_two_runs_cannot_share_a_folder(survey):
    refusals = []

    def intrude(*_):
        with pytest.raises(InputError, match="another batch") as refusal:
            survey.fit(survey.folder / "blank.pha")
        refusals.append(refusal)

    survey.fit(survey.folder / "blank.pha", progress=intrude)
    assert len(refusals) == 2


def test_a_folder_of_a_later_format_is_left_alone(survey):
    (survey.folder / "out").mkdir()
    survey.table('{"format_version": 3}', "out/batch.json")
    with pytest.raises(InputError, match="format 3"):
        survey.fit(survey.stars(1))
    assert list(survey.contents()) == [Path("batch.json")]


def test_a_stored_folder_of_format_1_still_opens():
    catalog = Catalog.load(SAMPLE)
    table = catalog.table()
    assert (catalog.ok, catalog.undetected, catalog.failed) == (1, 1, 1)
    assert list(table["status"]) == ["ok", "undetected", "error"]
    assert catalog.result("simulated θ").parameters["kT"].value == table["kT"][0]
    assert catalog.result(1).upper_limits["flux"] == table["flux_limit"][1]
