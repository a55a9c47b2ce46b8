"""A batch's row, with the values that its source has under the population's prior."""

from dataclasses import dataclass

import numpy as np

from faintfit.arrays import Floats
from faintfit.catalog.tables import Row
from faintfit.flags import Caution, Flag
from faintfit.population.reweighting import Reweighted, quantiles
from faintfit.population.stored_batch import StoredPosterior

FEWEST_SAMPLES = 20
_ENDS = ("", "_lo", "_hi")
_OUTLIER = Caution(
    Flag.OUTLIER, "This source is unlike the population, so its values rest on its own counts."
)
_FEW_SAMPLES = Caution(
    Flag.FEW_SAMPLES,
    f"Under {FEWEST_SAMPLES} of its samples count under the population's prior, so its values are "
    "rough. Fit it again with --population-prior.",
)
_OUTSIDE = Caution(
    Flag.OUTSIDE_POPULATION, "The population's prior was not applied: these values are the batch's."
)


def _warned(row: Row, caution: Caution) -> Row:
    return row | {
        "flags": ",".join(filter(None, (row["flags"], caution.flag.value))),
        "warnings": " | ".join(filter(None, (row["warnings"], str(caution)))),
    }


def _quantiles(posterior: StoredPosterior, weights: Floats, shares: Floats) -> dict[str, Floats]:
    found = {name: quantiles(it, weights, shares) for name, it in posterior.samples.items()}
    return _with_followers(found, posterior)


def _with_followers(found: dict[str, Floats], posterior: StoredPosterior) -> dict[str, Floats]:
    return found | {
        name: (it.factor * found[it.leader]) ** it.power for name, it in posterior.following.items()
    }


@dataclass(frozen=True)
class RowWriter:
    """Rewrites a batch's rows in its own columns, named by `ours`, and never in a user's."""

    ours: frozenset[str]
    level: float
    limit_level: float

    def outside(self, row: Row) -> Row:
        """The row of a source outside the population. It takes the batch's medians as values."""
        if not row["result"]:
            return row
        names = (name for name in self.ours if row.get(f"{name}_median") is not None)
        medians = {name: row[f"{name}_median"] for name in names if f"{name}_median" in self.ours}
        return _warned(row | medians, _OUTSIDE)

    def _limits(self, row: Row, posterior: StoredPosterior, weights: Floats) -> Row:
        """The batch's limit on the counts, as fluxes for the spectra that the population allows.

        That limit has an even prior on the counts, and allows for the background's own error.
        """
        even, level = weights * (posterior.samples["n_src"] + 1), np.array([self.limit_level])
        found = {name: quantiles(it, even, level) for name, it in posterior.samples.items()}
        scale = row["n_src_limit"] / found["n_src"]
        limits = _with_followers({name: it * scale for name, it in found.items()}, posterior)
        cells: Row = {}
        for name, limit in limits.items():
            if f"{name}_limit" in self.ours and name != "n_src":
                cells |= dict.fromkeys((f"{name}_limit", f"quoted_{name}_hi"), float(limit[0]))
        return cells

    def inside(self, row: Row, posterior: StoredPosterior, reweighted: Reweighted) -> Row:
        shares = np.array([0.5, (1 - self.level) / 2, (1 + self.level) / 2])
        is_limit = row["flux_basis"] == "limit"
        cells: Row = {}
        for name, values in _quantiles(posterior, reweighted.weights, shares).items():
            cells[f"{name}_median"] = float(values[0])
            for stem in (name,) if is_limit else (name, f"quoted_{name}"):
                cells |= {stem + end: float(it) for end, it in zip(_ENDS, values, strict=True)}
        if is_limit:
            cells |= self._limits(row, posterior, reweighted.weights)
        else:
            cells["flux_basis"] = "fitted"
        row = row | {name: value for name, value in cells.items() if name in self.ours}
        if reweighted.outlier_chance > 0.5:
            row = _warned(row, _OUTLIER)
        return _warned(row, _FEW_SAMPLES) if reweighted.effective_samples < FEWEST_SAMPLES else row
