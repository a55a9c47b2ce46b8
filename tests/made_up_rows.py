"""Batches whose rows are made up, for tests of the report that need no fit."""

from contextlib import closing

from faintfit.catalog.results import write_outputs
from faintfit.catalog.rows import ResultColumns
from faintfit.catalog.sources.source_rows import SourceRows
from faintfit.catalog.tables import Spool
from faintfit.engines.settings import Settings
from faintfit.models.model import Model


def made_up_row(name, flags=(), status="ok", **cells):
    """A cell that is given as three numbers is a value and the ends of its interval."""
    row = {"name": name, "status": status, "flags": ",".join(flags)}
    row["coded_warnings"] = [(code, "A made-up warning.") for code in flags]
    row["flux_basis"] = "fitted"
    for column, value in cells.items():
        values = value if isinstance(value, tuple) else (value,)
        row |= {column + end: it for end, it in zip(("", "_lo", "_hi"), values, strict=False)}
    return row


def write_made_up_batch(folder, rows, model=None, **settings):
    """Returns the path of its report."""
    with closing(Spool(folder)) as spool:
        for row in rows:
            spool.append(row)
        sources = SourceRows("made up", len(spool), iter(()))
        declared = ResultColumns(model or Model(), Settings(**settings), None, sources.from_events)
        write_outputs(folder, spool, sources, declared, None)
    return folder / "report.html"
