"""The twins' projected intervals beside the paper's, and the ratio of luminosities."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure

from faintfit.study.figures.style import KT, NH, legend, log_x, numbers, panels

_SIDES = (("paper", "paper", "black", -0.15), ("twins", "simulated twins", "#0072B2", 0.15))


def draw(result: dict[str, Any]) -> Figure:
    rows, places = result["rows"], np.arange(len(result["rows"]))
    figure, (row,) = panels("Table 3 and its simulated twins (68%, projected)", 1, 4, (3.2, 4.8))
    labels = {"kT": KT, "nH": NH, "n_src": "source counts"}
    for axes, (name, quantity) in zip(row, labels.items(), strict=False):
        for side, label, colour, shift in _SIDES:
            found = [source["parameters"][name][side] for source in rows]
            values, errors = (
                numbers([one[key] for one in found]) for key in ("value", "projected")
            )
            bars = np.maximum(errors.T, 0)
            axes.errorbar(values, places + shift, xerr=bars, fmt=".", color=colour, label=label)
        axes.set_xlabel(quantity)
        log_x(axes)
    row[3].plot(numbers([source["luminosity"]["ratio"] for source in rows]), places, "k.")
    row[3].axvline(1, color="0.5", linestyle=":")
    row[3].set_xlabel("luminosity: paper's over ours")
    for axes in row:
        axes.set_yticks(places, [source["name"] if axes is row[0] else "" for source in rows])
        axes.set_ylim(len(rows) - 0.5, -0.5)
        axes.grid(axis="y", color="0.92")
    return legend(figure, row[0])
