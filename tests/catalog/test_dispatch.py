"""Tasks on executors whose workers die."""

import multiprocessing
import os
import signal
import subprocess
import sys
import threading
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import pytest

from faintfit.catalog.running import dispatch as dispatch_module
from faintfit.catalog.running.dispatch import dispatch
from faintfit.errors import InputError
from faintfit.workers import LocalWorkers

# The tasks are expressions for `eval`, which any worker can import.
DIE = f"__import__('os').kill(__import__('os').getpid(), {int(signal.SIGKILL)})"


def run(tasks, executor=None, work=eval):
    with LocalWorkers(2) as local:
        outcomes = dispatch(
            work, tasks, executor or local, spare=local, lost=lambda _, error: f"lost: {error}"
        )
        return [outcome for _, outcome in sorted(outcomes)]


def test_only_the_task_that_kills_its_worker_is_lost():
    tasks = ["1", DIE, "print('noise') or 3", "__import__('os')._exit(7)", "1/0", "6"]
    assert run(tasks) == [1, "lost: Killed", 3, "lost: exit status 7", "lost: division by zero", 6]


def test_a_task_whose_worker_dies_once_is_run_again(tmp_path):
    mark = str(tmp_path / "died")
    once = f"'again' if __import__('os').path.exists({mark!r}) else (open({mark!r}, 'w'), {DIE})"
    assert run([once, "2"]) == ["again", 2]


def test_local_workers_take_over_from_a_broken_process_pool(caplog):
    with ProcessPoolExecutor(2, multiprocessing.get_context("spawn")) as pool:
        outcomes = run(["0", DIE, *map(str, range(2, 30))], pool)
    assert outcomes == [0, "lost: Killed", *range(2, 30)]
    assert "executor broke" in caplog.text


def test_workers_are_other_processes_with_one_blas_thread():
    threads = "__import__('numpy') and __import__('threadpoolctl').threadpool_info()"
    pid, pools = run(["__import__('os').getpid()", threads])
    assert pid != os.getpid()
    assert {pool["num_threads"] for pool in pools} == {1}


def test_workers_that_cannot_start_stop_the_run(monkeypatch):
    monkeypatch.setattr("sys.executable", "false")
    with pytest.raises(InputError, match="could not start"):
        run(["1"])


def test_a_closed_executor_stops_the_run():
    with ThreadPoolExecutor(1) as pool:
        pass
    with pytest.raises(InputError, match="run the same command again"):
        run(["1"], pool)


def test_few_tasks_are_drawn_ahead_of_their_outcomes():
    drawn = []
    tasks = (drawn.append(number) or number for number in range(1000))
    with ThreadPoolExecutor(2) as pool:
        outcomes = dispatch(abs, tasks, pool, spare=pool, lost=None)
        leads = [len(drawn) - done for done, _ in enumerate(outcomes)]
    assert len(leads) == 1000
    assert max(leads) <= 8


def test_a_slow_task_is_not_overtaken_without_limit(monkeypatch):
    monkeypatch.setattr(dispatch_module, "_LONGEST_LEAD", 20)
    overtaken = threading.Event()

    def work(number):
        if number == 100:
            overtaken.set()
        return overtaken.wait(0.3) if number == 0 else None

    with ThreadPoolExecutor(2) as pool:
        assert run(range(200), pool, work)[0] is False


FORKING = """
import os, signal
from faintfit.workers import LocalWorkers, WorkerDied, can_fork

assert can_fork()
with LocalWorkers(3) as workers:  # two are never used, and must end all the same
    workers.fork_all()
    first = workers.submit(os.getpid).result()
    assert first != os.getpid()
    assert isinstance(workers.submit(os.kill, first, signal.SIGKILL).exception(), WorkerDied | None)
    later = [workers.submit(os.getpid) for _ in range(6)]
    assert sum(each.exception() is None for each in later) >= 5
try:
    os.wait()
except ChildProcessError:
    print("none is left")
"""


@pytest.mark.skipif(sys.platform != "linux", reason="workers are copies only on Linux")
def test_forked_workers_serve_are_replaced_and_all_end():
    command = [sys.executable, "-c", FORKING]
    done = subprocess.run(command, capture_output=True, text=True, timeout=120, check=False)
    assert (done.stdout, done.stderr) == ("none is left\n", "")
