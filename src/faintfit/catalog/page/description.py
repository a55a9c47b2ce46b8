"""What a batch's manifest keeps under "page", from which its population's report is made too."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields
from typing import Any

from faintfit.catalog.rows import fitted_units
from faintfit.engines.settings import Settings
from faintfit.flags import MISFITS
from faintfit.models.derived import derived_units
from faintfit.models.model import Model
from faintfit.models.parameter import Parameter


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

    @classmethod
    def stored_in(cls, manifest: Mapping[str, Any]) -> "PageDescription":
        page = manifest["page"]
        return cls(**{each.name: page[each.name] for each in fields(cls) if each.name in page})


def _suits_a_log_axis(parameter: Parameter) -> bool:
    return parameter.logarithmic and parameter.sampling.offset < 0.1


def _summary(settings: Settings) -> str:
    values = "Medians" if settings.interval_kind == "posterior" else "Best fits"
    intervals = f"with {100 * settings.level:g}% {settings.interval_kind} intervals"
    intervals = intervals if settings.interval_kind else "without intervals"
    return f"{values} {intervals}."


def describe_page(
    title: str,
    outcomes: str,
    shared_warnings: Sequence[Sequence[str]],
    model: Model,
    settings: Settings,
    without_plots: bool,
) -> PageDescription:
    shapes = [name for name in model.units if name not in model.parameters.norms]
    derived = list(derived_units(model, settings.also_bands, settings.rest_bands))
    linear = [name for name in shapes if not _suits_a_log_axis(model.parameters.all[name])]
    return PageDescription(
        title=title,
        outcomes=outcomes,
        summary=_summary(settings),
        shared_warnings=shared_warnings,
        misfits=MISFITS,
        ranges=model.describe()["ranges"],
        shapes=shapes,
        fitted=[*fitted_units(model), *derived],
        derived=derived,
        linear=["hardness", *linear],
        terms=[term.number for term in model.terms if term.number],
        without_plots=without_plots,
    )
