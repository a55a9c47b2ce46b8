"""Success rates and errors: two rows of panels for each background."""

from typing import Any

from matplotlib.figure import Figure

from faintfit.study.figures.style import (
    DISTANCE,
    KT,
    NH,
    curves,
    error_panels,
    legend,
    log_x,
    panels,
)


def draw(result: dict[str, Any]) -> Figure:
    title = "Searching candidates in order of their distance from the truth"
    figure, grid = panels(title, 2 * len(result["cases"]), 4, (3.4, 2.7))
    for case, block in zip(result["cases"], grid.reshape(-1, 8), strict=True):
        for axes, key, x, label in (
            (block[0], "R", result["candidates"], "candidates, m"),
            (block[4], "Q", result["distances"], r"largest $d_{\chi^2}$ searched"),
        ):
            curves(axes, x, case[key])
            axes.set(xlabel=label, ylabel=f"true model found, {key}", yscale="log")
        log_x(block[0])
        block[4].set_xlim(0, 15)
        block[0].set_title(f"{case['background_counts']:g} background counts", weight="bold")
        error_panels(block[1:4], result["candidates"], "candidates, m", case["against_candidates"])
        labels = (KT, NH, "source counts")
        for axes, label, by in zip(block[5:], labels, case["against_truth"].values(), strict=True):
            curves(axes, by["value"], by["mean_distance"], by["standard_error"])
            axes.set(xlabel=f"true {label}", ylabel=DISTANCE)
            log_x(axes)
    return legend(figure, grid[0, 0])
