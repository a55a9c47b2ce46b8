"""Errors of the best fit against the bins, the counts and the candidates."""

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
    look,
    numbers,
    panels,
)


def draw_discrimination(result: dict[str, Any]) -> Figure:
    """Success rates and errors: two rows of panels for each background."""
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


def draw_binning(result: dict[str, Any]) -> Figure:
    """Errors against the number of bins, one row for each kind of bin."""
    low, high = result["n_src"]
    figure, grid = panels(f"Binning {low:g} to {high:g} counts", len(result["bins"]), 3)
    for row, (kind, summary) in zip(grid, result["bins"].items(), strict=True):
        error_panels(row, result["n_bins"], f"{kind} bins", summary)
    return legend(figure, grid[0, 0])


def draw_counts(result: dict[str, Any]) -> Figure:
    """Errors against the counts, and each χ² against C by the counts a bin."""
    figure, (top, bottom) = panels("Errors against the counts", 2, 3)
    error_panels(top, result["n_src"], "source counts", result)
    curves(bottom[0], result["n_src"], result["rms_ln_kT"])
    bottom[0].set(xlabel="source counts", ylabel="rms error of ln kT")
    for axes, kind in zip(bottom[1:], ("equal-counts", "equal-size"), strict=True):
        for row in result["breakdown"]:
            if row["bins"] == kind:
                ratio = numbers(row["mean_distance"]) / numbers(row["mean_distance_of_C"])
                per_bin = row["n_src"] / numbers(result["n_bins"])
                axes.plot(per_bin, ratio, linewidth=0.8, **look(row["statistic"]))
        axes.axhline(1 / 0.95, color="0.5", linestyle=":")
        axes.set(xlabel=f"counts a bin, {kind} bins", ylabel=r"mean $d_{\chi^2}$ over C's")
    for axes in bottom:
        log_x(axes)
    return legend(figure, top[0])


def draw_resolution(result: dict[str, Any]) -> Figure:
    """Errors against the density of candidates."""
    figure, (row,) = panels("Ever denser candidates", 1, 3)
    error_panels(row, result["candidates"], "candidates on the lattice", result)
    return legend(figure, row[0])
