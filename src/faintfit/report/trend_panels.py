"""The panels that follow a quantity from spectrum to spectrum of a joint fit."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from faintfit.flags import simulated_chance_text
from faintfit.models.own_values import ALL_NORMS
from faintfit.report.joint import ending_of, has_many_spectra, own_names
from faintfit.report.style import COLOURS, plain_log_ticks
from faintfit.report.values import number, predicted_counts, printable, unit_text
from faintfit.results.findings import Findings
from faintfit.results.records import Change, Estimate
from faintfit.stats.residuals import signed_deviance

_LOGARITHMIC_SPAN = 15
_ARROW = 0.13  # of the panel's height


@dataclass(frozen=True)
class Trend:
    """A trend holds one quantity's estimate in each spectrum, and any test of their differences."""

    name: str
    estimates: Sequence[Estimate]
    change: Change | None


def trends(result: Findings) -> list[Trend]:
    """List each parameter of --vary and then the flux. Many spectra with constants get the flux."""
    own, medians = own_names(result), result.posterior.medians if result.posterior else {}
    if not (result.detected and result.spectrum_fluxes and (own or has_many_spectra(result))):
        return []

    def shown(name: str, estimate: Estimate) -> Estimate:
        return replace(estimate, value=medians.get(name, estimate.value))

    found = [
        Trend(
            name, [shown(it, result.parameters[it]) for it in own[name]], result.changes.get(name)
        )
        for name in result.settings.get("vary", ())
        if name in own
    ]
    fluxes = [
        shown(f"flux{ending_of(index)}", each.flux)
        for index, each in enumerate(result.spectrum_fluxes)
    ]
    # The norms of several terms have one test together, and no panel of their own.
    together = None if ALL_NORMS in own else result.changes.get(ALL_NORMS)
    return [*found, Trend("flux", fluxes, together)]


def _closed_ends(estimate: Estimate, kind: str | None) -> tuple[float | None, float | None]:
    """Return an interval's ends, with None for one that is only the end of the range."""
    low, high = estimate.intervals.get(kind or "", (None, None))
    least, most = estimate.range or (0.0, np.inf)
    return None if low == least else low, None if high == most else high


def _frame(axes: Axes, values: Sequence[float]) -> None:
    low, high = min(values, default=0.0), max(values, default=1.0)
    if low > 0 and high > _LOGARITHMIC_SPAN * low:
        pad = (high / low) ** 0.2
        axes.set(yscale="log", ylim=(low / pad, high * pad))
        plain_log_ticks(axes.yaxis, low / pad, high * pad)
    else:
        pad = 0.2 * (high - low or abs(high) or 1.0)
        axes.set_ylim(low - pad, high + pad)
        axes.yaxis.set_major_formatter("{x:g}")


def _draw_limit(axes: Axes, place: int, limit: float, direction: int) -> None:
    to_panel = axes.transScale + axes.transLimits
    across, up = to_panel.transform((place, limit))
    tip = to_panel.inverted().transform((across, up + direction * _ARROW))
    axes.plot([place, place], [limit, tip[1]], "_-", color=COLOURS[0], lw=1, markevery=[0])
    axes.plot(*tip, "^" if direction > 0 else "v", color=COLOURS[0], ms=4, label="limit")


def _draw_trend(axes: Axes, trend: Trend, kind: str | None) -> None:
    ends = [_closed_ends(each, kind) for each in trend.estimates]
    common = trend.change.common_value if trend.change else None
    points = {
        place: each.value
        for place, (each, pair) in enumerate(zip(trend.estimates, ends, strict=True), 1)
        if each.value is not None and (each.fixed or None not in pair)
    }
    marks = (common, *points.values(), *(end for pair in ends for end in pair))
    _frame(axes, [each for each in marks if each is not None])
    for place, (estimate, (low, high)) in enumerate(zip(trend.estimates, ends, strict=True), 1):
        if estimate.fixed:
            axes.plot(place, points[place], "s", color="black", mfc="none", ms=4, label="held")
        elif place in points:
            pieces = np.array(estimate.pieces.get(kind or "", [(low, high)]))
            axes.vlines([place] * len(pieces), *pieces.T, color="black", lw=1)
            axes.plot(place, points[place], "o", color="black", ms=3.5)
        elif high is not None:
            _draw_limit(axes, place, high, -1)
        elif low is not None:
            _draw_limit(axes, place, low, 1)
        else:
            axes.axvline(place, color="0.75", lw=1, linestyle=":", label="unconstrained")
    if trend.change:
        chance = simulated_chance_text(trend.change.p_value, trend.change.simulations)
        what = "common norms" if trend.name == "flux" else f"a common {trend.name}"
        value = "" if common is None else f" = {number(common)}"
        title = f"Against {what}{value}: 2ΔL = {trend.change.two_delta_L:.2f}, {chance}"
        axes.set_title(printable(title), fontsize=9, parse_math=False)
    if common is not None:
        axes.axhline(common, color=COLOURS[1], lw=1, linestyle="--", label="common value")
    unit = unit_text(trend.estimates[0].unit)
    axes.set_ylabel("\n".join(map(printable, filter(None, (trend.name, unit)))), parse_math=False)


def _draw_totals(axes: Axes, result: Findings) -> None:
    """Show how far each spectrum's counts lie from the fit, which their sum would hide."""
    totals = [
        (sum(each.counts), predicted_counts(each), sum(each.background)) for each in result.spectra
    ]
    counts, predicted, background = np.array(totals, float).T
    scales = np.array([each.background_scale for each in result.spectra])
    residuals = signed_deviance(counts, predicted - background, background, scales)
    axes.axhline(0, color="0.5", linewidth=0.8)
    places = np.arange(1, len(counts) + 1)
    axes.errorbar(places, residuals, 1, color="black", fmt="o", ms=3.5, elinewidth=1)
    reach = 1.05 * max(3.0, np.abs(residuals).max() + 1)
    axes.set(ylabel="Residual of the\ntotal counts (σ)", ylim=(-reach, reach))


def panel_count(result: Findings) -> int:
    """Count the panels that `draw_trends` would draw."""
    return len(trends(result)) or int(has_many_spectra(result))


def draw_trends(figure: Any, result: Findings) -> None:
    """Draw what differs between the spectra or, if nothing does, how well each is fitted."""
    column = figure.subplots(panel_count(result), sharex=True, squeeze=False)[:, 0]
    column[-1].set(
        xlabel="Block" if result.blocks else "Spectrum", xlim=(0.4, len(result.spectra) + 0.6)
    )
    column[-1].xaxis.set_major_locator(MaxNLocator(integer=True, steps=(1, 2, 5, 10)))
    if not (found := trends(result)):
        _draw_totals(column[0], result)
    legend: dict[str, Any] = {}
    for axes, trend in zip(column, found, strict=False):
        _draw_trend(axes, trend, result.interval_kind)
        handles, labels = axes.get_legend_handles_labels()
        legend |= dict(zip(labels, handles, strict=True))
    figure.align_ylabels(column)
    if found:
        title = f"Bars are {100 * result.settings['level']:g}% {result.interval_kind} intervals"
        style = {"fontsize": 8, "title_fontsize": 8, "frameon": False, "ncols": 4}
        figure.legend(legend.values(), legend, title=title, loc="outside lower center", **style)
