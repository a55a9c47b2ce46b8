"""A finished batch: writing its outputs, and reading them back."""

from collections.abc import Callable, Sequence
from contextlib import ExitStack, closing
from dataclasses import asdict, dataclass, fields, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import faintfit
from faintfit.catalog.copied_columns import copied_columns
from faintfit.catalog.page.description import describe_page
from faintfit.catalog.page.writing import write_report
from faintfit.catalog.quoted import QuotedTable
from faintfit.catalog.rows import ResultColumns
from faintfit.catalog.sources.grouping import SEPARATOR
from faintfit.catalog.sources.source_rows import SourceRows
from faintfit.catalog.store import batch_folder
from faintfit.catalog.store.ownership import check_ours, file_digest
from faintfit.catalog.store.stores import load_compact
from faintfit.catalog.tables import Spool, from_ascii, read_fits, to_ascii, write_csv, write_fits
from faintfit.catalog.totals import count_totals
from faintfit.console import for_console
from faintfit.errors import InputError
from faintfit.files import PathLike, atomic_path, write_text
from faintfit.flags import Flag, with_code
from faintfit.formats.fits.opening import open_fits
from faintfit.inference.assembly import LEAST_LIMIT_LEVEL
from faintfit.inference.detection import SECURE_SIGMA, assumed_shape
from faintfit.inference.result import Result
from faintfit.models.model import Model
from faintfit.report.values import printable, wrapped
from faintfit.results.frozen import freeze, plain
from faintfit.wording import for_python, with_keywords

if TYPE_CHECKING:
    from astropy.table import Table


@dataclass(frozen=True, repr=False)
class Catalog:
    """This opens the folder that `fit_catalog` wrote, and counts how its sources came out."""

    folder: Path
    ok: int
    undetected: int
    failed: int
    with_warnings: int
    first_failures: tuple[tuple[str, str], ...]  # name and message
    reused: int = 0  # results that this run found already stored
    marginal: int = 0  # of the `ok`, those below 3σ
    flag_counts: tuple[tuple[str, int], ...] = ()  # code and number of sources, commonest first
    shared_warnings: tuple[tuple[str, str], ...] = ()  # codes that all have, with the first's text
    # As `flag_counts`, but without the quiet flags. None for a folder from before there were any.
    warning_counts: tuple[tuple[str, int], ...] | None = None

    false_sources: float | None = None  # expected among the sources, if they were found

    def __post_init__(self) -> None:
        for name in ("first_failures", "shared_warnings"):
            pairs = tuple((key, for_python(text)) for key, text in getattr(self, name))
            object.__setattr__(self, name, pairs)

    @classmethod
    def load(cls, folder: PathLike) -> "Catalog":
        """Open the folder of a finished batch."""
        totals = batch_folder.read_manifest(Path(folder))["totals"]
        known = {each.name: totals[each.name] for each in fields(cls) if each.name in totals}
        catalog = cls(Path(folder), **freeze(known))
        if "marginal" in totals or not (catalog.folder / batch_folder.FITS_TABLE).exists():
            return catalog
        with open_fits(
            catalog.folder / batch_folder.FITS_TABLE
        ) as hdus:  # version 0.1.0 did not count
            rows = hdus["RESULTS"].data
            marginal = (rows["status"] == "ok") & (rows["significance"] < SECURE_SIGMA)
            return replace(catalog, marginal=int(marginal.sum()))

    def __len__(self) -> int:
        return self.ok + self.undetected + self.failed

    def table(self) -> "Table":
        """Read the table of results, which has units. Missing numbers are masked."""
        table = read_fits(self.folder / batch_folder.FITS_TABLE)
        for name in ("message", "warnings"):
            cells = (cell.split(SEPARATOR) for cell in table[name].tolist())
            table[name] = [SEPARATOR.join(map(with_keywords, each)) for each in cells]
        return table

    def quoted(self) -> "Table":
        """Read the short table, which holds only what may be quoted. A limit has only one end."""
        if self.warning_counts is None:
            raise InputError(
                f"{self.folder}: was written before batches had a short table. Run the batch again."
            )
        return read_fits(self.folder / batch_folder.QUOTED_FITS)

    def result(self, source: str | int) -> Result:
        """Read the full result of the source with this name, or in this row (counted from 0)."""

        with open_fits(self.folder / batch_folder.FITS_TABLE) as hdus:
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
        compact = load_compact(self.folder, file)
        return Result.load(self.folder / file) if compact is None else Result.from_dict(compact)

    def export(self, path: PathLike, columns: str | Sequence[str] | None = None) -> None:
        """Write the table as LaTeX (.tex), VOTable (.vot) or ECSV (.ecsv), by the name's ending.

        `columns` are names, in a list or with commas between. By default all are written, or for
        LaTeX the name, the position, the free parameters and the flux.
        """
        from faintfit.catalog.exporting import export_catalog

        stored = read_fits(self.folder / batch_folder.FITS_TABLE)
        export_catalog(stored, batch_folder.read_manifest(self.folder), path, columns)

    def _repr_html_(self) -> str:
        from faintfit.report.notebook import catalog_html

        return catalog_html(repr(self), self.table())

    def __repr__(self) -> str:
        return for_console(catalog_summary(self, str))


