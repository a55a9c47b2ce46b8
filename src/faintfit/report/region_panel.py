"""Confidence or credible regions in the plane of two parameters."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from faintfit.errors import InputError
from faintfit.report.joint import has_many_spectra, names_of_others, own_names
from faintfit.report.layers import Layer
from faintfit.report.posterior_panel import draw_posterior_plane, median_of, posterior_extent
from faintfit.report.quantity_axes import frame_axis
from faintfit.report.style import COLOURS, draw_legend, in_legend
from faintfit.report.values import (
    all_quantities,
    label_of,
    printable,
    unit_text,
    value_and_interval,
)
from faintfit.results.findings import Findings
from faintfit.results.records import ConfidenceRegion
from faintfit.stats.counting import chi2_quantile

Pair = tuple[str, ...]
_LEVEL_STYLES = {0.68: ("-", 1.8), 0.90: ("--", 1.1), 0.99: (":", 1.1)}
TRUTH: dict[str, Any] = {"color": COLOURS[2], "label": "truth"}
DEEPEST = chi2_quantile(max(_LEVEL_STYLES), 2)


def _pair_of(region: ConfidenceRegion | None, result: Findings) -> Pair:
    if region is not None and region.parameters is not None:
        return region.parameters
    first, second, *_ = result.parameters
    return first, second


def pairs_with_regions(result: Findings) -> list[Pair]:
    """List the pairs to draw. A fit of one term has its pair even if neither is free."""
    if not (result.regions or result.profiles or len(result.terms) > 1):
        return [_pair_of(None, result)]
    return list(dict.fromkeys(_pair_of(region, result) for region in result.regions))


def _common_name(result: Findings, name: str) -> str:
    """Return a parameter's name without the number of its spectrum."""
    return next((common for common, own in own_names(result).items() if name in own), name)


def _with_pair(layer: Layer, wanted: Pair | None) -> Layer:
    result, spectrum = layer.result, layer.spectrum or 0
    if not result.detected:
        raise InputError(f"{layer.name}: an undetected source has no regions. Draw its spectrum.")
    if not (pairs := pairs_with_regions(result)):
        raise InputError("panel: this fit has no two free parameters. Draw the whole figure.")
    others, own = names_of_others(result, spectrum), own_names(result)
    if wanted is None and (seen := list(filter(others.isdisjoint, pairs))):
        return replace(layer, parameters=seen[0])
    pair = tuple(own[it][spectrum] if it in own else it for it in wanted or ())
    if pair in pairs or pair[::-1] in pairs:
        return replace(layer, parameters=pair)
    names = ", ".join(dict.fromkeys(name for each in pairs for name in each))
    remedy = f"Give two of {names}" + " that act on one spectrum" * bool(others)
    cause = f"parameters: {wanted!r} have" if wanted else f"spectrum: {spectrum} has"
    raise InputError(f"{cause} no regions for {layer.name}. {remedy}.")


def _by_spectrum(layer: Layer) -> Iterator[Layer]:
    """Split a layer into its spectra, if they have their own values of the parameters to draw."""
    result, first = layer.result, _with_pair(layer, layer.parameters).parameters or ()
    common = tuple(_common_name(result, name) for name in first)
    is_split = layer.spectrum is None and layer.parameters in (None, common) and common != first
    if not is_split or has_many_spectra(result):
        yield layer
        return
    for index in range(len(result.spectra)):
        yield replace(layer, spectrum=index, label=layer.label and f"{layer.label} {index + 1}")


def with_pairs(layers: Sequence[Layer]) -> list[Layer]:
    """Give each layer the pair to draw: the one asked for, or else that of the first."""
    found: list[Layer] = []
    common = None
    for each in layers:
        for own in _by_spectrum(replace(each, parameters=each.parameters or common)):
            found.append(_with_pair(own, own.parameters))
            names = tuple(_common_name(own.result, it) for it in found[-1].parameters or ())
            if names != (common := common or names):
                raise InputError(f"parameters: these axes show {common!r}. Give new axes.")
    return found


def _outlines(region: ConfidenceRegion, result: Findings, pair: Pair) -> list[Any]:
    """Return a region's outlines as (x, y) for this pair, whichever way round they were stored."""
    stored = _pair_of(region, result)
    if set(stored) != set(pair):
        return []
    return [(x, y) if stored == pair else (y, x) for x, y in region.outlines]


def _other_maxima(result: Findings) -> list[Mapping[str, float]]:
    """List the other maxima inside the outermost contour, beyond which a larger space has more."""
    return [peak for peak in result.maxima[1:] if peak["two_delta_L"] <= DEEPEST]


def _regions_of(layer: Layer) -> Sequence[ConfidenceRegion]:
    """List the regions to draw. Among other results those are fewer, and calibrated if any is."""
    regions = layer.result.regions
    if layer.colour is None:
        return regions
    return [it for it in regions if it.kind != "wilks"] or [it for it in regions if it.level < 0.99]


def values_to_show(layer: Layer, name: str, truth: Mapping[str, float]) -> list[float]:
    result, is_alone = layer.result, layer.colour is None
    if median_of(result, name) is not None:
        return posterior_extent(result, name) + ([truth[name]] if name in truth else [])
    estimate = result.parameters[name]
    values = [
        value
        for region in _regions_of(layer)
        for line in region.outlines
        for own, along in zip(_pair_of(region, result), line, strict=True)
        for value in along
        if own == name
    ]
    for profile in result.profiles if is_alone else ():
        if profile.parameter == name:
            values += list(np.compress(np.less(profile.two_delta_L, 1.1 * DEEPEST), profile.at))
    ends = [end for interval in estimate.intervals.values() for end in interval]
    others = _other_maxima(result) if is_alone else []
    marks = [*(peak[name] for peak in others), truth.get(name), estimate.value]
    return [*(values or estimate.range or ()), *ends, *(it for it in marks if it is not None)]


