"""A population, in words and tables."""

from collections.abc import Iterator, Sequence

from faintfit.flags import with_code
from faintfit.models.priors.population_axis import PopulationAxis
from faintfit.population.records import (
    CredibleValue,
    FlexibleForm,
    Form,
    Group,
    PopulationFindings,
    SourceClass,
)
from faintfit.report.tables import ShownTable
from faintfit.report.values import Alert, Block, number, printable, unit_text, wrapped


def axis_unit(axis: PopulationAxis) -> str:
    return printable(unit_text(axis.unit.replace("10**22 cm-2", "1e22 / cm2")))


def _with_interval(measured: CredibleValue) -> str:
    low, high = measured.interval
    error = (high - low) / 2
    return f"{number(measured.value, error)} ({number(low, error)} to {number(high, error)})"


def _plain(measured: CredibleValue) -> str:
    low, high = measured.interval
    digits = 2 if high - low > 0.03 else 3
    return f"{measured.value:.{digits}f} ({low:.{digits}f} to {high:.{digits}f})"


def _per_cent(measured: CredibleValue) -> str:
    low, high = measured.interval
    digits = 0 if high - low > 0.05 else 1
    return f"{measured.value:.{digits}%} ({low:.{digits}%} to {high:.{digits}%})"


def _moments(group: Form | Group, axes: Sequence[PopulationAxis]) -> Iterator[Block]:
    rows = []
    for axis in axes:
        spread = group.parameters[axis.name]
        moments = _plain(spread.mean), _plain(spread.width), printable(axis.coordinate_name)
        rows.append(
            [printable(axis.name), _with_interval(spread.median), axis_unit(axis), *moments]
        )
    yield ShownTable(["", "median", "", "mean", "width", "of"], rows)
    for each in group.correlations:
        yield f"  correlation of {printable(' and '.join(each.parameters))}: {_plain(each)}"


def _percentiles(form: Form, axes: Sequence[PopulationAxis]) -> ShownTable:
    rows = []
    for axis in axes:
        spread = form.parameters[axis.name]
        values = map(_with_interval, (spread.percentile_16, spread.median, spread.percentile_84))
        rows.append([printable(axis.name), *values, axis_unit(axis)])
    return ShownTable(["", "16% lie below", "median", "84% lie below", ""], rows)


def _verdict(form: FlexibleForm) -> str:
    if (count := len(form.groups)) == 1:
        return f"no second group is established (its chance is {1 - form.chance_of_groups[0]:.0%})"
    chance = min(sum(form.chance_of_groups[count - 1 :]), 0.99)  # few draws can show no more
    return f"{count} groups (the chance of so many or more is {chance:.0%})"


def _class_blocks(learned: SourceClass, axes: Sequence[PopulationAxis]) -> Iterator[Block]:
    members, flexible = learned.members, learned.flexible
    yield (
        f"{members.took_part:,} of {members.rows:,} sources took part, {members.marginal:,} of "
        f"them marginal and {members.undetected:,} undetected. Outliers: {members.outliers:,}."
    )
    several = len(flexible.groups) > 1
    yield "\nAs one Gaussian" + ", which does not describe them" * several
    yield from _moments(learned.gaussian, axes)
    yield f"\nIn a flexible form: {_verdict(flexible)}"
    yield _percentiles(flexible, axes)
    for index, group in enumerate(flexible.groups if several else (), 1):
        yield f"\nGroup {index}: {_per_cent(group.share)} of the sources"
        yield from _moments(group, axes)
    shares = [
        [printable(f"{own.parameter} > {own.threshold:g}"), _per_cent(own), _per_cent(other)]
        for own, other in zip(flexible.above, learned.gaussian.above, strict=True)
    ]
    if shares:
        yield "\nShares of the sources"
        yield ShownTable(["", "flexible", "Gaussian"], shares)


def population_blocks(population: PopulationFindings) -> Iterator[Block]:
    model = printable(population.model.replace("*", " × "))
    yield f"A population of {model}, with {100 * population.level:g}% intervals."
    for each in population.classes:
        if population.by is not None:
            yield "\n" + printable(f"== {population.by}: {each.name} ==")
        yield from _class_blocks(each, population.axes)
    yield "\n" + wrapped("Note", population.selection)
    for text, code in zip(population.warnings, population.warning_codes, strict=True):
        yield Alert(wrapped("Warning", with_code(text, code)))