def catalog_summary(catalog: Catalog, worded: Callable[[str], str]) -> str:
    """Say how a batch came out. `worded` is `with_flags` for the command, and `str` for Python."""
    lines = [f"{len(catalog):,} source{'s' * (len(catalog) != 1)}: {_outcomes(catalog)}"]
    if catalog.false_sources is not None:
        lines.append(
            f"Noise is expected to give at most {catalog.false_sources:g} of them. Their regions "
            f"are in {batch_folder.FOUND_REGIONS}."
        )
    if catalog.reused:
        lines.append(f"{catalog.reused:,} were unchanged, and kept from an earlier run.")
    warned = dict(catalog.flag_counts if catalog.warning_counts is None else catalog.warning_counts)
    for code, text in catalog.shared_warnings:
        if warned.pop(code, 0):
            text = with_code(worded(text), code)
            lines.append(wrapped("Every source has a warning like this", text))
    apart = (Flag.MARGINAL, Flag.UNDETECTED)
    if counted := [f"{code} ({count:,})" for code, count in warned.items() if code not in apart]:
        lines.append(wrapped("Warnings of some sources", f"{', '.join(counted)}."))
    elif catalog.with_warnings and not catalog.flag_counts:  # a folder from before the flags
        lines.append(f"{catalog.with_warnings:,} of the fits have warnings; see that column.")
    # A table's text must not reach a terminal as control codes.
    lines += [printable(f"  {name}: {worded(message)}") for name, message in catalog.first_failures]
    if catalog.failed > len(catalog.first_failures):
        lines.append(f"  and {catalog.failed - len(catalog.first_failures):,} more")
    files = f"{batch_folder.CSV_TABLE}, {batch_folder.FITS_TABLE}, {batch_folder.REPORT}"
    if catalog.warning_counts is not None:
        files = f"{batch_folder.QUOTED_CSV} and {batch_folder.QUOTED_FITS} to quote from; {files}"
    lines.append(f"In {catalog.folder}: {files}")
    return "\n".join(lines)


def _outcomes(catalog: Catalog) -> str:
    marginal = f"{catalog.marginal:,} marginal (below 3σ), " if catalog.marginal else ""
    return (
        f"{catalog.ok - catalog.marginal:,} fitted, {marginal}"
        f"{catalog.undetected:,} undetected, {catalog.failed:,} failed."
    )


def _held_at_galactic_columns(model: Model, rows: Spool) -> str | None:
    """Name the parameter that each row holds at its own Galactic column, if there is one."""
    factor = replace(model, nh_galactic=1.0).galactic_factor
    return factor.names[0] if factor and any(row.get("nh_galactic") for row in rows) else None


