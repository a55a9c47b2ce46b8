"""The adaptive background against the paper's fixed κ, on the same simulated data."""

from functools import partial
from typing import Any

import numpy as np

from faintfit.arrays import Floats
from faintfit.data.selection import select
from faintfit.engines.plane.templates import Templates
from faintfit.report.tables import table
from faintfit.stats.kernels.datasets import DataSets
from faintfit.stats.kernels.lattice import Lattice
from faintfit.stats.kernels.search import best_fits
from faintfit.stats.statistics import chi2_distance
from faintfit.study.mock import MockSky
from faintfit.study.tasks import Batch, Study

REALIZATIONS = 2000
MEASURED_COUNTS = (50, 200, 1000, 5000, 50_000)
SOURCE_COUNTS = 20
# Added to the instrument's background, so that there is a known line to keep: keV, keV, share.
LINE_ENERGY, LINE_WIDTH, LINE_SHARE = 1.49, 0.05, 0.1
MEASURES = ("background_distance", "fit_distance", "line_kept", "kappa")


class SmoothingTrials:
    """Faint sources on a background with a line, fitted with each estimate of it."""

    def __init__(self, sky: MockSky, n_bg: float):
        self._sky, selection = sky, sky.selection
        centre = (selection.energy_lo + selection.energy_hi) / 2
        line = np.exp(-0.5 * ((centre - LINE_ENERGY) / LINE_WIDTH) ** 2)
        line *= LINE_SHARE * n_bg / max(line.sum(), 1.0)
        self._background = sky.background((1 - LINE_SHARE) * n_bg or 1.0) + line
        self._core = np.abs(centre - LINE_ENERGY) <= LINE_WIDTH
        templates = Templates(sky.folding)
        shares = templates.on_grid(*(axis.spread(56) for axis in templates.axes))[0]
        self._shares = shares.reshape(-1, len(centre)).astype(np.float32)
        self._lattice = Lattice.of(shares)

    def __call__(self, measured: float, batch: Batch) -> Floats:
        """Run a batch of trials, and give (trials, fixed or adaptive, `MEASURES`)."""
        rng, background = batch.rng(), self._background
        found = np.empty((batch.size, 2, len(MEASURES)))
        for row in found:
            _, source = self._sky.source(SOURCE_COUNTS, rng)
            observation = self._sky.observe(source, background, measured, rng)
            both = select(observation), select(observation, kappa="auto")
            estimates = np.array([each.background for each in both])
            data = DataSets.from_counts(np.array([each.counts for each in both]), estimates)
            best = best_fits(self._lattice, data, threads=1)
            fitted = best.n_src[:, None] * self._shares[best.index] + background
            row[:, 0] = chi2_distance(background, estimates)
            row[:, 1] = chi2_distance(source + background, fitted)
            row[:, 2] = estimates[:, self._core].sum(axis=1) / (
                background[self._core].sum() or np.nan
            )
            row[:, 3] = [np.nan if each.kappa is None else np.median(each.kappa) for each in both]
        return found


def run(study: Study) -> dict[str, Any]:
    trials = SmoothingTrials(MockSky(study.settings), study.settings.background_counts)
    rows = []
    for measured in MEASURED_COUNTS:
        label = f"smoothing, {measured} background counts"
        batches = study.batches(label, study.realizations(REALIZATIONS))
        found = np.concatenate(study.map(label, partial(trials, measured), batches))
        change = found[:, 1] - found[:, 0]
        rows.append(
            {
                "measured_counts": measured,
                "fixed": dict(zip(MEASURES, found[:, 0].mean(axis=0), strict=True)),
                "auto": dict(zip(MEASURES, found[:, 1].mean(axis=0), strict=True)),
                "standard_error_of_change": dict(
                    zip(MEASURES, change.std(axis=0) / np.sqrt(len(change)), strict=True)
                ),
            }
        )
    return {"rows": rows, "n_src": SOURCE_COUNTS, "realizations": study.realizations(REALIZATIONS)}


def describe(result: dict[str, Any]) -> str:
    def pair(row: dict[str, Any], key: str) -> str:
        values = row["fixed"][key], row["auto"][key], row["standard_error_of_change"][key]
        return "-" if None in values else "{:.3g} → {:.3g} (±{:.1g})".format(*values)

    headings = [
        "measured counts",
        "d_χ² of the background",
        "d_χ² of the fit",
        "line kept",
        "median κ",
    ]
    rows = [
        [row["measured_counts"], *(pair(row, key) for key in MEASURES)] for row in result["rows"]
    ]
    return (
        f"Means with the paper's κ → the adaptive one, for {result['n_src']} source counts.\n"
        + table(headings, rows)
    )
