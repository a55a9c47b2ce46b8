"""The offline report, and the small script from which it draws each source."""

import json
from base64 import b64encode
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np

from faintfit.arrays import Floats
from faintfit.catalog.page.assumptions import assumptions
from faintfit.catalog.page.description import PageDescription
from faintfit.catalog.page.flag_meanings import meaning_of
from faintfit.catalog.page.tally import GIVEN, tally_rows
from faintfit.catalog.rows import OPEN_ENDS, QUIET_FLAGS
from faintfit.catalog.tables import Column, Row, Spool
from faintfit.flags import MISFITS, Flag
from faintfit.inference.assembly import LEAST_LIMIT_LEVEL
from faintfit.report.display import DisplayedLightCurve, DisplayedSpectrum, time_unit
from faintfit.results.findings import Findings
from faintfit.results.frozen import rounded
from faintfit.results.records import FittedSpectrum, Picture
from faintfit.wording import with_flags

# Beyond this a browser takes too long to open the page; the tables hold every row.
MAX_ROWS = 100_000
_CUMULATIVE_POINTS = 150
_POSITION = ("ra", "dec", "x", "y")  # five digits would not tell neighbours apart


def _short(values: Floats | Sequence[float]) -> tuple[float, ...]:
    return rounded(np.asarray(values, dtype=float), 4)


def _curves(spectrum: FittedSpectrum, own_norm: bool) -> dict[str, Any]:
    shown = DisplayedSpectrum(spectrum)
    binned, cumulative = dict(vars(shown.binned())), vars(shown.cumulative(own_norm=own_norm))
    points = len(cumulative["energy"])
    steps = np.unique(np.geomspace(1, points, _CUMULATIVE_POINTS).round().astype(int) - 1)
    return {
        "name": spectrum.name,
        "logarithmic": binned.pop("logarithmic"),
        "terms": list(map(_short, binned.pop("terms"))),
        "binned": {name: _short(values) for name, values in binned.items()},
        "cumulative": {name: _short(values[steps]) for name, values in cumulative.items()},
    }


def _times(result: Findings) -> dict[str, Any]:
    curve = max(result.light_curves, key=lambda each: sum(each.counts))
    size, unit = time_unit(curve.stop[-1] - curve.start[0])
    shown = vars(DisplayedLightCurve.of(curve)) | {"photon_times": np.array(curve.photon_times)}
    in_time = {name for name in shown if name.endswith(("start", "stop", "times"))}
    low, high = result.inputs.observations[0].band
    return {
        **{
            name: rounded(it / size, 6) if name in in_time else _short(it)
            for name, it in shown.items()
        },
        "photon_energies": _short(curve.photon_energies),
        "curve": curve.curve,
        "unit": unit,
        "band": [max(low, 0.05), high],
    }


def plot_script(key: str, result: Findings) -> str:
    """A page opened from disk may load a script, though not a JSON file."""
    own_norm = len(result.spectra) == 1
    drawing = {
        "key": key,  # first, as the store knows its own scripts by it
        "warnings": list(zip(result.warning_codes, map(with_flags, result.warnings), strict=True)),
        "spectra": [_curves(each, own_norm) for each in result.spectra],
        "regions": result.regions,
        **({"times": _times(result)} if result.light_curves else {}),
    }
    return f"showSource({json.dumps(drawing, separators=(',', ':'), allow_nan=False)});\n"


@dataclass(frozen=True)
class PopulationSection:
    """A population adds this to the report of its batch."""

    html: str  # its summary, with any text of the user's escaped
    level: float
    batch_at: str  # the address of the batch's folder, from the population's


def _aliases(columns: Sequence[Column], shapes: Sequence[str]) -> dict[str, str]:
    """Find the columns that the page shows under another's name, as kT_median under kT."""
    names = [column.name for column in columns]
    plain = {name: name.removeprefix("quoted_").removesuffix("_median") for name in names}
    # A user's own parameter may have a name of this form.
    return {it: to for it, to in plain.items() if to != it and to in plain and it not in shapes}


