"""The offline report, and the small script from which it draws each source."""

import json
from collections.abc import Sequence
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np

from faintfit.arrays import Floats
from faintfit.catalog.tables import Column, Row, Spool
from faintfit.inference.frozen import rounded

# Beyond this a browser takes too long to open the page; the tables hold every row.
MAX_ROWS = 100_000
_SPECTRUM_BINS = (8, 60)
_CUMULATIVE_POINTS = 150


def _short(values: Floats | Sequence[float]) -> list[float]:
    return rounded(np.asarray(values, dtype=float), 4)


def _curves(spectrum: dict[str, Any]) -> dict[str, Any]:
    """Counts and model, binned for the eye alone, and their running totals."""
    lo, hi = np.array(spectrum["energy_lo"]), np.array(spectrum["energy_hi"])
    series = {
        name: np.array(spectrum[name] or np.zeros(lo.size), dtype=float)
        for name in ("counts", "source", "background")
    }
    bins = int(np.clip(1.5 * np.sqrt(series["counts"].sum()), *_SPECTRUM_BINS))
    edges = np.geomspace(max(lo[0], hi[0] / 2), hi[-1], bins + 1)[1:-1]
    starts = np.unique(np.append(0, np.searchsorted(lo, edges).clip(max=lo.size - 1)))
    ends = np.append(starts[1:], lo.size) - 1
    steps = np.unique(np.geomspace(1, lo.size, _CUMULATIVE_POINTS).round().astype(int) - 1)
    return {
        "lo": _short(np.maximum(lo[starts], hi[0] / 2)),
        "hi": _short(hi[ends]),
        "width": _short(np.add.reduceat(hi - lo, starts)),  # without channels of bad quality
        "binned": {name: _short(np.add.reduceat(y, starts)) for name, y in series.items()},
        "energy": _short(hi[steps]),
        "cumulative": {name: _short(np.cumsum(y)[steps]) for name, y in series.items()},
    }


def plot_script(key: str, result: dict[str, Any]) -> str:
    """A page opened from disk may load a script, though not a JSON file."""
    drawing = {
        "key": key,
        "warnings": result["warnings"],
        "spectrum": _curves(result["spectra"][0]),
        "regions": [
            {
                "kind": region["kind"],
                "level": region["level"],
                "outlines": region["outlines"],
            }
            for region in result["regions"] or []
        ],
    }
    return f"showSource({json.dumps(drawing, separators=(',', ':'), allow_nan=False)});\n"


def _page_value(row: Row, name: str) -> object:
    value = row.get(name)
    if name == "warnings":  # their text comes with the plot
        return row.get("warning_count", 0)
    return float(f"{value:.5g}") if isinstance(value, float) else value


def write_report(path: Path, columns: Sequence[Column], rows: Spool, about: dict[str, Any]) -> None:
    """`about` holds the title, the totals, the settings and the shape parameter's axis."""
    from jinja2 import Environment, PackageLoader

    environment = Environment(loader=PackageLoader("faintfit.catalog"), autoescape=True)
    environment.policies["json.dumps_kwargs"] = {"separators": (",", ":")}
    names = [column.name for column in columns if column.name != "spectrum"]
    page = environment.get_template("report.html").generate(
        about=about,
        names=names,
        units={column.name: column.unit for column in columns},
        rows=([_page_value(row, name) for name in names] for row in islice(rows, MAX_ROWS)),
        left_out=max(0, len(rows) - MAX_ROWS),
    )
    with path.open("w", encoding="utf-8", errors="backslashreplace") as file:
        file.writelines(page)
