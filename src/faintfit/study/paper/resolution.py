"""How the errors converge as the candidates grow denser (section 5.2), without background.

The true models lie anywhere. The densest lattice has half the step of the other experiments',
so the last two points show what their step costs.
"""

from functools import partial
from typing import Any

import numpy as np

from faintfit.report.tables import table
from faintfit.study.bench import Bench
from faintfit.study.paper.averages import Means, error_summary
from faintfit.study.paper.discrimination import SOURCE_COUNTS
from faintfit.study.paper.text import STATISTIC_HEADINGS, with_errors
from faintfit.study.paper.trials import DEFAULT_BINNING, LatticeTrials
from faintfit.study.tasks import Batch, Study

REALIZATIONS = 4000


def _sub_lattices(points: int) -> list[Any]:
    """Template indices at every 32nd, 16th, ... node of each axis."""
    nodes = np.arange(points**2).reshape(points, points)
    return [nodes[::step, ::step].ravel() for step in (32, 16, 8, 4, 2, 1) if step < points]


def _search(bench: Bench, batch: Batch) -> Means:
    rng = batch.rng()
    places = bench.random_places(batch.size, rng)
    trials = LatticeTrials(bench, places, rng.uniform(*SOURCE_COUNTS, batch.size), 0.0, rng)
    errors = [
        [trials.errors(*trials.pick(misfits, among)) for among in _sub_lattices(bench.points)]
        for misfits in trials.all_misfits().values()
    ]
    return Means.of(np.transpose(errors, (2, 1, 0, 3)))


def run(study: Study) -> dict[str, Any]:
    bench = study.bench(study.settings.finest_points)
    size = study.realizations(REALIZATIONS)
    tallies = study.map("resolution", partial(_search, bench), study.batches("density", size, 125))
    return {
        "realizations": size,
        "n_src": SOURCE_COUNTS,
        "binning": str(DEFAULT_BINNING),
        "candidates": [len(among) for among in _sub_lattices(bench.points)],
        **error_summary(Means.total(tallies)),
    }


def describe(result: dict[str, Any]) -> str:
    rows = []
    for k, candidates in enumerate(result["candidates"]):
        means, errors = (
            {name: values[k] for name, values in result[key].items()}
            for key in ("mean_distance", "standard_error")
        )
        rows.append([candidates, *with_errors(means, errors, ".2f")])
    headings = ["candidates", *STATISTIC_HEADINGS]
    return f"Mean d_χ² of {result['realizations']} realisations.\n{table(headings, rows)}"