def write_outputs(
    folder: Path,
    rows: Spool,
    sources: SourceRows,
    declared: ResultColumns,
    tried: Sequence[Model] | None,
    store_kind: str = batch_folder.FILES,
) -> Catalog:
    """Write the tables, report and manifest. None replaces its forerunner until all exist."""
    model, settings = declared.model, declared.settings
    ours = declared.columns()
    columns = [*ours, *copied_columns(sources.copied, ours, rows)]
    totals = count_totals(rows)
    if sources.false_sources is not None:
        totals["false_sources"] = sources.false_sources
    catalog = Catalog(folder, **totals)
    described = plain({**model.describe(), **settings.describe()})
    low, high = settings.flux_band
    limit_level = max(settings.level, LEAST_LIMIT_LEVEL)
    keywords = {
        "CREATOR": f"faintfit {faintfit.__version__}",
        "LONGSTRN": "OGIP 1.0",
        "MODEL": described["expression"],
        "STAT": settings.stat,
        "METHOD": settings.used_method,
        "INTERVAL": settings.interval_kind or "none",
        "LEVEL": settings.level,
        "LIMLEVEL": limit_level,
        "FLUX_LO": low,
        "FLUX_HI": high,
        "NORMUNIT": "; ".join(model.units[name] for name in model.parameters.norms),
    }
    keywords |= {"BACKGRND": described["background"], "BKGSYS": settings.bkg_systematic}
    if tried is not None:
        described["try_models"] = plain([each.describe() for each in tried])
        keywords |= {f"MODEL{n}": str(it.expression) for n, it in enumerate([model, *tried], 1)}
    is_compact = store_kind == batch_folder.COMPACT
    about = describe_page(
        sources.title, _outcomes(catalog), totals["shared_warnings"], declared, is_compact
    )
    galactic = _held_at_galactic_columns(model, rows)
    about = replace(about, fitted=sorted(about.fitted, key=lambda name: name == galactic))
    manifest: dict[str, Any] = {
        "faintfit": faintfit.__version__,
        "totals": totals,
        "settings": described,
    }
    assumed = assumed_shape(model, model.parameters, settings)
    manifest["assumed"] = {name: value for name, value in assumed.items() if name != galactic}
    manifest["page"] = plain(asdict(about))  # a population's report is made from it
    manifest["copied_columns"] = [each.name for each in columns if each.key]
    with ExitStack() as stack:
        scratch = {}

        def scratch_for(name: str) -> Path:
            # Each is opened just before it is written, so that an error names the right file.
            scratch[name] = stack.enter_context(atomic_path(folder / name))
            return scratch[name]

        write_fits(scratch_for(batch_folder.FITS_TABLE), columns, rows, keywords)
        write_csv(scratch_for(batch_folder.CSV_TABLE), columns, rows)
        short, quoted = QuotedTable(ours, about), stack.enter_context(closing(Spool(folder)))
        for row in rows:
            quoted.append(short.row(row))
        write_fits(scratch_for(batch_folder.QUOTED_FITS), short.columns, quoted, keywords)
        write_csv(scratch_for(batch_folder.QUOTED_CSV), short.columns, quoted)
        write_report(
            scratch_for(batch_folder.REPORT), ours, rows, manifest, picture=sources.picture
        )
        if sources.found_regions is not None:
            scratch_for(batch_folder.FOUND_REGIONS).write_text(sources.found_regions, "utf-8")
        check_ours(folder, store_kind, list(scratch))  # again, as the fits may have taken days
        manifest["sha256"] = {name: file_digest(path) for name, path in scratch.items()}
        write_text(
            folder / batch_folder.NEXT_MANIFEST, batch_folder.manifest_text(manifest, store_kind)
        )
    (folder / batch_folder.NEXT_MANIFEST).replace(folder / batch_folder.MANIFEST)
    return catalog
