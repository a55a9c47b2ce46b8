"""What the figures of fits share."""

import io
from typing import Any

from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, LogLocator, MaxNLocator, NullFormatter

# Okabe and Ito's colours, which stay apart for colour-blind readers.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")


class NotebookFigure(Figure):
    """A figure that a notebook shows without pyplot, which a library must not start."""

    def _repr_png_(self) -> bytes:
        image = io.BytesIO()
        self.savefig(image, format="png", dpi=100)
        return image.getvalue()


def power_of_ten(power: int) -> str:
    return "10" + str(power).translate(str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹"))


def _as_power(value: float) -> str:
    digits, _, power = f"{value:.1e}".partition("e")
    return f"{float(digits):g}×{power_of_ten(int(power))}".removeprefix("1×")


def plain_log_ticks(axis: Any, low: float, high: float) -> None:
    if high / low < 3:
        axis.set_major_locator(MaxNLocator(5))
    else:
        ratio = high / low
        subs = (1, 1.5, 2, 3, 5, 7) if ratio < 12 else (1, 2, 5) if ratio < 200 else (1,)
        axis.set_major_locator(LogLocator(subs=subs))
    wording = _as_power if low < 1e-4 and high / low >= 3 else "{:g}".format
    axis.set_major_formatter(FuncFormatter(lambda value, _: wording(value)))
    axis.set_minor_formatter(NullFormatter())


def in_legend(label: str | None) -> str | None:
    """Keep a user's label in the legend, which leaves out those that start with "_"."""
    return f" {label}" if label and label.startswith("_") else label


def draw_legend(axes: Any, *entries: Any, **style: Any) -> Any:
    """Draw a legend in which users' text stays text."""
    legend = axes.legend(*entries, **{"frameon": False, "fontsize": 8} | style)
    for text in legend.get_texts():
        text.set_parse_math(False)
    return legend


def ticks_inwards(axes: Any) -> None:
    axes.tick_params(which="both", direction="in", top=True, right=True)
