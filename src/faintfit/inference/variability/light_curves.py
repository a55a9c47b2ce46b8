"""What a result keeps of the photons' times, and the test of a fitted light curve against them."""

import math
from collections.abc import Sequence

import numpy as np

from faintfit.arrays import Floats
from faintfit.engines.solution import Fit
from faintfit.engines.time_bins import counts_in_time, fine_time_edges, live_and_background
from faintfit.errors import InputError
from faintfit.forward.folding import Folding
from faintfit.inference.variability.check import Examined, least_of
from faintfit.results.findings import Findings
from faintfit.results.frozen import rounded
from faintfit.results.records import BinnedLightCurve
from faintfit.stats.timing.arrivals import band_limits, band_members
from faintfit.stats.timing.chances import FEWEST_PHOTONS, departures
from faintfit.stats.timing.clock import Clock

_MOST_PHOTONS = 3000  # that are kept for the figure
_FEWEST_BINS, _MOST_BINS, _MOST_CHOSEN_BINS = 6, 50, 20_000
_LONG_GAP, _MOST_GAPS = 0.03, 30  # the share of the observation's length that no bin reaches over


def best_values(result: Findings, folding: Folding) -> Fit:
    return {**folding.parameters.lowest, **result.maxima[0]}


def even_edges(clock: Clock, seconds: float, name: str) -> Floats:
    """Bound bins of the user's length, which is rounded to whole frames if those have one time."""
    first, last = clock.span
    frames = max(round(seconds / clock.frame), 1)
    seconds = seconds if clock.lead is None else frames * clock.frame
    if (last - first) / seconds > _MOST_CHOSEN_BINS:
        raise InputError(
            f"{name}: --time-bin gives over {_MOST_CHOSEN_BINS:,} bins. Give "
            f"{math.ceil((last - first) / _MOST_CHOSEN_BINS)} s or more, or a part with --time."
        )
    return np.append(np.arange(first, last - clock.frame / 4, seconds), last)


def _display_edges(found: Examined, blocks: Floats) -> Floats:
    """Cut each block into bins: more where there are more counts, and none across a long gap."""
    clock = found.arrivals.on.clock
    starts, stops = clock.stretches[1:, 0], clock.stretches[:-1, 1]
    longest = np.argsort(stops - starts)[:_MOST_GAPS]
    longest = longest[(starts - stops)[longest] > _LONG_GAP * np.ptp(clock.span)]
    walls = np.unique(np.r_[blocks, starts[longest], stops[longest]])
    live, counts = clock.live_at(walls), found.arrivals.on.counts(walls)
    wanted = np.clip(1.3 * math.sqrt(counts.sum()), _FEWEST_BINS, _MOST_BINS)
    shares = np.maximum(np.diff(live) / clock.exposure, counts / max(counts.sum(), 1))
    numbers = np.minimum(
        wanted * shares / max(shares.sum(), 1.0), np.diff(live) / (5 * clock.frame)
    )
    inner = [
        np.linspace(before, after, max(round(number), 1) + 1)[1:-1]
        for before, after, number in zip(live, live[1:], numbers, strict=False)
    ]
    return np.union1d(walls, clock.time_at(np.concatenate(inner)))


def _flux_per_rate(result: Findings, folding: Folding, spectrum: int) -> float:
    """Return the flux that gives one count a second, for the spectrum whose fluxes are quoted."""
    exposure = folding.selections[spectrum].observation.exposure
    if result.flux_basis == "fitted":
        fluxes = [each.flux.value for each in result.spectrum_fluxes] or [result.flux.value]
        counts = [sum(each.source or ()) for each in result.spectra]
        own = spectrum if counts[spectrum] >= 1 else int(np.argmax(counts))  # it has no spectrum
        exposure = folding.selections[own].observation.exposure
        return float((fluxes[own % len(fluxes)] or 0.0) * exposure / max(counts[own], 1e-300))
    if limits := result.upper_limits:
        shape, per_count = limits.assumed, limits.flux / limits.n_src
    else:
        assert result.assumed_spectrum is not None
        shape, flux = result.assumed_spectrum.assumed, result.assumed_spectrum.amounts["flux"]
        per_count = (flux.value or 0.0) / (result.photometry["net_counts"].value or 1.0)
    if len(folding.selections) == 1:
        return per_count * exposure
    unvaried = folding.with_model(folding.model.unvaried)
    terms = unvaried.predict(unvaried.parameters.completed(shape))
    shares = (terms / np.maximum(terms.sum(axis=1, keepdims=True), 1e-300)).sum(axis=0)
    share = shares[folding.slices[spectrum]].sum() / shares.sum()
    return float(per_count * exposure / max(share, 1e-300))


def _mixed_flux_per_rate(
    result: Findings, folding: Folding, spectrum: int, edges: Floats
) -> Floats:
    """Return each bin's flux for one count a second, from the terms' shares of that bin."""
    values = best_values(result, folding)
    in_bins = counts_in_time(folding, spectrum, values, edges)
    fluxes = np.array([each.flux.value or 0.0 for each in result.terms])
    fluxes *= folding.brightness(values, spectrum)
    per_rate = fluxes * folding.selections[spectrum].observation.exposure
    per_rate /= np.maximum(in_bins.sum(axis=1), 1e-300)
    weights = in_bins + 1e-9 * in_bins.sum(axis=1, keepdims=True) + 1e-300
    return per_rate @ weights / weights.sum(axis=0)


