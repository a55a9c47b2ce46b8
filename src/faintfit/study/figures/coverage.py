"""Coverage against source counts, for each quantity and level."""

from typing import Any

from matplotlib.figure import Figure

from faintfit.study.coverage import LEVELS, QUANTITIES, TARGETS
from faintfit.study.figures.style import legend, log_x, panels

_MARKERS = {"none": ("o", 0.93), "known": ("s", 1.0), "estimated": ("^", 1.07)}


def draw(result: dict[str, Any]) -> Figure:
    names = (*QUANTITIES, "joint")
    figure, grid = panels("How often intervals hold the truth", len(LEVELS), len(names), (2.5, 3))
    for level, row in zip(LEVELS, grid, strict=True):
        for name, axes in zip(names, row, strict=True):
            axes.axhspan(*TARGETS[level], color="0.9")
            wilks = "projected" if name == "joint" else "profile"
            for kind, label, colour in (
                (wilks, "Wilks", "#D55E00"),
                ("calibrated",) * 2 + ("#0072B2",),
            ):
                for background, (marker, shift) in _MARKERS.items():
                    points = [
                        (cell["n_src"] * shift, each["coverage"], each["standard_error"])
                        for cell in result["cells"]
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
    return legend(figure, grid[0][0])
