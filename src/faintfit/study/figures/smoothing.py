"""The two background estimates against the counts that they are made from."""

from typing import Any

from matplotlib.figure import Figure

from faintfit.study.figures.style import DISTANCE, legend, log_x, numbers, panels

_LABELS = {
    "background_distance": f"{DISTANCE} of the background",
    "fit_distance": f"{DISTANCE} of the fit",
    "line_kept": "share of a line's core that is kept",
}


def draw(result: dict[str, Any]) -> Figure:
    figure, (row,) = panels("Smoothing the background", 1, len(_LABELS))
    counts = [each["measured_counts"] for each in result["rows"]]
    for axes, (key, label) in zip(row, _LABELS.items(), strict=True):
        for kind, name, style in (
            ("fixed", "the paper's κ", "s--"),
            ("auto", "adaptive", "o-"),
        ):
            axes.plot(
                counts, numbers([each[kind][key] for each in result["rows"]]), style, label=name
            )
        axes.set(xlabel="counts in the background region", ylabel=label)
        log_x(axes)
    row[0].set_yscale("log")
    return legend(figure, row[0])
