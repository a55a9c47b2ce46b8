"""The scale, the limits and the label of an axis along which a fitted quantity runs."""

import math
from collections.abc import Sequence
from typing import Any

from matplotlib.axes import Axes
from matplotlib.ticker import FuncFormatter, LogLocator, MaxNLocator

from faintfit.report.style import plain_log_ticks, power_of_ten
from faintfit.report.values import label_of, unit_text
from faintfit.results.records import Estimate


def _common_power(low: float, high: float) -> int:
    """The power to take out of numbers that would be too long for ticks, as fluxes are."""
    size = math.sqrt(low * high) if low > 0 else max(abs(low), abs(high))
    return 0 if size == 0 or 1e-3 <= size < 1e5 else math.floor(math.log10(size))


def frame_axis(
    axes: Axes, letter: str, name: str, estimates: Sequence[Estimate], values: Sequence[float]
) -> None:
    """Label the x or y axis with a quantity, and fit it around `values`, within the ranges."""
    axis, low, high = axes.xaxis if letter == "x" else axes.yaxis, min(values), max(values)
    power = _common_power(low, high) if estimates[0].range is None else 0
    unit = f"{power_of_ten(power)} " * bool(power) + unit_text(estimates[0].unit)
    axis.set_label_text(label_of(name) + (f" ({unit.strip()})" if unit else ""), parse_math=False)
    set_scale = axes.set_xscale if letter == "x" else axes.set_yscale
    set_scale("linear")
    if low == high:
        return
    ends = [end for each in estimates for end in each.range or (-math.inf, math.inf)]
    least, most = min(ends), max(ends)
    if low > 0 and high / low > 4 and (least >= 0 or estimates[0].range is None):
        pad = (high / low) ** 0.06
        set_scale("log")
        limits = (low / pad, high * pad)
        plain_log_ticks(axis, *limits)
    else:
        limits = (low - 0.06 * (high - low), high + 0.06 * (high - low))
        if least == 0 and high > 20 and high > 4 * low:
            set_scale("symlog", linthresh=0.1, linscale=0.5)
    if power or axis.get_scale() == "symlog":
        axis.set_major_formatter(FuncFormatter(lambda value, _: f"{value / 10.0**power:g}"))
    axes.set(**{f"{letter}lim": (max(limits[0], least), min(limits[1], most))})


def thin_ticks(axis: Any) -> None:
    """Keep few enough ticks for a small cell."""
    low, high = axis.get_view_interval()
    if axis.get_scale() == "linear" or (low > 0 and high / low < 3):
        axis.set_major_locator(MaxNLocator(3))
    elif axis.get_scale() == "log":
        steps: tuple[int, ...] = (
            (1, 2, 5) if high < 2000 or high / low < 7 else (1, 3)
        )  # long labels need room
        steps = steps if high / low < 25 else (1, 3) if high / low < 100 else (1,)
        axis.set_major_locator(LogLocator(subs=steps, numticks=6))
    else:
        axis.set_ticks([tick for tick in (0, 1, 10, 100) if low <= tick <= high])