def _shown_cells(row: Row, aliases: Mapping[str, str]) -> Row:
    """Put in each cell the value to quote, such as a median or the flux of an assumed spectrum."""
    medians, assumed = {}, {}
    for alias, name in aliases.items():
        if alias.endswith("_median") and row.get(alias) is not None:
            medians[name] = row[alias]
        elif alias.startswith("quoted_") and row.get("flux_basis") == "assumed":
            assumed[name] = row.get(alias)
    ends = {name: it for name, it in (row.get(OPEN_ENDS) or {}).items() if name not in assumed}
    return row | medians | assumed | {OPEN_ENDS: ends or None}


def _page_row(cells: Row, names: Sequence[str]) -> list[object]:
    def short(name: str, value: object) -> object:
        digits = 9 if name in _POSITION else 5
        return float(f"{value:.{digits}g}") if isinstance(value, float) else value

    return [short(name, cells.get(name)) for name in names]


def _per_cent(level: float) -> str:
    return f"{100 * level:g}%"


def _embedded(picture: Picture) -> str:
    from faintfit.report.picture_panels import field_png

    return "data:image/png;base64," + b64encode(field_png(picture)).decode()


def write_report(
    path: Path,
    columns: Sequence[Column],
    rows: Spool,
    manifest: Mapping[str, Any],
    population: PopulationSection | None = None,
    picture: Picture | None = None,
) -> None:
    """Write the page of a batch, or of its population. `manifest` is the batch's in both cases."""
    from jinja2 import Environment, PackageLoader

    about, settings = PageDescription.stored_in(manifest), manifest["settings"]
    has_medians = settings["errors"] == "posterior"
    # Without a posterior, a sampler has given only the evidence, which the page does not show.
    forbidding = [*MISFITS, *[Flag.NOT_CONVERGED] * has_medians]
    tally = tally_rows(rows, forbidding)
    aliases = _aliases(columns, about.shapes)
    # The warnings' text comes with each source's plot.
    offered = [it for it in columns if it.name not in ("spectrum", "warnings", *aliases)]
    # Without the columns that are empty, a large page is far smaller.
    cells = *(it.name for it in offered), OPEN_ENDS, QUIET_FLAGS
    names = [name for name in cells if name in tally.filled]
    codes = sorted(tally.flags, key=lambda code: (code not in forbidding, -tally.flags[code], code))
    context = {
        "about": asdict(about),
        "names": names,
        "units": {column.name: column.unit for column in offered},
        "texts": [column.name for column in offered if column.kind == "text"],
        "aliases": aliases,
        "varying": [name for name in GIVEN if tally.varies(name)],
        "misfits": MISFITS,
        "forbidding": forbidding,
        "meanings": {code: meaning_of(code) for code in codes},
        "centre": "median" if has_medians else "best fit",
        "level": _per_cent(population.level if population else settings["level"]),
        "limit_level": _per_cent(max(settings["level"], LEAST_LIMIT_LEVEL)),
        "batch_at": population.batch_at if population else "",
    }
    environment = Environment(loader=PackageLoader("faintfit.catalog.page"), autoescape=True)
    environment.policies["json.dumps_kwargs"] = {"separators": (",", ":")}
    page = environment.get_template("report.html").generate(
        context,
        for_scripts=context,
        population=population,
        picture=picture and _embedded(picture),
        tally=tally,
        assumptions=list(assumptions(settings, manifest["assumed"], tally)),
        batch_level=_per_cent(settings["level"]),
        rows=(_page_row(_shown_cells(row, aliases), names) for row in islice(rows, MAX_ROWS)),
        left_out=max(0, len(rows) - MAX_ROWS),
    )
    with path.open("w", encoding="utf-8", errors="backslashreplace") as file:
        file.writelines(page)
