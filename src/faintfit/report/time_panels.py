"""The panels that show a source in time: each photon's energy, and the light curve."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from faintfit.arrays import Floats
from faintfit.flags import chance_text
from faintfit.report.display import DisplayedLightCurve, closer_look, time_unit
from faintfit.report.style import COLOURS, draw_legend, plain_log_ticks
from faintfit.report.values import printable
from faintfit.results.findings import Findings

_WIDE_RANGE = 30  # of the rates, from which their axis is logarithmic
_MOST_VISITS, _LONG_GAP = 4, 3.0  # times the good time
_LABELS = {"model": "model + background", "blocks": "blocks", "mean": "mean"}


@dataclass(frozen=True)
class _View:
    """A stretch of seconds from the zero, and the unit in which it is labelled."""

    first: float
    last: float

    @property
    def unit(self) -> tuple[float, str]:
        return time_unit(max(self.last - self.first, abs(self.last) / 30))

    def frame(self, axes: Axes, zero: float) -> None:
        size, name = self.unit
        since = f" from mission time {zero:.0f} s" if zero else ""
        axes.set(xlim=(self.first / size, self.last / size), xlabel=f"Time ({name}){since}")
        axes.ticklabel_format(axis="x", useOffset=False)
        axes.locator_params(axis="x", nbins=6)


def _whole(result: Findings) -> _View:
    curves = result.light_curves
    return _View(min(each.start[0] for each in curves), max(each.stop[-1] for each in curves))


def _visits(result: Findings) -> list[_View]:
    """Leave out the longest gaps, if they would make the times between them too narrow to see."""
    bins = sorted(
        pair for it in result.light_curves for pair in zip(it.start, it.stop, strict=True)
    )
    starts, stops = np.array(bins).T
    gaps = starts[1:] - np.maximum.accumulate(stops)[:-1]
    longest = np.argsort(-gaps)[: _MOST_VISITS - 1]
    cuts = np.sort(longest[gaps[longest] > _LONG_GAP * (stops - starts).sum()]) + 1
    pairs = zip(np.split(starts, cuts), np.split(stops, cuts), strict=True)
    return [_View(first.min(), last.max()) for first, last in pairs]


def _inks(count: int) -> list[tuple[str, str, str]]:
    """Return the colours of each list's counts, model and background."""
    if count == 1:
        return [("black", COLOURS[1], COLOURS[0])]
    return [(COLOURS[index % len(COLOURS)],) * 3 for index in range(count)]


def _mark_gaps(axes: Axes, result: Findings, size: float) -> None:
    for curve in result.light_curves if len(result.light_curves) == 1 else ():
        for stop, start in zip(curve.stop, curve.start[1:], strict=False):
            if start > stop:
                axes.axvspan(stop / size, start / size, color="0.92", lw=0, zorder=0)


def draw_photons(axes: Axes, result: Findings, view: _View | None = None) -> None:
    """Draw each photon's energy against its time, and the edges of the blocks."""
    view, curves = view or _whole(result), result.light_curves
    size, most = view.unit[0], max(len(each.photon_times) for each in curves)
    for curve, (ink, colour, _) in zip(curves, _inks(len(curves)), strict=True):
        style: dict[str, Any] = {"ms": np.clip(40 / np.sqrt(most + 1), 1.2, 3.5), "mew": 0}
        axes.plot(
            np.divide(curve.photon_times, size), curve.photon_energies, "o", color=ink, **style
        )
        for edge in curve.curve_start[1:] if curve.curve == "blocks" else ():
            axes.axvline(edge / size, color=colour, lw=0.7, alpha=0.7)
    lows, highs = zip(*(each.band for each in result.inputs.observations), strict=True)
    low, high = max(min(lows), 0.05), max(highs)
    axes.set(yscale="log", ylim=(low / 1.05, high * 1.05), ylabel="Energy (keV)")
    plain_log_ticks(axes.yaxis, low / 2, high * 2)
    _mark_gaps(axes, result, size)
    view.frame(axes, curves[0].time_zero)


