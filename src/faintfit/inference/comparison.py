"""`compare` shows whether the statistic, the band or the binning changes the answer."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from faintfit.console import for_console
from faintfit.data.observation import Observation
from faintfit.engines.choice import require_plane
from faintfit.engines.plane.solution import PlaneSolution, solve_if_detected
from faintfit.engines.settings import Settings
from faintfit.errors import InputError
from faintfit.files import PathLike
from faintfit.flags import Flag
from faintfit.forward.folding import Folding
from faintfit.inference.assembly import assemble
from faintfit.inference.fitting import Observations, fold, listed_observations
from faintfit.inference.keywords import takes_fit_options
from faintfit.inference.result import Result, reworded_blocks, without_flags
from faintfit.inference.variability.plan import Plan
from faintfit.models.flux import Fluxes
from faintfit.models.model import Model
from faintfit.parallel import one_blas_thread
from faintfit.results.findings import ComparedFindings
from faintfit.results.frozen import freeze
from faintfit.results.records import Json
from faintfit.stats.binning import Binning
from faintfit.stats.counting import chi2_quantile
from faintfit.stats.statistics import BINNED, STATISTICS, SUBTRACTED
from faintfit.wording import with_flags, with_keywords

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from faintfit.report.values import Block

# The paper's five and four bins for HO Tau hold about 10 and 13 counts.
_COUNTS_PER_BIN = (10, 13, 20)
_KEPT_SHARES = (0.9, 0.75)


@dataclass(frozen=True, repr=False)
class Comparison(ComparedFindings):
    """A comparison holds the unbinned `result`, and a row for each other fit (docs/results.md)."""

    result: Result

    def plot(self, path: PathLike | None = None) -> "Figure":
        """Draw the best fits over L's regions, and write the figure to `path` if given."""
        from faintfit.report.comparison_figure import plot_comparison

        return plot_comparison(self, path)

    def _blocks(self) -> Iterator["Block"]:
        from faintfit.report.comparison_table import comparison_blocks

        def reworded(row: Json) -> Json:
            if not row["fitted"]:
                return {**row, "message": with_keywords(row["message"])}
            return {**row, "warnings": list(map(with_keywords, row["warnings"]))}

        statistics = {name: reworded(row) for name, row in self.statistics.items()}
        stability = tuple(map(reworded, self.stability))
        shown = Comparison(without_flags(self.result), statistics, stability)
        return reworded_blocks(comparison_blocks(shown))

    def _repr_html_(self) -> str:
        from faintfit.report.notebook import blocks_html

        return blocks_html(self._blocks())

    def __repr__(self) -> str:
        from faintfit.report.summary import as_text

        return for_console(as_text(self._blocks()))


def _warnings(result: Result, flag: Flag) -> list[str]:
    pairs = zip(result.warnings, result.warning_codes, strict=True)
    return [with_flags(text) for text, code in pairs if code == flag]


def _row(observations: Any, reference: PlaneSolution, settings: Settings) -> dict[str, Any]:
    """Make one fit, and describe it and its place on the `reference` likelihood."""
    binning = settings.used_binning
    row: dict[str, Any] = {
        "stat": settings.stat,
        "band": settings.band,
        "counts_per_bin": binning.counts_per_bin if binning and binning.rule == "fixed" else None,
    }
    try:
        result = assemble(fold(observations, reference.folding.model, settings), settings)
    except InputError as error:
        return row | {"fitted": False, "message": error.with_flags}
    used = [each.band for each in result.inputs.observations]
    if Flag.BAND_CLIPPED in result.flags:
        row["band"] = min(low for low, _ in used), max(high for _, high in used)
    if not result.detected or result.statistic is None:
        return row | {"fitted": False, "message": _warnings(result, Flag.UNDETECTED)[0]}
    values = {name: estimate.value for name, estimate in result.parameters.items()}
    place = (axis.coordinates(np.array([values[axis.name]])) for axis in reference.axes)
    drop = max(2 * (reference.score - reference.objective(*place).score.item()), 0.0)
    sparse = _warnings(result, Flag.SPARSE_BINS)
    return row | {
        "fitted": True,
        "bins": result.statistic.bins,
        "value": result.statistic.value,
        **values,
        "flux": result.flux.value,
        "unabsorbed_flux": result.unabsorbed_flux.value,
        "intervals": {name: each.intervals for name, each in result.parameters.items()},
        "two_delta_L": drop,
        "inside": drop <= chi2_quantile(settings.level, reference.degrees),
        "warnings": sparse,
        "warning_codes": [Flag.SPARSE_BINS.value] * len(sparse),
        "regions": result.regions[:1],
    }


def _narrower_bands(solution: PlaneSolution) -> list[tuple[float, float]]:
    """Return the band, then the band cut from above to hold ever fewer of the source's counts."""
    selections = solution.folding.selections
    low, high = min(each.band[0] for each in selections), max(each.band[1] for each in selections)
    energies = np.concatenate([each.energy_hi for each in selections])
    order = np.argsort(energies)
    share = np.cumsum(solution.source[order]) / solution.source.sum()
    cuts = (
        float(np.ceil(10 * np.interp(kept, share, energies[order])) / 10) for kept in _KEPT_SHARES
    )
    return [(low, top) for top in sorted({high, *(min(cut, high) for cut in cuts)}, reverse=True)]


def _kept_to_their_bands(folding: Folding) -> list[Observation]:
    """Instruments differ in their bands, and a band that spans all must not widen any."""
    return [
        replace(
            each.observation, usable=np.isin(np.arange(len(each.observation.usable)), each.channels)
        )
        for each in folding.selections
    ]


COMPARED_OPTIONS = ("band", "method", "kappa", "level", "binning")


@takes_fit_options(*COMPARED_OPTIONS)
@one_blas_thread()
def compare(
    observations: Observations,
    model: Model | None = None,
    *,
    bands: Sequence[tuple[float, float]] | None = None,
    **options: Any,
) -> Comparison:
    """Fit with all six statistics and the usual background-subtracted χ², then vary the choices.

    Args:
        observations: Each is an `Observation`, or the name of a spectrum's file.
        model: By default an absorbed plasma, `Model()`.
        bands: L and Neyman's χ², the latter with 10, 13 and 20 counts a bin, are fitted again in
            each. By default they are the whole band, and its parts that hold 90% and 75% of the
            source's counts.
        options: These are as for `fit`.
    """
    binning = options.pop("binning", None)  # for the binned statistics alone
    settings = Settings(errors="wilks", background="fixed", **options)
    settings = replace(settings, kappa=settings.used_kappa)  # one background for all
    observations = listed_observations(observations)
    folding = fold(observations, model, settings)
    require_plane(folding.model, "compare", "Use `faintfit fit` for this model.")
    result = Plan.whole_of(folding).completed(assemble(folding, settings))
    reference = solve_if_detected(folding, Fluxes(folding.model, settings.flux_band), settings)
    if reference is None:
        return Comparison(result, freeze({}), ())
    statistics = {
        name: _row(
            observations,
            reference,
            replace(settings, stat=name, binning=binning if name in BINNED else None),
        )
        for name in (*STATISTICS, SUBTRACTED)
    }
    variants = [
        settings,
        *(
            replace(settings, stat="chi2n", binning=Binning(counts_per_bin=n))
            for n in _COUNTS_PER_BIN
        ),
    ]
    if bands is None or len(bands) == 0:
        bands, observations = _narrower_bands(reference), _kept_to_their_bands(folding)
    stability = [
        _row(observations, reference, replace(variant, band=each))
        for each in bands
        for variant in variants
    ]
    return Comparison(result, freeze(statistics), freeze(stability))
