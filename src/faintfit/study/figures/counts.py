"""Errors against the counts, and each χ² against C by the counts a bin."""

from typing import Any

from matplotlib.figure import Figure

from faintfit.study.figures.style import curves, error_panels, legend, log_x, look, numbers, panels


def draw(result: dict[str, Any]) -> Figure:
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
