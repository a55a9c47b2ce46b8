"""The workers of a batch or a study, which `local_workers` starts.

A worker process may die without harm to the others.
`ProcessPoolExecutor` will not do: one death breaks the whole pool without saying which task
caused it, its workers outlive a killed parent, and it runs the user's script again in each one.
"""

import gc
import os
import pickle
import signal
import subprocess
import sys
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import BrokenExecutor, Executor, Future, ThreadPoolExecutor
from contextlib import contextmanager, suppress
from numbers import Integral
from pathlib import Path
from typing import Any, BinaryIO

from faintfit.errors import InputError
from faintfit.memory import keep_memory_at_hand
from faintfit.parallel import thread_pool, usable_cores

_ONE_THREAD = dict.fromkeys(
    ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"), "1"
)


class WorkerDied(RuntimeError):
    """The process ended while it ran this task."""


def serve() -> None:
    """Answer pickled calls on standard input until the parent closes it, or dies."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is the parent's to handle
    keep_memory_at_hand()
    with suppress(EOFError, BrokenPipeError), os.fdopen(os.dup(1), "wb") as replies:
        calls = os.fdopen(0, "rb", closefd=False)
        os.dup2(2, 1)  # a stray print must not end up among the replies
        reply = pickle.dumps("ready")
        while True:
            replies.write(reply)
            replies.flush()
            call = pickle.load(calls)
            try:
                function, args, kwargs = pickle.loads(call)
                reply = pickle.dumps((function(*args, **kwargs), None))
            except Exception as error:
                reply = pickle.dumps((None, error))


def _new_process() -> "subprocess.Popen[bytes]":
    paths = os.pathsep.join(path or "." for path in sys.path)
    return subprocess.Popen(
        [sys.executable, "-P", "-c", f"from {__name__} import serve; serve()"],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        env={**os.environ, **_ONE_THREAD, "PYTHONPATH": paths},
    )


class _Fork:
    """This copy of the process serves calls, and has as much of `Popen` as a worker needs."""

    stdin: BinaryIO
    stdout: BinaryIO

    def __init__(self, earlier: Sequence["_Fork"]) -> None:
        calls, replies = os.pipe(), os.pipe()
        self.returncode: int | None = None
        self._pid = os.fork()
        if self._pid == 0:
            status = 1
            try:
                gc.freeze()  # so that no search for garbage touches, and copies, the shared memory
                os.dup2(calls[0], 0)
                os.dup2(replies[1], 1)
                # A pipe that stayed open here would hide the parent's death.
                others = (pipe.fileno() for it in earlier for pipe in (it.stdin, it.stdout))
                for descriptor in (*calls, *replies, *others):
                    os.close(descriptor)
                serve()
                status = 0
            finally:
                os._exit(status)
        os.close(calls[0])
        os.close(replies[1])
        self.stdin, self.stdout = os.fdopen(calls[1], "wb"), os.fdopen(replies[0], "rb")

    def kill(self) -> None:
        if self.returncode is None:
            with suppress(ProcessLookupError):
                os.kill(self._pid, signal.SIGKILL)

    def wait(self) -> int:
        if self.returncode is None:
            self.returncode = os.waitstatus_to_exitcode(os.waitpid(self._pid, 0)[1])
        return self.returncode


def can_fork() -> bool:
    """Whether a copy of this process is safe: on Linux, if no other thread could hold a lock."""
    try:
        for standard in range(3):  # a closed one would be taken for a pipe
            os.fstat(standard)
        is_alone = len(list(Path("/proc/self/task").iterdir())) == 1
    except OSError:
        return False
    return (
        sys.platform == "linux" and is_alone and signal.getsignal(signal.SIGCHLD) == signal.SIG_DFL
    )


def can_leave_this_process(value: object) -> bool:
    """Pickle sends a function by name, and other processes cannot import a script or notebook."""
    try:
        return b"__main__" not in pickle.dumps(value)
    except (pickle.PicklingError, AttributeError, TypeError):
        return False


class _Worker:
    def __init__(self, process: Any) -> None:
        self.ready, self.process = False, process

    def ask(self, call: bytes) -> tuple[Any, Exception | None]:
        try:
            if not self.ready:
                self.ready = pickle.load(self.process.stdout) == "ready"
            pickle.dump(call, self.process.stdin)
            self.process.stdin.flush()
            return pickle.load(self.process.stdout)
        except (EOFError, OSError, pickle.UnpicklingError):
            status = self.close()
        if not self.ready and status >= 0:
            raise BrokenExecutor(f"a worker process could not start: exit status {status}")
        raise WorkerDied(signal.strsignal(-status) if status < 0 else f"exit status {status}")

    def close(self) -> int:
        for pipe in (self.process.stdin, self.process.stdout):
            with suppress(OSError):
                pipe.close()
        return self.process.wait()


class LocalWorkers(Executor):
    """Up to `jobs` single-threaded processes start when needed, and are replaced when they die."""

    def __init__(self, jobs: int) -> None:
        self._jobs = jobs
        self._minders = ThreadPoolExecutor(jobs)
        self._workers: dict[int, _Worker] = {}  # by the thread that minds each
        self._forks: list[_Fork] = []  # that no thread has taken yet
        self._lock = threading.Lock()
        self._abandoned = False

    def fork_all(self) -> None:
        """Start them now as copies, which need not import anything. This needs `can_fork`."""
        with suppress(OSError):  # any that are lacking are started as usual
            while len(self._forks) < self._jobs:
                self._forks.append(_Fork(self._forks))

    def slots(self) -> int:
        return self._jobs

    def submit(self, fn: Callable[..., Any], /, *args: Any, **kwargs: Any) -> Future[Any]:
        return self._minders.submit(self._run, pickle.dumps((fn, args, kwargs)))

    def _run(self, call: bytes) -> Any:
        minder = threading.get_ident()
        with self._lock:
            if self._abandoned:
                raise BrokenExecutor("the workers were shut down")
            worker = self._workers.get(minder)
            if worker is None or worker.process.returncode is not None:
                process = self._forks.pop() if self._forks else _new_process()
                worker = self._workers[minder] = _Worker(process)
        value, error = worker.ask(call)
        if error is not None:
            raise error
        return value

    def shutdown(self, wait: bool = True, *, cancel_futures: bool = False) -> None:
        """End the workers; with `cancel_futures`, in the middle of their tasks."""
        if cancel_futures:
            with self._lock:
                self._abandoned = True
                for worker in self._workers.values():
                    worker.process.kill()
        self._minders.shutdown(cancel_futures=cancel_futures)
        for worker in (*self._workers.values(), *map(_Worker, self._forks)):
            worker.close()


@contextmanager
def local_workers(jobs: int | None, *, processes: bool, spare: bool = False) -> Iterator[Executor]:
    """Start `jobs` processes or threads, by default one for each core, and end them afterwards.

    Enter this before any other thread starts or much is read, as the processes are then cheap
    copies of this one. `spare` ones, which stand by for another executor, start only if used.
    """
    if jobs is not None and not (isinstance(jobs, Integral) and jobs >= 1):
        raise InputError(f"jobs: {jobs!r} cannot be used. Give a whole number, 1 or more.")
    if not processes:
        with thread_pool(jobs) as pool:
            yield pool
        return
    workers = LocalWorkers(jobs or usable_cores())
    try:
        if not spare and can_fork():
            workers.fork_all()
        yield workers
    finally:
        workers.shutdown(cancel_futures=True)
