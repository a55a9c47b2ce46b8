"""A small simulated survey, on a made-up instrument that is quick to fold."""

import csv
import signal
import sys
from concurrent.futures import Executor, ThreadPoolExecutor
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pytest
from scipy.sparse import csr_array

from faintfit.catalog.batch import fit_catalog
from faintfit.formats.response import Response
from faintfit.formats.writing import write_spectrum
from faintfit.forward.observation import Background, Observation
from faintfit.forward.simulation import simulate
from faintfit.physics.model import Model

CHANNELS = 64
STARS = 12


def instrument():
    edges, bounds = np.geomspace(0.2, 10, 151), np.linspace(0.3, 8, CHANNELS + 1)
    energy, centre = np.sqrt(edges[:-1] * edges[1:]), (bounds[:-1] + bounds[1:]) / 2
    spread = np.exp(-0.5 * ((centre[:, None] - energy) / 0.1) ** 2) * 0.48
    area = 400 * np.exp(-0.5 * np.log(energy / 1.5) ** 2)
    matrix = csr_array(np.where(spread > 1e-5, spread, 0) * area)
    channels, ones = np.arange(1, CHANNELS + 1), np.ones(CHANNELS)
    return Observation(
        counts=np.zeros(CHANNELS, int),
        response=Response(edges[:-1], edges[1:], channels, bounds[:-1], bounds[1:], matrix),
        exposure=1e4,
        area_scale=ones,
        usable=ones > 0,
        default_band=(0.3, 8.0),
        background=Background(2 * ones, 0.05 * ones),
    )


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
