"""Where the model that was fitted may not be the one that its user had in mind."""

from collections.abc import Iterator, Mapping

from faintfit.engines.solution import Solution
from faintfit.flags import Caution, Flag
from faintfit.forward.folding import NOTHING, Folding
from faintfit.forward.table_ends import leak_cautions
from faintfit.models.abundances import table_named
from faintfit.models.components.built_in import built_in
from faintfit.models.components.parameters import ABUND
from faintfit.models.model import Model
from faintfit.models.table_in_use import TableInUse
from faintfit.models.terms import Factor


def _as_galactic(model: Model, absorber: Factor) -> str:
    """The options that put this absorber at redshift 0."""
    (name,) = absorber.names
    column = model.parameters.all[name].held
    kind = absorber.component.name
    options = f"--fix {name}=0" + f" --absorber {kind}" * (kind != model.galactic_absorber)
    if column is None:
        return f"give its value as --nh-galactic NH (or auto), with {options}"
    return f"give --nh-galactic {column + model.nh_galactic:g} {options} instead"


def _about_moved_absorbers(model: Model) -> Iterator[Caution]:
    moved = [it for it in model.named_absorbers if model.parameters.all[it.names[0]].held != 0]
    if not moved or model.follows_xspec or not model.redshifts[1] > 0:
        return
    # Of several, the Galaxy's is likely to be one that is held, or else the first.
    held = [each for each in moved if model.parameters.all[each.names[0]].held is not None]
    likeliest = (held or moved)[0]
    listed = " and ".join(f"{each.component} ({each.names[0]})" for each in moved)
    yield Caution(
        Flag.ABSORBER_REDSHIFTED,
        f"The redshift moves {listed} with the source, where XSPEC would not. If "
        f"{likeliest.names[0]} is the Galaxy's column, {_as_galactic(model, likeliest)}. "
        "To fit a column at redshift 0, give --xspec. If it is the source's own, the fit is as "
        "you meant it.",
    )


def _about_the_abundances(model: Model) -> Iterator[Caution]:
    if not model.has_abund or model.abund_is_chosen or model.xspec:
        return
    pattern = "xest, the default pattern of active stars (Fe 0.195, O 0.426, Ne 0.832 of solar)"
    if ABUND.name in model.reported(model.parameters):
        cause = f"abund is not in solar units: it multiplies {pattern}. Give --abund 1 for that"
    elif model.redshifts[1] > 0:
        cause = f"The plasma is at a redshift, but has {pattern}. Give your own, as --abund 0.3"
    else:
        return
    yield Caution(Flag.STELLAR_ABUNDANCES, f"{cause}, or --abund xest to keep the pattern.")


def _about_the_table(model: Model) -> Iterator[Caution]:
    """XSPEC's one table of abundances also sets its absorbers, where each of ours has its own."""
    table = table_named(model.abund)
    absorbers = [each.component for each in model.factors]
    absorbers += [built_in()[model.galactic_absorber]] * bool(model.nh_galactic)
    own = {it.name: it.xspec and it.xspec.abundance_table for it in absorbers}
    for name in (it for it in own if table and own[it] and own[it] != table):
        yield Caution(
            Flag.OPTION_UNUSED,
            f"--abund {table} does not change {name}, which has the abundances of {own[name]}. So "
            f"its column is not the same as XSPEC's after `abund {table}`. tbabs goes with wilm, "
            "and phabs with angr.",
        )


def _about_own_absorption(table: TableInUse, intrinsic: Mapping[str, float]) -> Iterator[Caution]:
    columns, parameters = table.columns, table.parameters
    left = [name for name in columns if name not in intrinsic]
    if left:
        options = " ".join(f"--intrinsic {it}={parameters[it].limits[0]:g}" for it in left)
        sign = f"seems to have a column of its own, {' and '.join(left)}"
        remedy = f"For those of the table at its least column, give {options}."
    elif not intrinsic.keys() & table.factor.names and table.is_cut_off():
        sign = "falls towards low energies as an absorbed spectrum does"
        remedy = "If a parameter sets that absorption, give its least as --intrinsic NAME=VALUE."
    else:
        return
    yield Caution(
        Flag.TABLE_ABSORBS,
        f"{table.table} {sign}. Unabsorbed fluxes and luminosities still hold that absorption, so "
        f"they are not intrinsic. {remedy}",
    )


def about_the_model(model: Model) -> Iterator[Caution]:
    """Warnings about the model, which hold whatever the counts are, and for upper limits too."""
    yield from _about_moved_absorbers(model)
    yield from _about_the_abundances(model)
    yield from _about_the_table(model)
    for table in model.tables_in_use:
        if table.table.additive:
            yield from _about_own_absorption(table, model.intrinsic)


def about_table_ends(
    folding: Folding, solution: Solution | None, assumed: Mapping[str, float]
) -> Iterator[Caution]:
    """Warn of photons from beyond a table, at the best fit or else for the `assumed` spectrum."""
    if not folding.model.tables:
        return
    if solution is not None:
        yield from leak_cautions(folding, solution.best)
        return
    folding = folding.with_model(folding.model.unvaried)
    values = folding.parameters.completed(assumed)
    at_norm_one = zip(folding.model.terms, folding.predict(values).sum(axis=1), strict=True)
    norms = {term.norm: 1 / max(counts, NOTHING) for term, counts in at_norm_one}
    yield from leak_cautions(folding, values | norms)
