"""`faintfit models`."""

import math
import textwrap
from collections.abc import Iterator

import click

from faintfit.models.components.built_in import built_in
from faintfit.models.components.parameters import ABUND, REDSHIFT
from faintfit.models.expression import Component, Redshifted
from faintfit.models.library.component import LibraryComponent
from faintfit.models.library.listing import HOW_TO_INSTALL, library_models
from faintfit.models.names import known_without_library
from faintfit.models.parameter import Parameter, Range
from faintfit.models.parsing import component
from faintfit.models.table_component import TableComponent
from faintfit.report.tables import table
from faintfit.report.values import printable, unit_text

_WIDTH = 100
_KINDS = {"add": "Emission", "mul": "Multiplicative"}


def _wrapped(text: str, indent: str = "") -> str:
    return textwrap.fill(text, _WIDTH, initial_indent=indent, subsequent_indent=indent)


def _listing() -> Iterator[str]:
    for kind, title in _KINDS.items():
        own = [it for it in built_in().values() if it.additive == (kind == "add")]
        rows = [
            [it.name, it.z_name if it.z_name != it.name and it.z_name else "", it.summary or ""]
            for it in own
        ]
        tables = ["atable{FILE}"] if kind == "add" else ["mtable{FILE}", "etable{FILE}"]
        rows += [[name, "", "An OGIP table model."] for name in tables]
        yield f"{title}\n{table((), rows, '  ')}\n"
    yield "cflux, zashift and zmshift are read too, and so are XSPEC's abbreviations."
    yield "`faintfit models NAME` gives a component's parameters.\n"
    if not library_models():
        yield _wrapped(f"XSPEC's other models are not installed. {HOW_TO_INSTALL}")
        return
    for kind, title in _KINDS.items():
        names = [
            name
            for name, it in library_models().items()
            if it.kind == kind and name not in known_without_library()
        ]
        yield f"{title}, from XSPEC's library. Some need its data files."
        yield _wrapped(" ".join(sorted(names)), "  ")


def _span(ends: Range) -> str:
    return "{:g} to {:g}".format(*ends) if all(map(math.isfinite, ends)) else ""


def _search(parameter: Parameter) -> str:
    if parameter is REDSHIFT:
        return "the model's --redshift"
    if parameter.unit == "s":
        return "as the observation allows" if parameter.held is None else "held; give it with --fix"
    where = "the band" if parameter.in_band else _span(parameter.range)
    if parameter.held is None:
        return where
    return f"held at {parameter.held:g}" + f"; if freed, {where}" * bool(_span(parameter.limits))


def _about(given: Component) -> Iterator[str]:
    each = given.unshifted
    summary = each.summary or ("A table model." if isinstance(each, TableComponent) else "")
    if isinstance(each, LibraryComponent):
        summary = f"{each.listed.name} of XSPEC's library, whose manual describes it."
    yield _wrapped(f"{given}: {summary}")
    theirs = each.xspec.parameters if each.xspec else [""] * len(each.parameters)
    rows = [
        [it.name, unit_text(it.unit), _search(it), _span(it.limits), name.lstrip("*")]
        for it, name in zip(each.parameters, theirs, strict=True)
    ]
    yield table(["parameter", "unit", "searched", "limits", "in XSPEC"], rows, "  ")
    if any(it is ABUND for it in each.parameters):
        yield "abund multiplies the metals of --abund, in every apec of a model."
    if each.additive:
        yield f"norm: {each.norm_meaning or 'as in XSPEC'}."
    else:
        yield f"Unabsorbed fluxes {'leave it out' if each.absorbs else 'keep it'}."
    if given.takes_redshift:
        yield "The redshift applies to it."
    elif not each.is_flat:
        z_form = each.z_name or Redshifted(each)
        yield f"Under XSPEC's rule it stays at redshift 0, and {z_form} is moved."


@click.command("models")
@click.argument("name", required=False)
def command(name: str | None) -> None:
    """List the components of models, or give the parameters, ranges and norm of one."""
    if name is None:
        click.echo("\n".join(_listing()))
        return
    described = ("\n".join(_about(each)) for each in dict.fromkeys(component(name).components()))
    click.echo("\n".join(map(printable, "\n\n".join(described).split("\n"))))
