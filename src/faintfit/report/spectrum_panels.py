"""The panels that set a spectrum's counts against its model."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from faintfit.arrays import Floats
from faintfit.report.display import Binned, DisplayedSpectrum
from faintfit.report.style import COLOURS, plain_log_ticks
from faintfit.report.values import printable

_DEEPEST = 30  # how far below the lowest counts a log axis follows the curves
_POINTS: dict[str, Any] = {"linestyle": "none", "markersize": 2.5, "elinewidth": 0.8}


def _looks(spectra: Sequence[DisplayedSpectrum]) -> list[tuple[str, str]]:
    """The colours of each spectrum's counts and model."""
    if len(spectra) == 1:
        return [("black", COLOURS[1])]
    return [(COLOURS[index % len(COLOURS)],) * 2 for index in range(len(spectra))]


def _energy_axis(axes: Axes, low: float, high: float) -> None:
    axes.set(xscale="log", xlim=(low, high), xlabel="Channel energy (keV)")
    plain_log_ticks(axes.xaxis, low, high)


def _frame(axes: Axes, binned: Sequence[Binned]) -> None:
    _energy_axis(axes, min(each.lo[0] for each in binned), max(each.hi[-1] for each in binned))


def _points(axes: Axes, bins: Binned, y: Floats, errors: Any, **style: Any) -> None:
    centre = np.sqrt(bins.lo * bins.hi)
    axes.errorbar(centre, y, errors, (centre - bins.lo, bins.hi - centre), **_POINTS, **style)


def _steps(axes: Axes, bins: Binned, counts: Floats, **style: Any) -> None:
    energies = np.column_stack([bins.lo, bins.hi]).ravel()
    axes.plot(energies, np.repeat(counts / bins.width, 2), **style)


def _count_axis(axes: Axes, binned: Sequence[Binned], logarithmic: bool, room: float) -> None:
    """Scale and label the axis of counts, adding the share `room` of its height for the legend."""
    curves = [(each.source + each.background) / each.width for each in binned]
    top = max(
        np.maximum(each.counts_hi / each.width, curve).max()
        for each, curve in zip(binned, curves, strict=True)
    )
    axes.set_ylabel("Counts per keV")
    if not logarithmic:
        axes.set_ylim(-0.03 * top, (1.07 + room) * top)
        return
    lowest = min((np.maximum(each.counts_lo, 0.7) / each.width).min() for each in binned)
    shown = np.concatenate([*curves, *(each.background / each.width for each in binned)])
    bottom = shown[shown > lowest / _DEEPEST].min(initial=lowest) / 1.5
    top *= max((top / bottom) ** room, 1.5)
    axes.set(yscale="log", ylim=(bottom, top))
    plain_log_ticks(axes.yaxis, bottom, top)


def draw_spectrum(
    axes: Axes, spectra: Sequence[DisplayedSpectrum], terms: Sequence[str], note: str | None = None
) -> None:
    """Draw the counts with Poisson errors, and the model, its `terms` and the background.

    The `note` heads the legend.
    """
    binned, alone = [each.binned() for each in spectra], len(spectra) == 1
    logarithmic = any(each.logarithmic for each in binned)
    for spectrum, bins, (ink, colour) in zip(spectra, binned, _looks(spectra), strict=True):
        # A log axis has no place for an empty bin, so that shows as a limit.
        empty = (bins.counts == 0) & logarithmic
        errors = np.array([bins.counts - bins.counts_lo, bins.counts_hi - bins.counts]) / bins.width
        # The space keeps a name that starts with "_" in the legend.
        label = "counts" if alone else f" {printable(spectrum.name)[-28:]}"
        density = np.where(empty, np.nan, bins.counts / bins.width)
        _points(axes, bins, density, errors, color=ink, marker="o", label=label)
        if empty.any():
            limits = np.where(empty, bins.counts_hi / bins.width, np.nan)
            _points(axes, bins, limits, None, color=ink, marker=11)
        if bins.source.any():
            label = "source + background" if bins.background.any() else "source"
            model = bins.source + bins.background
            _steps(axes, bins, model, color=colour, lw=1.4, label=label if alone else None)
        for index, counts in enumerate(bins.terms):
            is_reused, shade = divmod(index, len(COLOURS) - 2)
            own = {"color": COLOURS[2 + shade], "ls": "-." if is_reused else "-"}
            own["label"] = printable(terms[index])[:28]
            _steps(axes, bins, counts, lw=1, **(own if alone else {"color": colour, "ls": ":"}))
        if bins.background.any():
            style = {"color": COLOURS[0], "label": "background"} if alone else {"color": colour}
            _steps(axes, bins, bins.background, linestyle="--", lw=1, **style)
    _frame(axes, binned)
    _count_axis(axes, binned, logarithmic, room=0.34 if note else 0.18)
    legend = axes.legend(frameon=False, fontsize=8, ncols=3, loc="upper center", columnspacing=1)
    if note:
        legend.set_title(note)
        legend.get_title().set_fontsize(8)
    for text in legend.get_texts():
        text.set_parse_math(False)


def draw_residuals(axes: Axes, spectra: Sequence[DisplayedSpectrum]) -> None:
    binned = [each.binned() for each in spectra]
    axes.axhline(0, color="0.5", linewidth=0.8)
    for bins, (ink, _) in zip(binned, _looks(spectra), strict=True):
        _points(axes, bins, bins.residuals, 1, color=ink, marker="o")
    reach = 1.05 * max(3.0, *(np.abs(each.residuals).max() + 1 for each in binned))
    axes.set(ylabel="Residual (σ)", ylim=(-reach, reach))
    _frame(axes, binned)


def draw_cumulative(axes: Axes, spectra: Sequence[DisplayedSpectrum], own_norm: bool) -> None:
    """Observed minus predicted counts below each energy, in the band that chance would give."""
    curves = [each.cumulative(own_norm) for each in spectra]
    axes.axhline(0, color="0.5", linewidth=0.8)
    for curve, (ink, colour) in zip(curves, _looks(spectra), strict=True):
        for width in (2, 1):
            label = "expected, 1σ and 2σ" if width == 1 and curve is curves[0] else None
            band = width * curve.sigma
            axes.fill_between(
                curve.energy, -band, band, color=colour, alpha=0.16, lw=0, label=label
            )
        axes.plot(curve.energy, curve.difference, color=ink, linewidth=0.9)
    reach = max(np.maximum(np.abs(each.difference), 2 * each.sigma).max() for each in curves)
    axes.set(ylabel="Cumulative\ncounts − model", ylim=(-1.15 * (reach or 1), 1.15 * (reach or 1)))
    _energy_axis(
        axes, min(each.energy[0] for each in curves), max(each.energy[-1] for each in curves)
    )
    axes.legend(frameon=False, fontsize=7, loc="upper left", borderaxespad=0.2)
