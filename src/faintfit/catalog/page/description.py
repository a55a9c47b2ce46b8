"""What a batch's manifest keeps under "page", from which its population's report is made too."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields
from typing import Any

from faintfit.catalog.per_spectrum import differing_names
from faintfit.catalog.rows import ResultColumns, change_names, fitted_units, own_fluxes
from faintfit.engines.settings import Settings
from faintfit.flags import MISFITS
from faintfit.models.derived import derived_units
from faintfit.models.own_values import own_name
from faintfit.models.parameter import Parameter
from faintfit.report.assumptions import intervals_named


@dataclass(frozen=True)
class PageDescription:
    """This tells the page a batch's title and totals, and what each of its columns holds."""

    title: str
    outcomes: str
    summary: str  # of what the numbers are
    shared_warnings: Sequence[Sequence[str]]  # code and text
    misfits: Sequence[str]
    ranges: Mapping[str, Sequence[float]]  # that were searched
    shapes: Sequence[str]  # the parameters but the norms
    fitted: Sequence[str]  # every quantity that rests on the fit
    derived: Sequence[str]
    linear: Sequence[str]  # the quantities that do not suit a logarithmic axis
    terms: Sequence[str]  # their numbers, if there are several
    without_plots: bool = False
    differing: Sequence[str] = ()  # the parameters that have a column for each spectrum
    compared: Sequence[str] = ()  # the p-values of --vary, and each spectrum's flux

    @classmethod
    def stored_in(cls, manifest: Mapping[str, Any]) -> "PageDescription":
        page = manifest["page"]
        return cls(**{each.name: page[each.name] for each in fields(cls) if each.name in page})


def _suits_a_log_axis(parameter: Parameter) -> bool:
    return parameter.logarithmic and parameter.sampling.offset < 0.1


def _summary(settings: Settings) -> str:
    values = "Medians" if settings.interval_kind == "posterior" else "Best fits"
    intervals = f"with {100 * settings.level:g}% {intervals_named(settings.interval_kind)}"
    intervals = intervals if settings.interval_kind else "without intervals"
    return f"{values} {intervals}."


def describe_page(
    title: str,
    outcomes: str,
    shared_warnings: Sequence[Sequence[str]],
    columns: ResultColumns,
    without_plots: bool,
) -> PageDescription:
    model, settings, spectra = columns.model, columns.settings, columns.spectra
    differing, ranges = differing_names(model), model.describe()["ranges"]
    # Each column of a shape has the model's name for it, as gamma_2 has gamma.
    shapes = {
        own_name(name, index) if name in differing else name: name
        for name in model.units
        for index in range(spectra)
        if name not in model.parameters.norms
    }
    if differing:
        own = model.describe(model.parameters_for(max(spectra, 2)))["ranges"]
        ranges = {name: own[name] for name in shapes}
    derived = list(derived_units(model, settings.also_bands, settings.rest_bands))
    linear = [it for it in shapes if not _suits_a_log_axis(model.parameters.all[shapes[it]])]
    changes = [change_names(name)[0] for name in model.vary]
    return PageDescription(
        title=title,
        outcomes=outcomes,
        summary=_summary(settings),
        shared_warnings=shared_warnings,
        misfits=MISFITS,
        ranges=ranges,
        shapes=list(shapes),
        fitted=[*fitted_units(model, spectra), *derived, *changes],
        derived=derived,
        linear=["hardness", *linear],
        terms=[term.number for term in model.terms if term.number],
        without_plots=without_plots,
        differing=differing,
        compared=[*changes, *own_fluxes(model, spectra)],
    )
