"""The offline report, and the small script from which it draws each source."""

import json
from collections.abc import Sequence
from dataclasses import asdict
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np

from faintfit.arrays import Floats
from faintfit.catalog.tables import Column, Row, Spool
from faintfit.report.display import DisplayedSpectrum
from faintfit.results.frozen import rounded
from faintfit.results.records import FittedSpectrum

# Beyond this a browser takes too long to open the page; the tables hold every row.
MAX_ROWS = 100_000
_CUMULATIVE_POINTS = 150


def _short(values: Floats | Sequence[float]) -> tuple[float, ...]:
    return rounded(np.asarray(values, dtype=float), 4)


def _curves(spectrum: dict[str, Any], own_norm: bool) -> dict[str, Any]:
    shown = DisplayedSpectrum(FittedSpectrum(**spectrum))
    binned, cumulative = asdict(shown.binned()), asdict(shown.cumulative(own_norm=own_norm))
    points = len(cumulative["energy"])
    steps = np.unique(np.geomspace(1, points, _CUMULATIVE_POINTS).round().astype(int) - 1)
    return {
        "name": spectrum["name"],
        "logarithmic": binned.pop("logarithmic"),
        "terms": list(map(_short, binned.pop("terms"))),
        "binned": {name: _short(values) for name, values in binned.items()},
        "cumulative": {name: _short(values[steps]) for name, values in cumulative.items()},
    }


def plot_script(key: str, result: dict[str, Any]) -> str:
    """A page opened from disk may load a script, though not a JSON file."""
    own_norm = len(result["spectra"]) == 1
    drawing = {
        "key": key,  # first, as the store knows its own scripts by it
        "warnings": list(zip(result["warning_codes"], result["warnings"], strict=True)),
        "spectra": [_curves(each, own_norm) for each in result["spectra"]],
        "regions": result["regions"],
    }
    return f"showSource({json.dumps(drawing, separators=(',', ':'), allow_nan=False)});\n"


def page_number(value: float) -> float:
    return float(f"{value:.5g}")


def _page_value(row: Row, name: str) -> object:
    """A flux is the one to quote."""
    is_assumed = row.get("flux_basis") == "assumed" and f"quoted_{name}" in row
    value = row.get(f"quoted_{name}" if is_assumed else name)
    return page_number(value) if isinstance(value, float) else value


def write_report(
    path: Path, columns: Sequence[Column], rows: Spool, about: dict[str, Any], population: str = ""
) -> None:
    """`about` holds the title, the totals, the shared warnings and the parameters' axes.

    `population` is the HTML of a population's summary, with any text of the user's escaped.
    """
    from jinja2 import Environment, PackageLoader

    environment = Environment(loader=PackageLoader("faintfit.catalog"), autoescape=True)
    environment.policies["json.dumps_kwargs"] = {"separators": (",", ":")}
    # The warnings' text comes with each source's plot.
    names = [column.name for column in columns if column.name not in ("spectrum", "warnings")]
    # Without the columns that are empty, a large page is far smaller.
    filled = {name for row in islice(rows, MAX_ROWS) for name, it in row.items() if it is not None}
    names = [name for name in names if name in filled and not name.startswith("quoted_")]
    page = environment.get_template("report.html").generate(
        about=about,
        population=population,
        names=names,
        units={column.name: column.unit for column in columns},
        rows=([_page_value(row, name) for name in names] for row in islice(rows, MAX_ROWS)),
        left_out=max(0, len(rows) - MAX_ROWS),
    )
    with path.open("w", encoding="utf-8", errors="backslashreplace") as file:
        file.writelines(page)