def _steps(axes: Axes, start: Floats, stop: Floats, rates: Floats, **style: Any) -> None:
    """Draw levels that are joined where they touch."""
    breaks = np.where(np.append(start[1:] > stop[:-1], False), np.nan, rates)
    times, levels = np.column_stack([start, stop, stop]), np.column_stack([rates, rates, breaks])
    axes.plot(times.ravel(), levels.ravel(), **style)


def _rate_axis(axes: Axes, shown: Sequence[DisplayedLightCurve]) -> None:
    top = max(max(each.rate_hi.max(), each.curve_rate.max()) for each in shown)
    bottom = min((each.rate_hi / 3).min() for each in shown)
    if top > _WIDE_RANGE * 3 * bottom:
        axes.set(yscale="log", ylim=(bottom / 2, top * (top / bottom) ** 0.2))
        plain_log_ticks(axes.yaxis, bottom, top)
    else:
        axes.set_ylim(-0.03 * top, 1.25 * top)
    axes.set_ylabel("Counts per second")


def draw_light_curve(axes: Axes, result: Findings, view: _View | None = None) -> None:
    """Draw the source region's rate, with the blocks or the model, and the background."""
    view, curves = view or _whole(result), result.light_curves
    size, shown = view.unit[0], [DisplayedLightCurve.of(each) for each in curves]
    for curve, each, (ink, colour, under) in zip(curves, shown, _inks(len(curves)), strict=True):
        start, stop, alone = each.start / size, each.stop / size, len(curves) == 1
        errors = [each.rate - each.rate_lo, each.rate_hi - each.rate]
        label = "counts" if alone else f" {printable(curve.name)[-28:]}"
        style: dict[str, Any] = {"fmt": "o", "ms": 2.5, "elinewidth": 0.8, "label": label}
        axes.errorbar((start + stop) / 2, each.rate, errors, (stop - start) / 2, color=ink, **style)
        label = _LABELS[curve.curve] if each.background.any() or curve.curve != "model" else "model"
        ends = each.curve_start / size, each.curve_stop / size
        _steps(axes, *ends, each.curve_rate, color=colour, lw=1.4, label=label if alone else None)
        if each.background.any():
            style = {"ls": "--", "lw": 1, "label": "background" if alone else None}
            _steps(axes, start, stop, each.background, color=under, **style)
    _rate_axis(axes, shown)
    _mark_gaps(axes, result, size)
    view.frame(axes, curves[0].time_zero)
    draw_legend(axes, ncols=3, loc="upper left", columnspacing=1)


def draw_times(figure: Any, result: Findings) -> None:
    """Draw both panels, and beside them a closer look at a burst that is too short for those."""
    close = closer_look(result)
    views = [*_visits(result), *([_View(*close)] if close else [])]
    grid = figure.subplots(
        2, len(views), sharex="col", sharey="row", squeeze=False, gridspec_kw={"hspace": 0}
    )
    for (top, bottom), view in zip(grid.T, views, strict=True):
        draw_photons(top, result, view)
        draw_light_curve(bottom, result, view)
        top.set_xlabel("")
    for axes in grid[:, 1:].flat:
        axes.set_ylabel("")
    for axes in grid[1, 1:]:
        axes.get_legend().remove()
        axes.set_xlabel(axes.get_xlabel().partition(" from")[0])
    if close:
        grid[0, -1].set_title("The brightest part", fontsize=9)
    assert result.variability is not None
    title = f"Against a steady source, {chance_text(result.variability.p_value)}"
    if any(len(each.photon_times) < sum(each.counts) for each in result.light_curves):
        title += ". A sample of the photons is drawn"
    grid[0, 0].set_title(title, fontsize=9)
    figure.align_ylabels(grid[:, 0])
