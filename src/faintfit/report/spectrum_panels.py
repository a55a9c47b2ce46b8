"""The panels that set a spectrum's counts against its model."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from faintfit.arrays import Floats
from faintfit.report.display import Binned
from faintfit.report.layers import Trace
from faintfit.report.style import COLOURS, draw_legend, in_legend, plain_log_ticks
from faintfit.report.values import printable

_DEEPEST = 30  # how far below the lowest counts a log axis follows the curves
_POINTS: dict[str, Any] = {"linestyle": "none", "markersize": 2.5, "elinewidth": 0.8}
LIMIT_MARKER = 11  # an arrowhead that points down


def looks(trace: Trace) -> tuple[str, str]:
    """The colours of a spectrum's counts and of its model."""
    return (trace.colour, trace.colour) if trace.colour else ("black", COLOURS[1])


def term_style(trace: Trace, index: int) -> dict[str, Any]:
    """The line of one of several terms, which is named if its spectrum is drawn alone."""
    if trace.colour:
        return {"color": trace.colour, "ls": ":", "lw": 1}
    is_reused, shade = divmod(index, len(COLOURS) - 2)
    name = f"{index + 1}: {trace.result.terms[index].name.rpartition('*')[2]}"
    style = {"color": COLOURS[2 + shade], "ls": "-." if is_reused else "-", "lw": 1}
    return style | {"label": printable(name)[:28]}


def _energy_axis(axes: Axes, low: float, high: float) -> None:
    axes.set(xscale="log", xlim=(low, high), xlabel="Channel energy (keV)")
    plain_log_ticks(axes.xaxis, low, high)


def frame_energies(axes: Axes, binned: Sequence[Binned]) -> None:
    _energy_axis(axes, min(each.lo[0] for each in binned), max(each.hi[-1] for each in binned))


def draw_points(axes: Axes, bins: Binned, y: Floats, errors: Any, **style: Any) -> None:
    centre = np.sqrt(bins.lo * bins.hi)
    axes.errorbar(centre, y, errors, (centre - bins.lo, bins.hi - centre), **_POINTS | style)


def _count_axis(
    axes: Axes, binned: Sequence[Binned], widths: Sequence[Floats], logarithmic: bool, room: float
) -> None:
    """Scale the axis of counts per width, adding the share `room` of its height for the legend."""
    pairs = list(zip(binned, widths, strict=True))
    curves = [(bins.source + bins.background) / width for bins, width in pairs]
    top = np.concatenate([*curves, *(bins.counts_hi / width for bins, width in pairs)]).max()
    if not logarithmic:
        axes.set(yscale="linear", ylim=(-0.03 * top, (1.07 + room) * top))
        return
    lowest = min((np.maximum(bins.counts_lo, 0.7) / width).min() for bins, width in pairs)
    shown = np.concatenate([*curves, *(bins.background / width for bins, width in pairs)])
    bottom = shown[shown > lowest / _DEEPEST].min(initial=lowest) / 1.5
    top *= max((top / bottom) ** room, 1.5)
    axes.set(yscale="log", ylim=(bottom, top))
    plain_log_ticks(axes.yaxis, bottom, top)


def _draw_counts(axes: Axes, trace: Trace, bins: Binned, width: Floats, logarithmic: bool) -> None:
    (ink, colour), alone = looks(trace), trace.colour is None

    def draw_steps(counts: Floats, **style: Any) -> None:
        axes.plot(
            np.column_stack([bins.lo, bins.hi]).ravel(), np.repeat(counts / width, 2), **style
        )

    # A log axis has no place for an empty bin, so that shows as a limit.
    empty = (bins.counts == 0) & logarithmic
    errors = np.array([bins.counts - bins.counts_lo, bins.counts_hi - bins.counts]) / width
    density, label = np.where(empty, np.nan, bins.counts / width), in_legend(trace.label)
    label = "counts" if alone else label
    draw_points(axes, bins, density, errors, color=ink, marker=trace.marker, label=label)
    if empty.any():
        limits = np.where(empty, bins.counts_hi / width, np.nan)
        draw_points(axes, bins, limits, None, color=ink, marker=LIMIT_MARKER)
    if bins.source.any():
        label = "source + background" if bins.background.any() else "source"
        model = bins.source + bins.background
        draw_steps(model, color=colour, lw=1.4, label=label if alone else None)
    for index, counts in enumerate(bins.terms):
        draw_steps(counts, **term_style(trace, index))
    if bins.background.any():
        style = {"color": COLOURS[0], "label": "background"} if alone else {"color": colour}
        draw_steps(bins.background, linestyle="--", lw=1, **style)


