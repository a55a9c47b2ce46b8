"""What an export needs to know of a finished batch."""

from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from faintfit.catalog.page.assumptions import about_vary, held_values
from faintfit.catalog.page.tally import GIVEN, tally_rows
from faintfit.export.latex import About
from faintfit.export.tables import write_table
from faintfit.files import PathLike
from faintfit.models.components.parameters import ABUND, REDSHIFT
from faintfit.report.assumptions import about_tables, intervals_named
from faintfit.report.values import model_name

if TYPE_CHECKING:
    from astropy.table import Table


def _assumptions(table: "Table", settings: Mapping[str, Any]) -> Iterator[str]:
    """Say what the fits held, in the words of the report."""
    wanted = [it for it in ("status", *GIVEN, "redshift_lo", "redshift_hi") if it in table.colnames]
    # A masked cell becomes None, as in the rows from which the table was written.
    cells = zip(*(table[name].tolist() for name in wanted), strict=True)
    tally = tally_rows((dict(zip(wanted, row, strict=True)) for row in cells), forbidding=())
    yield from (f"{subject}: {text}." for subject, text in held_values(settings, tally))
    yield from about_tables(settings)
    if varied := settings.get("vary"):
        yield f"Within a source, {about_vary(varied)}."


def _about(table: "Table", manifest: Mapping[str, Any], limits_for: str | None) -> About:
    settings, meta = manifest["settings"], table.meta
    assumed = ", ".join(f"{name} = {it:g}" for name, it in manifest.get("assumed", {}).items())
    assumed = (
        f"an assumed spectrum ({assumed}, unless a source has its own)"
        if assumed
        else "an assumed spectrum"
    )
    caption = (
        f"Fits of {model_name(settings)}. {' '.join(_assumptions(table, settings))} "
        f"Errors are {100 * meta['LEVEL']:g}% {intervals_named(meta['INTERVAL'])}"
        "; of one that reaches the end of the range searched, only the other end is "
        f"given. Fluxes are for {meta['FLUX_LO']:g}–{meta['FLUX_HI']:g} keV unless their names "
        f"say otherwise. Sources below 3σ have {100 * meta['LIMLEVEL']:g}% upper limits "
        f"for {limits_for or assumed}."
    )
    # A row's prior may have freed a parameter that the batch's model holds.
    ranges = {each.name: each.range for each in (ABUND, REDSHIFT)}
    searched = (manifest["page"] if settings.get("vary") else settings)["ranges"]
    ranges |= {name: ends for name, ends in searched.items() if ends[0] < ends[1]}
    # One spectrum may lack the source, and then its flux is a limit.
    compared = manifest["page"]["compared"] if settings.get("vary") else ()
    ranges |= dict.fromkeys(compared, (0.0, np.inf))
    return About(caption, ranges, manifest.get("copied_columns", ()))


def _few_columns(table: "Table", free: Sequence[str]) -> list[str]:
    names = [name for name in ("ra", "dec", *free, "flux", "luminosity") if name in table.colnames]
    shown = [name for name in names if name in ("ra", "dec") or f"{name}_lo" in table.colnames]
    shown += [name for name in names if name.startswith("change_") and name not in shown]
    return ["name", *(name for name in shown if name == "flux" or np.ma.count(table[name]))]


def export_catalog(
    table: "Table",
    manifest: Mapping[str, Any],
    path: PathLike,
    columns: str | Sequence[str] | None,
    limits_for: str | None = None,
) -> None:
    """Write a table. `limits_for` names the spectra of its limits, if not the assumed one."""
    about = _about(table, manifest, limits_for)
    if isinstance(columns, str):
        columns = (
            [columns] if columns in table.colnames else [it.strip() for it in columns.split(",")]
        )
    if not columns:
        is_latex = Path(path).suffix.lower() == ".tex"
        free = sorted(about.ranges, key=lambda name: name in (ABUND.name, REDSHIFT.name))
        columns = _few_columns(table, free) if is_latex else table.colnames
    write_table(table, path, columns, about)