def frame_quantity(
    axes: Axes,
    letter: str,
    layers: Sequence[Layer],
    names: Sequence[str],
    truth: Mapping[str, float],
) -> None:
    """Fit the x or y axis around all layers. `names` has each one's name for the quantity."""
    pairs = list(zip(layers, names, strict=True))
    values = [value for each, name in pairs for value in values_to_show(each, name, truth)]
    label = names[0] if len(set(names)) == 1 else _common_name(layers[0].result, names[0])
    frame_axis(axes, letter, label, [all_quantities(it.result)[name] for it, name in pairs], values)


def _draw_among_others(axes: Axes, layer: Layer, pair: Pair) -> None:
    result, regions = layer.result, _regions_of(layer)
    levels = " and ".join(dict.fromkeys(f"{100 * each.level:g}%" for each in regions))
    kind = "Wilks" if regions and regions[0].kind == "wilks" else "calibrated"
    for region in regions:
        line, width = _LEVEL_STYLES[region.level] if kind == "Wilks" else _LEVEL_STYLES[0.68]
        for outline in _outlines(region, result, pair):
            axes.plot(*outline, color=layer.colour, linestyle=line, lw=width)
    best = ([np.nan if it is None else it] for it in (result.parameters[n].value for n in pair))
    label = in_legend(f"{layer.label}" + f" ({levels} {kind})" * bool(regions))
    axes.plot(*best, "+", color=layer.colour, ms=10, mew=1.6, label=label, clip_on=False)


def _draw_likelihood_plane(axes: Axes, result: Findings, pair: Pair) -> None:
    one_free = any(result.parameters[name].fixed for name in pair)
    for region in result.regions:
        wilks = region.kind == "wilks"
        line, width = _LEVEL_STYLES[region.level] if wilks else ("-", 1.8)
        label = f"{100 * region.level:g}%" + ("" if wilks else f" {region.kind}")
        style: dict[str, Any] = {"color": COLOURS[0 if wilks else 1], "linestyle": line}
        style["lw"] = width * (0.75 if result.profiles else 1.0)
        if one_free:  # the regions are nested stretches of one line
            style |= {"linestyle": "-", "lw": 2 + 30 * (1 - region.level), "alpha": 0.45}
            style["solid_capstyle"] = "butt"
        for index, outline in enumerate(_outlines(region, result, pair)):
            axes.plot(*outline, label=label * (index == 0), **style)
    best: list[Any] = [result.parameters[name].value for name in pair]
    if None not in best:
        axes.plot(*best, "k+", markersize=11, markeredgewidth=1.6, label="best fit", clip_on=False)
    if others := _other_maxima(result):
        places = [[peak[name] for peak in others] for name in pair]
        size = 4 if result.profiles else 6
        axes.plot(*places, "kx", markersize=size, label="other maximum", clip_on=False)


def _mark_best_fit_if_in_view(axes: Axes, result: Findings, pair: Pair) -> None:
    """Mark the best fit, unless the priors have taken the posterior too far from it."""
    best: list[Any] = [all_quantities(result)[name].value for name in pair]
    limits = zip(best, (axes.get_xlim(), axes.get_ylim()), strict=True)
    if None not in best and all(low <= value <= high for value, (low, high) in limits):
        axes.plot(*best, "+", color=COLOURS[1], ms=9, mew=1.6, label="best fit", clip_on=False)


def shows_posterior(result: Findings, names: Sequence[str]) -> bool:
    return any(median_of(result, name) is not None for name in names)


def draw_plane(axes: Axes, layers: Sequence[Layer], truth: Mapping[str, float]) -> None:
    """Draw each layer's regions for its pair of `parameters`."""
    pairs = [each.parameters or () for each in layers]
    for letter, names in zip("xy", zip(*pairs, strict=True), strict=True):
        frame_quantity(axes, letter, layers, names, truth)
    for layer, pair in zip(layers, pairs, strict=True):
        if shows_posterior(layer.result, pair):
            draw_posterior_plane(axes, layer, pair)
            if layer.colour is None:
                _mark_best_fit_if_in_view(axes, layer.result, pair)
        elif layer.colour is None:
            _draw_likelihood_plane(axes, layer.result, pair)
        else:
            _draw_among_others(axes, layer, pair)
    if set(pairs[0]) <= set(truth):
        axes.plot(*(truth[name] for name in pairs[0]), "*", markersize=11, **TRUTH)


def caption(result: Findings, name: str) -> tuple[str, str]:
    """Word a quantity's value, or its posterior median, and its interval."""
    estimate = all_quantities(result)[name]
    if (median := median_of(result, name)) is not None:
        estimate = replace(estimate, value=median)
    value, interval = value_and_interval(estimate, result.interval_kind)
    return f"{label_of(name)} = {value}", f"({interval})" if interval else ""


def draw_regions(axes: Axes, layers: Sequence[Layer], truth: Mapping[str, float]) -> None:
    """Draw the plane with its legend. A result that is alone has its values in the title."""
    draw_plane(axes, layers, truth)
    draw_legend(axes, frameon=True, framealpha=0.85, edgecolor="none")
    result = layers[0].result
    lines = (
        " ".join(filter(None, (*caption(result, name), unit_text(result.parameters[name].unit))))
        for name in layers[0].parameters or ()
        if layers[0].colour is None
    )
    axes.set_title("\n".join(map(printable, lines)), fontsize=9, parse_math=False)
