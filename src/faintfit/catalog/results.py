"""A finished batch: writing its outputs, and reading them back."""

from collections import Counter
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import faintfit
from faintfit.catalog import store
from faintfit.catalog.page import write_report
from faintfit.catalog.rows import result_columns
from faintfit.catalog.source_table import Sources
from faintfit.catalog.tables import Spool, from_ascii, to_ascii, write_csv, write_fits
from faintfit.errors import InputError
from faintfit.files import PathLike, atomic_path
from faintfit.formats.fits_io import open_fits
from faintfit.inference.assembly import LEAST_LIMIT_LEVEL
from faintfit.inference.frozen import freeze, thaw
from faintfit.inference.result import Result
from faintfit.inference.settings import Settings
from faintfit.physics.model import Model

if TYPE_CHECKING:
    from astropy.table import Table

_FAILURES_SHOWN = 5


@dataclass(frozen=True, repr=False)
class Catalog:
    """The folder that `fit_catalog` wrote, and how many of its sources came out each way."""

    folder: Path
    ok: int
    undetected: int
    failed: int
    with_warnings: int
    first_failures: tuple[tuple[str, str], ...]  # name and message
    reused: int = 0  # results that this run found already stored

    @classmethod
    def load(cls, folder: PathLike) -> "Catalog":
        """Open the folder of a finished batch."""
        return cls(Path(folder), **freeze(store.read_manifest(Path(folder))["totals"]))

    def __len__(self) -> int:
        return self.ok + self.undetected + self.failed

    def table(self) -> "Table":
        """One row for each source, with units. Missing numbers are masked."""
        from astropy.table import Column, Table

        with open_fits(self.folder / store.FITS_TABLE) as hdus:
            table = Table.read(hdus["RESULTS"]).copy()
            for name in table.colnames:
                if table[name].dtype.kind in "SU":
                    table[name] = Column(list(map(from_ascii, hdus["RESULTS"].data[name])))
        return table

    def result(self, source: str | int) -> Result:
        """The full result of the source with this name, or in this row of the table (from 0)."""

        with open_fits(self.folder / store.FITS_TABLE) as hdus:
            rows = hdus["RESULTS"].data
            if isinstance(source, str):
                matches = rows[rows["name"] == to_ascii(source)]
            else:
                matches = rows[source : source + 1 or None]
            if len(matches) != 1:
                raise InputError(
                    f"{self.folder}: {len(matches) or 'no'} sources match {source!r}. "
                    f"Give a name that occurs once, or a row from 0 to {len(rows) - 1}."
                )
            file, message = matches[0]["result"], matches[0]["message"]
        if not file:
            raise InputError(from_ascii(message))
        return Result.load(self.folder / file)

    def __repr__(self) -> str:
        lines = [
            f"{len(self):,} source{'s' * (len(self) != 1)}: {self.ok:,} fitted, "
            f"{self.undetected:,} undetected, {self.failed:,} failed."
        ]
        if self.reused:
            lines.append(f"{self.reused:,} were unchanged, and kept from an earlier run.")
        if self.with_warnings:
            lines.append(f"{self.with_warnings:,} of the fits have warnings; see that column.")
        for name, message in self.first_failures:
            # A table's text must not reach a terminal as control codes.
            line = f"  {name}: {message}"
            lines.append("".join(char if char.isprintable() else " " for char in line))
        if self.failed > len(self.first_failures):
            lines.append(f"  and {self.failed - len(self.first_failures):,} more")
        lines.append(f"In {self.folder}: {store.CSV_TABLE}, {store.FITS_TABLE}, {store.REPORT}")
        return "\n".join(lines)


def _totals(rows: Spool) -> dict[str, Any]:
    counts: Counter[str] = Counter()
    failures: list[tuple[str, str]] = []
    for row in rows:
        counts[row["status"]] += 1
        counts["warned"] += row["status"] == "ok" and row["warning_count"] > 0
        if row["status"] == "error" and len(failures) < _FAILURES_SHOWN:
            failures.append((row["name"], row["message"]))
    return {
        "ok": counts["ok"],
        "undetected": counts["undetected"],
        "failed": counts["error"],
        "with_warnings": counts["warned"],
        "first_failures": tuple(failures),
    }


def write_outputs(
    folder: Path, rows: Spool, sources: Sources, model: Model, settings: Settings
) -> Catalog:
    """The tables, the report and the manifest. None replaces its forerunner until all exist."""
    columns, totals = result_columns(model, sources.from_events), _totals(rows)
    described = thaw(freeze({**model.describe(), **settings.describe()}))
    emission, (low, high) = described["model"], settings.flux_band
    limit_level = max(settings.level, LEAST_LIMIT_LEVEL)
    keywords = {
        "CREATOR": f"faintfit {faintfit.__version__}",
        "LONGSTRN": "OGIP 1.0",
        "MODEL": f"{model.absorber}*{emission}",
        "STAT": settings.stat,
        "METHOD": settings.used_method,
        "INTERVAL": settings.interval_kind or "none",
        "LEVEL": settings.level,
        "LIMLEVEL": limit_level,
        "FLUX_LO": low,
        "FLUX_HI": high,
        "NORMUNIT": model.norm_unit,
    }
    intervals = f"{100 * settings.level:g}% {settings.interval_kind} intervals, "
    about = {
        **totals,
        "title": sources.title,
        "summary": f"{model.absorber} × {emission}; {intervals if settings.interval_kind else ''}"
        f"{100 * limit_level:g}% upper limits; fluxes in {low:g}–{high:g} keV.",
        "shape": model.shape_name,
        "log_shape": model.log_shape,
    }
    manifest = {"faintfit": faintfit.__version__, "totals": totals, "settings": described}
    with ExitStack() as stack:

        def scratch(name: str) -> Path:
            return stack.enter_context(atomic_path(folder / name))

        store.write_manifest(scratch(store.MANIFEST), manifest)
        write_fits(scratch(store.FITS_TABLE), columns, rows, keywords)
        write_csv(scratch(store.CSV_TABLE), columns, rows)
        write_report(scratch(store.REPORT), columns, rows, about)
    return Catalog(folder, **totals)
