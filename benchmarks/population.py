"""`faintfit population` beside PosteriorStacker, and beside the batch that feeds it."""

import json
import re
import shutil
import subprocess
import sys
import tempfile
from contextlib import closing
from dataclasses import replace
from pathlib import Path

import numpy as np
from measuring import FAINTFIT, report, require, run_command, timed

import faintfit
from faintfit.catalog.store import batch_folder
from faintfit.catalog.store.ownership import file_digest
from faintfit.catalog.tables import Spool, write_fits
from faintfit.flags import misfits_among
from faintfit.population.stored_batch import StoredBatch

FITTED, ROWS = 2000, 100_000


def _batch(folder, model, truths, counts, *options):
    """Simulated EPIC-pn sources on 8 counts of a well measured background. Returns seconds."""
    instrument, lines = faintfit.packaged_instrument(), ["spectrum"]
    faintfit.write_spectrum(instrument, folder / "pn.pha")
    rich = replace(instrument.background, scale=instrument.background.scale / 100)
    instrument = replace(instrument, background=rich)
    for seed, truth in enumerate(truths):
        seen = faintfit.simulate(
            instrument, model, truth, counts=counts, background_counts=8, seed=seed
        )
        files = {"rmf": folder / "pn.rmf", "arf": folder / "pn.arf"}
        faintfit.write_spectrum(seen, folder / f"{seed}.pha", **files)
        lines.append(f"{seed}.pha")
    (folder / "sources.csv").write_text("\n".join(lines))
    command = [*FAINTFIT, "batch", folder / "sources.csv", "--out", folder / "batch", *options]
    return timed(lambda: run_command([*command, "--errors", "posterior"]))[0]


def _stacked(samples, folder):
    """PosteriorStacker's mean and width, each with its standard deviation."""
    np.savetxt(folder / "samples.txt", samples)
    script = shutil.which("posteriorstacker.py", path=Path(sys.executable).parent)
    if script is None:
        sys.exit('PosteriorStacker is missing: pip install ".[peers]"')
    command = [sys.executable, script, "samples.txt", "0", "4", "3"]
    text = subprocess.run(command, cwd=folder, capture_output=True, text=True, check=True).stdout
    found = re.findall(r"(?m)^\s+(mean|std)\s.*?(-?[\d.]+) \+- ([\d.]+)\s*$", text)
    return {name: (float(value), float(error)) for name, value, error in found}


def run_agreement():
    """On the photon index, whose default prior is even, as PosteriorStacker needs."""
    indices = np.random.default_rng(0).normal(1.9, 0.35, 100)
    truths = [{"gamma": gamma, "nH": 0.1} for gamma in indices]
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        options = "--model", "powerlaw", "--fix", "nH=0.1"
        _batch(folder, faintfit.Model("powerlaw"), truths, 30, *options)
        ours = faintfit.fit_population(folder / "batch", folder / "population")
        batch = StoredBatch(folder / "batch")
        sound = (row for row in batch.rows() if not misfits_among(row["flags"].split(",")))
        theirs = _stacked(
            [batch.posterior(row["result"]).samples["gamma"] for row in sound], folder
        )
    spread = ours.classes[0].gaussian.parameters["gamma"]
    for title, own, name in (("mean", spread.mean, "mean"), ("width", spread.width, "std")):
        (value, error), own_error = theirs[name], np.ptp(own.interval) / 2
        report(
            f"the {title} of 100 photon indices",
            f"{own.value:.3f} ± {own_error:.3f}",
            f"{value:.3f} ± {error:.3f}",
        )
        require(abs(own.value - value) < error / 2 and 0.75 < own_error / error < 1.33, title)


def _repeated(source, target, size):
    """A batch of `size` rows, whose results are links to those of `source` under new keys."""
    batch = StoredBatch(source)
    rows = list(batch.rows())
    target.mkdir()
    with closing(Spool(target)) as spool:
        for number in range(size):
            row, file = rows[number % len(rows)], batch_folder.result_file(f"{number:032x}"[::-1])
            (target / file).parent.mkdir(parents=True, exist_ok=True)
            (target / file).hardlink_to(source / row["result"])
            spool.append(row | {"name": str(number), "spectrum": f"{number}.pha", "result": file})
        write_fits(target / batch_folder.FITS_TABLE, batch.columns, spool, batch.keywords)
    digests = {batch_folder.FITS_TABLE: file_digest(target / batch_folder.FITS_TABLE)}
    (target / batch_folder.MANIFEST).write_text(json.dumps(batch.manifest | {"sha256": digests}))


def run_scale():
    """The long batch would take hours, so its time is scaled and its results are repeated.

    Repeats count the same noise many times, so only the short batch's population means anything.
    """
    values = np.exp(np.random.default_rng(0).normal([np.log(1.5), 0], [0.55, 1.0], (FITTED, 2)))
    truths = [{"kT": kT, "nH": nH} for kT, nH in values]
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        seconds = _batch(folder, faintfit.Model(), truths, 20, "--distance", "400")
        _repeated(folder / "batch", folder / "long", ROWS)
        for name, size in (("batch", FITTED), ("long", ROWS)):
            command = [*FAINTFIT, "population", folder / name, "--out", folder / f"of-{name}"]
            own, (_, megabytes) = timed(lambda command=command: run_command(command))
            peer = seconds * size / FITTED
            ours = f"{own:.0f} s, {megabytes:.0f} MB"
            report(f"a population of {size:,}", ours, f"its batch {peer:.0f} s", peer / own, 1)
            require(megabytes < 2000, "the memory")
        found = faintfit.Population.load(folder / "of-batch").classes[0].gaussian.parameters
    for spread, logs in zip(found.values(), np.log(values).T, strict=True):
        for measured, truth in ((spread.mean, logs.mean()), (spread.width, logs.std())):
            require(abs(measured.value - truth) < 1.5 * np.ptp(measured.interval), "the truth")
