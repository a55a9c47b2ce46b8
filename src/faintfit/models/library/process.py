"""Calls to one of the library's models. Whatever goes wrong in it becomes a refusal.

A model that lacks its data file only prints a message, and returns zeros or a constant. So what
it prints is read after every call.
"""

import os
import re
import shutil
import subprocess
import sys
import tempfile
import threading
import time
import weakref
from functools import lru_cache
from multiprocessing import Pipe
from pathlib import Path
from typing import IO

import numpy as np

from faintfit.arrays import Floats
from faintfit.errors import InputError
from faintfit.models.library.listing import ListedModel, library_folder

DATA_VARIABLE = "XSPEC_MDATA_DIR"
_PATIENCE = 120.0  # seconds, for one spectrum
_LOOK_EVERY = 0.5  # seconds
_MOST_READ = 100_000  # bytes of what a model has printed
_FAILURE = re.compile(
    r"^.*(?:(?:failed|unable) to (?:open|read)"
    r"|(?:cannot|could not|can't) (?:find|open|read|be found)|error finding|XSPEC error).*$",
    re.IGNORECASE | re.MULTILINE,
)
_ATOMDB = "apec_v*_coco.fits, with the rest of AtomDB"  # the library does not name it
_DATA_FILE = re.compile(r"[\w.+-]+\.(?:fits|mod|dat)\b")


def _stop(process: subprocess.Popen[bytes], printed: IO[bytes], folder: str, owner: int) -> None:
    printed.close()
    if os.getpid() == owner:  # and not a fork of it
        process.kill()
        process.wait()
        shutil.rmtree(folder, ignore_errors=True)


class ModelProcess:
    """One model in a process of its own, which starts when it is first needed."""

    def __init__(self, model: ListedModel, abundance_table: str, data_folder: str | None) -> None:
        self._model, self._abundance_table, self._data_folder = model, abundance_table, data_folder
        self.name, self._lock = model.name, threading.Lock()
        self._owner: int | None = None
        self.seconds_each = 0.0  # for a spectrum, in the latest call

    def _start(self) -> None:
        self._connection, theirs = Pipe()
        self._printed = tempfile.TemporaryFile()  # noqa: SIM115  (it lives as long as the process)
        self._seen = 0
        # Another HEADAS may hold another version, with other parameters.
        environment = os.environ | {"HEADAS": str(library_folder()), "GFORTRAN_UNBUFFERED_ALL": "1"}
        if self._data_folder:
            environment[DATA_VARIABLE] = f"{Path(self._data_folder).absolute()}{os.sep}"
        arguments = [str(theirs.fileno()), self.name, self._abundance_table]
        folder = tempfile.mkdtemp()  # some models write files such as fort.49 where they run
        self._process = subprocess.Popen(
            [sys.executable, "-P", str(Path(__file__).with_name("server.py")), *arguments],
            stdin=subprocess.DEVNULL,
            stdout=self._printed,
            stderr=subprocess.STDOUT,
            pass_fds=[theirs.fileno()],
            env=environment,
            cwd=folder,
        )
        theirs.close()
        self._owner = os.getpid()
        self._stop = weakref.finalize(
            self, _stop, self._process, self._printed, folder, self._owner
        )

    def _newly_printed(self) -> str:
        descriptor = self._printed.fileno()
        text = os.pread(descriptor, _MOST_READ, self._seen)
        self._seen = (
            os.fstat(descriptor).st_size if len(text) == _MOST_READ else self._seen + len(text)
        )
        return text.decode(errors="replace")

    def _refuse_failures(self, printed: str) -> None:
        if not (lines := _FAILURE.findall(printed)):
            return
        name, files = self.name, _DATA_FILE.findall(printed[printed.index(lines[0]) :])
        if not files and "APEC files" not in printed and "NEI version" not in printed:
            said = " ".join(lines[0].split())
            raise InputError(f'{name}: XSPEC\'s library says "{said}". Choose another model.')
        where = (
            f"is not in {self._data_folder}"
            if self._data_folder
            else "does not come with the library"
        )
        raise InputError(
            f"{name}: needs XSPEC's data file {files[0] if files else _ATOMDB}, which {where}. "
            f"Set {DATA_VARIABLE} to a folder that holds it, such as HEASoft's spectral/modelData."
        )

    def _spectrum(self, point: Floats) -> Floats:
        """Wait for the next spectrum. A model that lacks its file may never answer."""
        deadline, printed = time.monotonic() + _PATIENCE, ""
        try:
            while not self._connection.poll(_LOOK_EVERY):
                self._refuse_failures(printed := self._newly_printed())
                if time.monotonic() > deadline:
                    raise TimeoutError
            return np.frombuffer(self._connection.recv_bytes())
        except TimeoutError:
            what = f"gave no spectrum in {_PATIENCE:g} s"
        except (EOFError, OSError):
            self._refuse_failures(printed := self._newly_printed())
            what = "ended its process"
        named = zip(self._model.parameters, point, strict=True)
        values = ", ".join(f"{each.name} = {value:.4g}" for each, value in named)
        last = [" ".join(line.split())[:200] for line in printed.splitlines() if line.strip()][-1:]
        raise InputError(
            f"{self.name}: this model of XSPEC's {what} at {values}"
            + "".join(f', saying "{line}"' for line in last)
            + ". Keep it from those values with --fix or --range, or choose another model."
        )

    def __call__(self, edges: Floats, points: Floats) -> Floats:
        """Return the model between ascending `edges`, for each row of its parameters' values."""
        with self._lock:
            if self._owner is None:
                self._start()
            try:
                self._connection.send((edges, np.ascontiguousarray(points, float)))
                start = time.monotonic()
                spectra = np.array([self._spectrum(point) for point in points])
                self.seconds_each = (time.monotonic() - start) / len(points)
                self._refuse_failures(self._newly_printed())
            except BaseException:
                self._stop()
                self._owner = None
                raise
            return spectra


@lru_cache(maxsize=16)
def _process(model: ListedModel, table: str, data_folder: str | None, _pid: int) -> ModelProcess:
    return ModelProcess(model, table, data_folder)


def model_process(model: ListedModel, abundance_table: str) -> ModelProcess:
    """Return the process that serves this model."""
    return _process(model, abundance_table, os.environ.get(DATA_VARIABLE) or None, os.getpid())