def _steps(
    result: Findings, folding: Folding, found: Examined, spectrum: int, blocks: Floats
) -> tuple[str, Floats, Floats, Floats]:
    """Name what describes the source. Return its edges, its counts and the background's."""
    if folding.timing and folding.model.has_light_curve and result.maxima:
        values = best_values(result, folding)
        edges = fine_time_edges(folding, spectrum, values)
        counts = counts_in_time(folding, spectrum, values, edges).sum(axis=0)
        background = live_and_background(folding, spectrum, edges)[1]
        return "model", edges + folding.timing.watch.zero, counts, background
    background = _background(found, blocks)[0]
    net = found.arrivals.on.counts(blocks) - background
    return "blocks" if len(blocks) > 2 else "mean", blocks, net, background


def _background(found: Examined, edges: Floats) -> tuple[Floats, Floats]:
    """Return each bin's background and its scale. One from another time is taken as steady."""
    if found.arrivals.off is not None:
        return found.arrivals.background(edges)
    clock, selection = found.arrivals.on.clock, found.selection
    shares = np.diff(clock.live_at(edges)) / clock.exposure
    return (
        selection.unsmoothed_background.sum() * shares,
        selection.background_scale.mean() * shares,
    )


def binned_light_curve(
    result: Findings,
    folding: Folding,
    found: Examined,
    spectra: Sequence[int],
    blocks: Floats,
    zero: float,
) -> BinnedLightCurve:
    """Bin one list's photons. It was fitted as these `spectra`: one, or one for each block."""
    selection, on, seconds = found.selection, found.arrivals.on, result.settings["time_bin"]
    edges = (
        even_edges(on.clock, seconds, selection.name) if seconds else _display_edges(found, blocks)
    )
    to_exposure = selection.observation.exposure / on.clock.exposure  # a user may have given it
    exposure = np.diff(on.clock.live_at(edges)) * to_exposure
    background, scales = _background(found, edges)
    kind, steps, net, under = _steps(result, folding, found, spectra[0], blocks)
    lengths = np.diff(on.clock.live_at(steps)) * to_exposure
    if kind == "model" and result.flux_basis == "fitted" and not result.spectrum_fluxes:
        conversion = _mixed_flux_per_rate(result, folding, spectra[0], edges - zero)
    else:
        each = np.array([_flux_per_rate(result, folding, index) for index in spectra])
        block = np.searchsorted(blocks[1:-1], (edges[1:] + edges[:-1]) / 2)
        conversion = each[block % len(each)]
    seen, is_on = exposure > 0, lengths > 0
    kept = np.unique(np.linspace(0, len(on) - 1, min(len(on), _MOST_PHOTONS)).astype(int))
    energies = (selection.energy_lo + selection.energy_hi)[on.channel[kept]] / 2

    def since_zero(times: Floats) -> tuple[float, ...]:
        return tuple(np.round(times - zero, 3).tolist())

    return BinnedLightCurve(
        name=selection.observation.name,
        time_zero=zero,
        start=since_zero(edges[:-1][seen]),
        stop=since_zero(edges[1:][seen]),
        exposure=rounded(exposure[seen], 6),
        counts=tuple(on.counts(edges)[seen].tolist()),
        background=rounded(background[seen]),
        background_scale=rounded(scales[seen]),
        flux_per_rate=tuple(float(f"{each:.5g}") for each in conversion[seen]),
        curve=kind,
        curve_start=since_zero(steps[:-1][is_on]),
        curve_stop=since_zero(steps[1:][is_on]),
        curve_rate=rounded(net[is_on] / lengths[is_on]),
        curve_background=rounded(under[is_on] / lengths[is_on]),
        photon_times=since_zero(on.time[kept]),
        photon_energies=rounded(energies),
    )


def model_chance(result: Findings, folding: Folding, examined: Sequence[Examined]) -> float | None:
    """Scan the photons for departures from a fitted light curve, as from a steady source."""
    if not (folding.timing and folding.model.has_light_curve and result.maxima):
        return None
    values, found = best_values(result, folding), []
    for spectrum, arrivals in enumerate(each.arrivals for each in examined):
        if len(arrivals.on) < FEWEST_PHOTONS:
            continue
        edges, fitted = fine_time_edges(folding, spectrum, values), result.spectra[spectrum]
        live = arrivals.on.clock.live_at(edges + folding.timing.watch.zero)
        curves, spectra = (
            counts_in_time(folding, spectrum, values, edges),
            [*(fitted.terms or [fitted.source])],
        )
        if arrivals.off is None:  # the scan then knows of no background
            curves, spectra = np.vstack([curves, np.diff(live)]), [*spectra, fitted.background]
        members = band_members(np.arange(len(fitted.counts)), band_limits(arrivals.on.channel))
        curves = curves / np.maximum(curves.sum(axis=1, keepdims=True), 1e-300)
        passed = np.cumsum(members @ np.transpose(spectra) @ curves + 1e-12 * np.diff(live), axis=1)
        tallies = arrivals.tallies()
        shares = [np.interp(tallies.live, live, np.append(0, each / each[-1])) for each in passed]
        found.append(departures(tallies._replace(shares=np.array(shares), is_steady=False))[0])
    return math.exp(min((least_of(each, len(found)) for each in found), default=0.0))
