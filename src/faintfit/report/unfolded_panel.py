"""The unfolded spectrum, E²F(E): the model with its band, and the counts in the model's units.

A point is the model times its bin's net counts over the predicted ones, so it leans on the model.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from matplotlib.axes import Axes

from faintfit.arrays import Floats
from faintfit.errors import InputError
from faintfit.report.display import Binned
from faintfit.report.layers import Trace
from faintfit.report.spectrum_panels import (
    LIMIT_MARKER,
    draw_points,
    frame_energies,
    looks,
    term_style,
)
from faintfit.report.style import draw_legend, in_legend
from faintfit.report.values import printable, shows_fit
from faintfit.results.records import SCATTER, ModelSpectrum

_DEEPEST = 300  # how far below its peak the axis follows a model
_HIGHEST = 10  # how far above that peak it follows a band or a point


@dataclass(frozen=True, eq=False)
class UnfoldedPoints:
    """E²F(E) in each bin, with the ends of its 68% interval."""

    value: Floats
    low: Floats
    high: Floats


def _edges(model: ModelSpectrum) -> Floats:
    return np.geomspace(*model.band, len(model.best) + 1)


def unfolded_points(bins: Binned, model: ModelSpectrum, background_scale: float) -> UnfoldedPoints:
    """Scale the net counts. Their errors include those of the background's estimate."""
    first, last = np.log(bins.lo)[:, None], np.log(bins.hi)[:, None]
    edges = np.log(_edges(model))
    overlaps = np.maximum(np.minimum(last, edges[1:]) - np.maximum(first, edges[:-1]), 0.0)
    mean = overlaps @ model.best / np.maximum(overlaps.sum(axis=1), 1e-300)
    per_count = np.divide(mean, bins.source, out=np.full(len(mean), np.nan), where=bins.source > 0)
    net, noise = bins.counts - bins.background, np.sqrt(background_scale * bins.background)
    low = net - np.hypot(bins.counts - bins.counts_lo, noise)
    high = np.maximum(net, 0.0) + np.hypot(bins.counts_hi - bins.counts, noise)
    return UnfoldedPoints(net * per_count, low * per_count, high * per_count)


def _model_of(trace: Trace) -> ModelSpectrum:
    if trace.model is not None:
        return trace.model
    name = printable(trace.fitted.name)
    if not shows_fit(trace.result):
        raise InputError(f"{name}: is below 3σ, so no model can unfold it. Draw its spectrum.")
    raise InputError(
        f"{name}: the result does not hold its model's E²F(E). Fit it again with this version, "
        "and with its contours."
    )


def _draw_model(axes: Axes, trace: Trace, model: ModelSpectrum) -> None:
    edges, colour, alone = _edges(model), looks(trace)[1], trace.colour is None
    energies, result = np.sqrt(edges[:-1] * edges[1:]), trace.result
    for index, term in enumerate(model.terms):
        axes.plot(energies, term, zorder=1.5, **term_style(trace, index))
    axes.plot(energies, model.best, color=colour, lw=1.2, label="best fit" if alone else None)
    if model.low and model.high:
        kinds = {"posterior": "credible band", SCATTER: "band, without the scatter"}
        kind = kinds.get(result.interval_kind or "", "band")
        label = f"{100 * result.settings['level']:g}% {kind}" if alone else None
        axes.fill_between(
            energies, model.low, model.high, color=colour, alpha=0.22, lw=0, label=label
        )


def _span(model: ModelSpectrum, points: UnfoldedPoints) -> tuple[float, float]:
    """The values that the axis should show, without the depths of an absorbed end."""
    peak = max(model.best)
    values = np.concatenate([model.best, model.low or (), model.high or (), points.high])
    shown = np.clip(values[np.isfinite(values)], peak / _DEEPEST, peak * _HIGHEST)
    return shown.min() / 1.3, shown.max()


def draw_unfolded(axes: Axes, traces: Sequence[Trace]) -> None:
    models, binned = list(map(_model_of, traces)), [each.shown.binned() for each in traces]
    spans = []
    for index, (trace, model, bins) in enumerate(zip(traces, models, binned, strict=True)):
        points, ink = unfolded_points(bins, model, trace.fitted.background_scale), looks(trace)[0]
        is_limit, label = ~(points.low > 0), in_legend(trace.label) if trace.colour else "data"
        value = np.where(is_limit, np.nan, points.value)
        errors = value - points.low, points.high - value
        draw_points(axes, bins, value, errors, color=ink, marker=trace.marker, label=label)
        limits = np.where(is_limit, points.high, np.nan)
        draw_points(axes, bins, limits, None, color=ink, marker=LIMIT_MARKER, markersize=5)
        if not any(model is earlier for earlier in models[:index]):
            _draw_model(axes, trace, model)
        spans.append(_span(model, points))
    bottom, top = np.min(spans), np.max(spans)
    frame_energies(axes, binned)
    axes.set(yscale="log", ylim=(bottom, top * (top / bottom) ** 0.18))
    axes.set(xlabel="Energy (keV)", ylabel="E²F(E) (erg cm⁻² s⁻¹)")
    draw_legend(axes, ncols=3, loc="upper center", columnspacing=1)
