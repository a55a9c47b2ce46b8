"""The tables of a summary that have a row for each spectrum of a joint fit, or each block."""

from collections.abc import Iterator

from faintfit.report.joint import constant_names, ending_of, own_names
from faintfit.report.tables import ShownTable
from faintfit.report.time_text import is_in_blocks
from faintfit.report.values import (
    Block,
    fluxes_of,
    in_one_cell,
    label_of,
    medians_of,
    predicted_counts,
    printable,
    shape_names,
    shows_fit,
    unit_text,
)
from faintfit.results.findings import Findings


def flux_table(result: Findings) -> Iterator[Block]:
    """Give the fluxes that each of a few spectra has."""
    named, rows = fluxes_of(result), []
    for index, spectrum in enumerate(result.spectrum_fluxes):
        medians = medians_of(result, ending_of(index))
        cells = [f"{index + 1}: {printable(spectrum.name)}"]
        for name, estimate in fluxes_of(spectrum).items():
            cells.append(in_one_cell(estimate, result.interval_kind, medians.get(name)))
        rows.append(cells)
    units = dict.fromkeys(unit_text(each.unit) for each in named.values())
    yield f"\nAs each spectrum has it, in {' and '.join(units)}"
    yield ShownTable(["", *map(label_of, named)], rows)


def counts_table(result: Findings) -> Iterator[Block]:
    """Give the counts of each of a few spectra."""
    yield "\nCounts in each spectrum"
    rows = [
        [
            printable(each.name or "observation"),
            str(each.counts),
            f"{predicted_counts(result.spectra[index]):.1f}",
            f"{each.background_counts:.1f}",
        ]
        for index, each in enumerate(result.inputs.observations)
    ]
    yield ShownTable(["", "observed", "predicted", "of which background"], rows)


def _own_columns(result: Findings) -> dict[str, list[str]]:
    """Word what each of many spectra has for itself, but for the norms, under its heading."""
    kind, medians, own = result.interval_kind, medians_of(result), own_names(result)
    shapes = shape_names(result)
    named = {name: names for name, names in own.items() if names[0] in shapes}
    if constants := constant_names(result):
        named["const"] = ["", *constants]
    columns = {
        printable(f"{name} {unit_text(result.parameters[names[-1]].unit)}".strip()): [
            in_one_cell(result.parameters[it], kind, medians.get(it)) if it else "1" for it in names
        ]
        for name, names in named.items()
    }
    amounts = ["flux", *["luminosity"] * (is_in_blocks(result) and bool(result.luminosity))]
    for name in amounts if result.spectrum_fluxes else ():
        columns[f"{name} {unit_text(getattr(result, name).unit)}"] = [
            in_one_cell(each[name], kind, medians_of(result, ending_of(index)).get(name))
            for index, each in enumerate(result.spectrum_fluxes)
        ]
    return columns


def one_table(result: Findings) -> Iterator[Block]:
    """Give each spectrum one row. What they all share stands once, in the title."""
    used = result.inputs.observations
    names = [each.name or "observation" for each in used]
    if len(set(names)) < len(names):
        names = [str(it.origin.get("spectrum", name)) for it, name in zip(used, names, strict=True)]
    setups = {
        "detector": [printable(f"{each.telescope} {each.instrument}".strip()) for each in used],
        "band": ["{:g}–{:g} keV".format(*each.band) for each in used],
        "exposure": [f"{each.exposure:.0f} s" for each in used],
    }
    shared = [setups.pop(name)[0] for name, cells in list(setups.items()) if len(set(cells)) == 1]
    columns = {
        "": [f"{number}: {printable(name)}" for number, name in enumerate(names, 1)],
        **setups,
        "counts": [str(each.counts) for each in used],
        "predicted": [f"{predicted_counts(each):.1f}" for each in result.spectra],
        "background": [f"{each.background_counts:.1f}" for each in used],
        **(_own_columns(result) if shows_fit(result) else {}),
    }
    if is_in_blocks(result):
        yield "\nEach block (the JSON has its norms and other fluxes)"
        shown = {name: it for name, it in columns.items() if name not in ("exposure", "predicted")}
        yield ShownTable(list(shown), list(zip(*shown.values(), strict=True)))
        return
    title = ", ".join(filter(None, ("Each spectrum", *shared)))
    yield f"\n{title} (the JSON has its files{' and norms' * bool(own_names(result))})"
    yield ShownTable(list(columns), list(zip(*columns.values(), strict=True)))
