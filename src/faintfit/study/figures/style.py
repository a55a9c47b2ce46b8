"""What the figures share."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, NullFormatter, StrMethodFormatter

from faintfit.stats.statistics import SYMBOLS

# Colour and marker both differ, for readers who cannot tell the colours apart.
_LOOKS = {
    "L": ("#000000", "o"),
    "C": ("#0072B2", "s"),
    "chi2": ("#009E73", "^"),
    "chi2n": ("#D55E00", "v"),
    "D": ("#CC79A7", "D"),
    "V": ("#E69F00", "P"),
}
DISTANCE = r"mean $d_{\chi^2}$"
KT, NH = "kT (keV)", r"$N_\mathrm{H}$ ($10^{22}$ cm$^{-2}$)"
ERROR_LABELS = {
    "mean_distance": DISTANCE,
    "rms_kT": f"rms error of {KT}",
    "rms_nH": f"rms error of {NH}",
}


def panels(title: str, rows: int, columns: int, size: tuple[float, float] = (3.8, 3.1)) -> Any:
    """A figure and its (rows, columns) axes."""
    figure = Figure(figsize=(size[0] * columns, size[1] * rows + 0.4), layout="constrained")
    figure.suptitle(title)
    return figure, figure.subplots(rows, columns, squeeze=False)


def look(name: str) -> dict[str, Any]:
    colour, marker = _LOOKS[name]
    return {"color": colour, "marker": marker, "markersize": 3.5, "label": SYMBOLS[name]}


def numbers(values: Any) -> Any:
    """An array, with NaN for None."""
    return np.array(values, dtype=float)


def curves(
    axes: Axes,
    x: Sequence[float],
    values: Mapping[str, Any],
    errors: Mapping[str, Any] | None = None,
) -> None:
    for name, y in values.items():
        bars = None if errors is None else numbers(errors[name])
        axes.errorbar(numbers(x), numbers(y), bars, linewidth=1.1, **look(name))


def log_x(axes: Axes) -> None:
    """Make the x axis logarithmic, with plain numbers."""
    axes.set_xscale("log")
    low, high = axes.get_xlim()
    axes.xaxis.set_major_locator(LogLocator(subs=(1,) if high > 300 * low else (1, 2, 5)))
    axes.xaxis.set_major_formatter(StrMethodFormatter("{x:g}"))
    axes.xaxis.set_minor_formatter(NullFormatter())


def error_panels(row: Any, x: Sequence[float], label: str, summary: Mapping[str, Any]) -> None:
    """The distance and both parameter errors of an `error_summary`, on three axes."""
    for axes, (key, quantity) in zip(row, ERROR_LABELS.items(), strict=True):
        curves(axes, x, summary[key], summary["standard_error"] if key == "mean_distance" else None)
        axes.set(xlabel=label, ylabel=quantity)
        log_x(axes)


def legend(figure: Figure, axes: Axes) -> Figure:
    figure.legend(*axes.get_legend_handles_labels(), loc="outside lower center", ncols=6)
    return figure
