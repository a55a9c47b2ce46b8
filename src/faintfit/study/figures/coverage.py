"""How often intervals hold the truth."""

from typing import Any

from matplotlib.figure import Figure, SubFigure

from faintfit.study.coverage_averaged import QUANTITIES
from faintfit.study.figures.style import log_x
from faintfit.study.tallies import LEVELS, TARGETS

_MARKERS = {"none": ("o", 0.93), "known": ("s", 1.0), "estimated": ("^", 1.07)}
_ORANGE, _BLUE = "#D55E00", "#0072B2"
_COLOURS = {
    "default": "black",
    "profile": _ORANGE,
    "calibrated": _BLUE,
    "profile, fitted": "#009E73",
    "posterior": "#E69F00",
    "posterior, fitted": "#CC79A7",
}
_AVERAGED_HEIGHT, _CASE_HEIGHT = 6.4, 0.42  # inches


def _against_counts(figure: SubFigure, cells: list[dict[str, Any]]) -> None:
    names = (*QUANTITIES, "joint")
    grid = figure.subplots(len(LEVELS), len(names))
    for level, row in zip(LEVELS, grid, strict=True):
        for name, axes in zip(names, row, strict=True):
            axes.axhspan(*TARGETS[level], color="0.9")
            wilks = "projected" if name == "joint" else "profile"
            for kind, label, colour in (
                (wilks, "Wilks", _ORANGE),
                ("calibrated", "calibrated", _BLUE),
            ):
                for background, (marker, shift) in _MARKERS.items():
                    points = [
                        (cell["n_src"] * shift, each["coverage"], each["standard_error"])
                        for cell in cells
                        for each in cell["intervals"]
                        if (cell["background"], each["kind"], each["level"], each["quantity"])
                        == (background, kind, level, name)
                    ]
                    if points:
                        look = {"marker": marker, "color": colour, "markersize": 4, "lw": 0.7}
                        axes.errorbar(
                            *zip(*points, strict=True), label=f"{label}, {background}", **look
                        )
            axes.set(title=name.replace("d_f", "d f"), xlabel="source counts")
            axes.set_ylim(level - 0.33, min(level + 0.15, 1.0))
            log_x(axes)
        row[0].set_ylabel(f"coverage of {level:.0%} intervals")
    figure.legend(*grid[0][0].get_legend_handles_labels(), loc="outside lower center", ncols=6)


def _by_case(figure: SubFigure, cases: list[dict[str, Any]]) -> None:
    """Draw the coverage in each case, with a dot for each quantity."""
    row = figure.subplots(1, len(LEVELS), sharey=True)
    for level, axes in zip(LEVELS, row, strict=True):
        axes.axvspan(*TARGETS[level], color="0.9")
        for offset, (kind, colour) in enumerate(_COLOURS.items()):
            points = [
                (each["coverage"], place + 0.13 * (offset - 2.5))
                for place, case in enumerate(cases)
                for each in case["intervals"]
                if (each["kind"], each["level"]) == (kind, level)
            ]
            if points:
                marker = "*os^vD"[offset]
                axes.plot(*zip(*points, strict=True), marker, ms=3.5, color=colour, label=kind)
        axes.set(xlabel=f"coverage of {level:.0%} intervals, for each quantity")
    labels = [f"{case['label']}: {case['n_src']:g} counts" for case in cases]
    row[0].set_yticks(range(len(cases)), labels)
    row[0].set_ylim(len(cases) - 0.5, -0.5)
    figure.legend(*row[0].get_legend_handles_labels(), loc="outside lower center", ncols=6)


def draw_coverage(result: dict[str, Any]) -> Figure:
    cells, cases = result["cells"], result.get("cases", [])
    parts = [
        (_against_counts, cells, _AVERAGED_HEIGHT),
        (_by_case, cases, 1.2 + _CASE_HEIGHT * len(cases)),
    ]
    parts = [part for part in parts if part[1]]
    heights = [height for *_, height in parts]
    figure = Figure(figsize=(15 if cells else 11, sum(heights) + 0.4), layout="constrained")
    figure.suptitle("How often intervals hold the truth")
    places = figure.subfigures(len(parts), height_ratios=heights, squeeze=False)[:, 0]
    for (draw, rows, _), place in zip(parts, places, strict=True):
        draw(place, rows)
    return figure