def draw_spectrum(axes: Axes, traces: Sequence[Trace], per_second: bool) -> None:
    """Draw the counts with Poisson errors, and the model, its terms and the background."""
    binned = [each.shown.binned() for each in traces]
    logarithmic = any(each.logarithmic for each in binned)
    seconds = [each.exposure if per_second else 1.0 for each in traces]
    widths = [bins.width * own for bins, own in zip(binned, seconds, strict=True)]
    for trace, bins, width in zip(traces, binned, widths, strict=True):
        _draw_counts(axes, trace, bins, width, logarithmic)
    has_posterior = any(each.result.posterior for each in traces)
    frame_energies(axes, binned)
    _count_axis(axes, binned, widths, logarithmic, room=0.34 if has_posterior else 0.18)
    axes.set_ylabel("Counts s⁻¹ keV⁻¹" if per_second else "Counts per keV")
    legend = draw_legend(axes, ncols=3, loc="upper center", columnspacing=1)
    if has_posterior:  # lest the curve be taken for that of the medians
        legend.set_title("The model is the best fit, without priors", {"size": 8})


def draw_residuals(axes: Axes, traces: Sequence[Trace]) -> None:
    binned = [each.shown.binned() for each in traces]
    axes.axhline(0, color="0.5", linewidth=0.8)
    for trace, bins in zip(traces, binned, strict=True):
        style = {"color": looks(trace)[0], "marker": trace.marker, "label": in_legend(trace.label)}
        draw_points(axes, bins, bins.residuals, 1, **style)
    reach = 1.05 * max(3.0, *(np.abs(each.residuals).max() + 1 for each in binned))
    axes.set(ylabel="Residual (σ)", ylim=(-reach, reach * (1.3 if traces[0].label else 1)))
    frame_energies(axes, binned)
    if traces[0].label:
        draw_legend(axes, ncols=3, loc="upper center", columnspacing=1, borderaxespad=0.2)


def draw_cumulative(axes: Axes, traces: Sequence[Trace]) -> None:
    """Observed minus predicted counts below each energy, in the band that chance would give."""
    curves = [each.shown.cumulative(own_norm=len(each.result.spectra) == 1) for each in traces]
    axes.axhline(0, color="0.5", linewidth=0.8)
    for trace, curve in zip(traces, curves, strict=True):
        ink, colour = looks(trace)
        for width in (2, 1):
            label = "expected, 1σ and 2σ" if width == 1 and curve is curves[0] else None
            band = width * curve.sigma
            axes.fill_between(
                curve.energy, -band, band, color=colour, alpha=0.16, lw=0, label=label
            )
        axes.plot(curve.energy, curve.difference, color=ink, lw=0.9, label=in_legend(trace.label))
    reach = max(np.maximum(np.abs(each.difference), 2 * each.sigma).max() for each in curves)
    axes.set(ylabel="Cumulative\ncounts − model", ylim=(-1.15 * (reach or 1), 1.15 * (reach or 1)))
    _energy_axis(
        axes, min(each.energy[0] for each in curves), max(each.energy[-1] for each in curves)
    )
    draw_legend(axes, fontsize=7, loc="upper left", borderaxespad=0.2)
