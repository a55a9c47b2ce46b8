"""A small simulated survey."""

import csv
import signal
import sys
from concurrent.futures import Executor, ThreadPoolExecutor
from dataclasses import dataclass, replace
from pathlib import Path

import pytest
from small_instrument import instrument

from faintfit.catalog.batch import fit_catalog
from faintfit.data.spectrum_writing import write_spectrum
from faintfit.forward.simulation import simulate
from faintfit.models.model import Model

STARS = 12


@dataclass
class Survey:
    """star0.pha to star11.pha, and blank.pha, which holds only a background."""

    folder: Path

    def table(self, text, name="sources.csv"):
        (self.folder / name).write_text(text, encoding="utf-8")
        return self.folder / name

    def stars(self, count=STARS):
        return self.table("spectrum\n" + "".join(f"star{n}.pha\n" for n in range(count)))

    def fit(self, sources, out="out", model=None, **options):
        """In this process, which spares each test the start of a worker."""
        with ThreadPoolExecutor(1) as pool:
            return fit_catalog(sources, self.folder / out, model, **{"executor": pool, **options})

    def rows(self, out="out"):
        with (self.folder / out / "results.csv").open(encoding="utf-8", newline="") as file:
            return list(csv.DictReader(file))

    def contents(self, out="out"):
        root = self.folder / out
        return {p.relative_to(root): p.read_bytes() for p in root.rglob("*") if p.is_file()}

    @staticmethod
    def command(*arguments):
        start = "from faintfit.cli.main import main; main()"
        return [sys.executable, "-c", start, "batch", *map(str, arguments)]


@pytest.fixture(scope="session")
def simulated_files(tmp_path_factory):
    folder, blank = tmp_path_factory.mktemp("survey"), instrument()
    write_spectrum(blank, folder / "blank.pha")
    for number in range(STARS):
        truth = {"kT": 0.7 + 0.3 * number, "nH": 0.2 + 0.1 * number}
        star = simulate(blank, Model(), truth, counts=60 + 10 * number, seed=number)
        files = {"rmf": folder / "blank.rmf", "arf": folder / "blank.arf"}
        write_spectrum(replace(star, name="simulated"), folder / f"star{number}.pha", **files)
    return folder


@pytest.fixture
def survey(simulated_files, tmp_path):
    for path in simulated_files.iterdir():
        (tmp_path / path.name).write_bytes(path.read_bytes())
    return Survey(tmp_path)


class Lethal(Executor):
    """Passes tasks on, but the source named "lethal" kills the process that takes it."""

    def __init__(self, executor):
        self.executor, self.slots = executor, executor.slots

    def submit(self, job, source):
        if source.name == "lethal":
            return self.executor.submit(signal.raise_signal, signal.SIGKILL)
        return self.executor.submit(job, source)


@pytest.fixture
def lethal():
    return Lethal
