"""What a user should know before quoting a fit."""

import math
from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np

from faintfit.data.background_error import background_noise
from faintfit.data.selection import Selection
from faintfit.data.shared_area import shared_area_warnings
from faintfit.data.smoothing import instrument_kappa
from faintfit.engines.quantities import EXTRAPOLATION, Intervals, Pieces
from faintfit.engines.settings import Settings
from faintfit.engines.solution import Fit, Solution
from faintfit.flags import Caution, Flag
from faintfit.forward.folding import Folding
from faintfit.inference.checks.model_cautions import about_the_model
from faintfit.inference.detection import SECURE_SIGMA
from faintfit.models.flux import contradict, luminosity_distance
from faintfit.stats.binning import sparse_bins_warning
from faintfit.stats.statistics import BINNED, rebin

# Fewer source counts than this, and `study coverage` finds Wilks intervals off their level.
_WILKS_COUNTS = 100
_IMPROBABLE = 1e-4
# By about this share the source and background regions of a real XMM-Newton field differ.
_TYPICAL_SCALE_ERROR = 0.07
# A term whose absence costs less than this in 2ΔL may not be there.
_DOUBTFUL_TERM = 12.0
# The share of a background that one flat bin misplaces. It falls with the square of their number.
_ONE_BIN_ERROR = 0.3


class ShownErrors(NamedTuple):
    kind: str | None  # of the intervals that are printed
    intervals: Intervals
    maxima: int
    remedy: str | None  # if they are Wilks' only because they could not be calibrated


def _background_matters(folding: Folding) -> bool:
    """Whether the background is fixed, though its error adds a tenth to the counts' variance."""
    return not folding.fits_background and background_noise(folding.selections) > 0.1


def _about_the_fixed_background(solution: Solution, kind: str) -> Iterator[Caution]:
    folding, settings = solution.folding, solution.settings
    if settings.stat != "L" or settings.method == "paper" or settings.errors == "mc":
        return
    background, noise = folding.background.sum(), math.sqrt(folding.counts.sum())
    causes = []
    if is_too_narrow := _background_matters(folding) and kind != "calibrated":
        causes.append(
            "The background is held fixed, but its own counting error matters here, so the "
            "intervals are too narrow. Give --background fitted."
        )
    counted = any(each.is_counted for each in folding.selections)
    if counted and not settings.bkg_systematic and _TYPICAL_SCALE_ERROR * background > noise:
        causes.append(
            f"An error of {noise / background:.1%} in the background's scale would move the source "
            "counts by 1σ, and the intervals allow for none. If the two regions may differ by so "
            "much, give --bkg-systematic, as in 0.07."
        )
    if causes:
        yield Caution(Flag.BACKGROUND_MATTERS, " ".join(causes), is_quiet=not is_too_narrow)


def _about_the_fitted_background(folding: Folding) -> Iterator[Caution]:
    for selection in folding.selections:
        if selection.bins is None or not selection.is_counted:
            continue
        error = _ONE_BIN_ERROR * selection.background.sum() / len(selection.bins.counts) ** 2
        if error > math.sqrt(max(selection.counts.sum(), 1)):
            yield Caution(
                Flag.BACKGROUND_MATTERS,
                f"{selection.name}: the background region has too few counts to show the "
                "background's shape, and the source may take up the difference. The intervals do "
                "not allow for that. Use a larger background region.",
            )


def _wilks_doubts(solution: Solution, maxima: int, on_bound: bool) -> Iterator[str]:
    folding = solution.folding
    if solution.best["n_src"] < _WILKS_COUNTS:
        yield f"the source has fewer than {_WILKS_COUNTS} counts"
    elif (
        folding.parameters.copies and rebin(solution.source, folding.offsets).min() < _WILKS_COUNTS
    ):
        yield f"a spectrum has fewer than {_WILKS_COUNTS} of the source's counts"
    if _background_matters(folding):
        yield "the background is itself uncertain"
    if on_bound:
        yield "an interval reaches a bound"
    if maxima > 1:
        yield "there are several maxima"
    if any(drop < _DOUBTFUL_TERM for drop in solution.drops_without_terms().values()):
        yield "the counts are fitted almost as well with one term less"


def _about_the_statistic(solution: Solution) -> Iterator[Caution]:
    settings = solution.settings
    if settings.method not in (None, settings.used_method):
        yield Caution(
            Flag.OPTION_UNUSED,
            f"{settings.stat} cannot be profiled, so the source counts follow the paper method.",
        )
    if settings.interval_kind is None:
        yield Caution(
            Flag.NO_INTERVALS,
            f"No intervals: Wilks' theorem does not apply to {settings.stat}. Use --stat L.",
        )
    if settings.stat in BINNED and solution.edges is not None:
        binned = rebin(solution.folding.counts, solution.edges)
        if warning := sparse_bins_warning(settings.stat, binned):
            yield Caution(Flag.SPARSE_BINS, warning)
        if len(binned) <= solution.degrees + 1:
            yield Caution(
                Flag.FEW_BINS,
                f"{len(binned)} bins can barely constrain the parameters. Use --stat L.",
            )


def _about_the_counts(solution: Solution) -> Iterator[Caution]:
    folding = solution.folding
    predicted = solution.predicted
    order = np.argsort(predicted)
    # Counts among the channels in which, all together, the model expects next to none.
    stray = int(folding.counts[order[np.cumsum(predicted[order]) < _IMPROBABLE]].sum())
    if stray:
        yield Caution(
            Flag.STRAY_COUNTS,
            f"{stray} of the counts lie where the best fit expects none, and may steer it. "
            "Give a background, or narrow the band.",
        )


def _about_the_background(selection: Selection) -> Iterator[Caution]:
    if selection.observation.background is None:
        yield Caution(
            Flag.NO_BACKGROUND,
            f"{selection.name}: has no background, so every count is taken as the source's. Any "
            "real background then raises the flux and distorts the spectrum. Give --bkg (for "
            "events, --bkg-region), unless you know that it is negligible.",
        )
    elif not selection.unsmoothed_background.any():
        yield Caution(
            Flag.EMPTY_BACKGROUND, f"{selection.name}: the background holds no counts in the band."
        )
    if abs(math.log(selection.scale_factor)) > 3 * selection.systematic:
        yield Caution(
            Flag.BACKGROUND_SCALE,
            f"{selection.name}: the fit multiplies the background by {selection.scale_factor:.2f}, "
            f"over 3σ of --bkg-systematic {selection.systematic:g}. Check the background's scale, "
            "and whether the model lacks a term for which the background stands in.",
        )
    least = instrument_kappa(selection.observation.telescope)
    if selection.kappa is not None and selection.kappa.min() < 0.7 * least:
        yield Caution(
            Flag.NOISY_BACKGROUND,
            f"With κ below the instrument's {least:g} the background keeps its noise, and "
            "counts between its bumps are taken for the source's.",
        )


def about_the_inputs(folding: Folding, settings: Settings) -> Iterator[str]:
    """Warnings that hold whether or not there is a source."""
    model, distance = folding.model, settings.distance
    for selection in folding.selections:
        yield from selection.observation.warnings
        yield from selection.warnings
        yield from _about_the_background(selection)
    yield from shared_area_warnings([each.observation for each in folding.selections])
    yield from _about_the_fitted_background(folding)
    if settings.background == "fitted" and not any(
        each.is_counted or each.systematic for each in folding.selections
    ):
        option = "--bkg-systematic" if settings.bkg_systematic else "--background fitted"
        yield Caution(
            Flag.OPTION_UNUSED, f"{option} was not used: there is no background region to fit."
        )
    if (what := next(iter(settings.paper_options), None)) and any(
        it.zones for it in folding.selections
    ):
        yield Caution(
            Flag.OPTION_UNUSED,
            f"With {what}, the PSF only chooses the aperture and the background, and the intervals "
            "do not allow for the neighbours. Leave it out to use the photons' positions.",
        )
    yield from about_the_model(model)
    yield from model.unused_options(len(folding.selections))
    yield from model.table_cautions({"band": folding.band, "flux band": settings.flux_band})
    if distance is not None and not model.redshift_is_free and contradict(distance, model.redshift):
        yield Caution(
            Flag.DISTANCE_MISMATCH,
            f"The distance, {distance:.4g} pc, contradicts the redshift {model.redshift:g}, which "
            f"means {luminosity_distance(model.redshift):.4g} pc. The luminosity uses the "
            "distance; leave that out to use the redshift.",
        )


def about_the_bands(folding: Folding, settings: Settings, has_distance: bool) -> Iterator[Caution]:
    """Warnings about the bands of --also-band and --rest-band."""
    observed = {f"band {low:g}–{high:g} keV": (low, high) for low, high in settings.also_bands}
    stretch = 1 + sum(folding.model.redshifts) / 2
    for low, high in settings.rest_bands if has_distance else ():
        observed[f"rest-frame band {low:g}–{high:g} keV"] = low / stretch, high / stretch
    if settings.rest_bands and not has_distance:
        text = "--rest-band was not used: a luminosity needs a redshift or a distance."
        yield Caution(Flag.OPTION_UNUSED, text)
    yield from folding.model.table_cautions(observed)
    for name, (low, high) in observed.items():
        covered = min(high, folding.band[1]) / max(low, folding.band[0])
        if covered < math.sqrt(high / low) and not (
            name.startswith("rest") and folding.model.redshift_is_free
        ):
            yield Caution(
                Flag.EXTRAPOLATED,
                f"Most of the {name} lies outside the channels that were fitted, so its values "
                "rest on the model alone.",
            )


def about_the_detection(folding: Folding, detected: bool, sigma: float | None) -> Iterator[Caution]:
    if not detected:
        yield Caution(
            Flag.UNDETECTED,
            f"No source is detected: {folding.counts.sum()} counts, where the background gives "
            f"{folding.background.sum():.1f}. No spectrum was fitted.",
            is_quiet=True,
        )
    elif sigma is not None and sigma < SECURE_SIGMA:
        yield Caution(
            Flag.MARGINAL,
            f"The excess over the background is only {sigma:.1f}σ: there may be no source. "
            "Quote the upper limits, not the fit.",
            is_quiet=True,
        )


def _extrapolation(solution: Solution, shown: Mapping[str, Pieces], number: str) -> str | None:
    """Why the unabsorbed flux, of the source or of this term, is an extrapolation, if it is."""
    absorbed, unabsorbed = solution.best[f"flux{number}"], solution.best[f"unabsorbed_flux{number}"]
    low, high = shown.get(f"unabsorbed_flux{number}", ((unabsorbed, unabsorbed),))[0]
    if unabsorbed > EXTRAPOLATION * absorbed:
        return f"it is over {EXTRAPOLATION} times the absorbed one"
    # A term that may be absent has a lower end of 0, however well its column is known.
    if high > EXTRAPOLATION * (unabsorbed if number and not low else low) and unabsorbed > 0:
        return "its interval spans over two decades"
    return None


def _about_the_flux(solution: Solution, shown: Mapping[str, Pieces]) -> Iterator[Caution]:
    for number in dict.fromkeys(["", *(term.number for term in solution.folding.model.terms)]):
        if cause := _extrapolation(solution, shown, number):
            whose = f" of term {number}" if number else ""
            yield Caution(
                Flag.EXTRAPOLATED,
                f"The unabsorbed flux{whose}, and any luminosity, is an extrapolation: {cause}. "
                "The absorbed flux is better known. Narrow --range if you know more.",
            )
            return


def _about_the_terms(solution: Solution, ordinary: Fit | None) -> Iterator[Caution]:
    best, parameters = solution.best, solution.folding.parameters.all
    names_of = solution.folding.parameters.names_of
    for term in solution.folding.model.terms:
        if term.number and not best[f"n_src{term.number}"] > 0:
            lost = [it for name in term.names for it in names_of(name) if it in solution.shapeless]
            text = f"Term {term.number}, {term}, has no counts: the fit is as good without it. "
            if lost:
                text += (
                    f"So there is no value for {' or '.join(lost)}, and the other intervals allow "
                    "for any. Leave the term out, or hold its shape with --fix for a limit on it."
                )
            else:
                text += "The upper ends of its intervals are limits."
            yield Caution(Flag.EMPTY_TERM, text)
    if ordinary is not None:
        name = next(
            name for name, it in parameters.items() if best[name] < (it.cold_below or -np.inf)
        )
        coldest, highest = parameters[name].cold_below, parameters[name].bounds[1]
        terms = solution.folding.model.terms
        shared = len({term.absorbers for term in terms}) < len(terms)
        yield Caution(
            Flag.COLD_PLASMA,
            f"The best fit has a plasma at {name} = {best[name]:.3g} keV that is almost wholly "
            "absorbed. Such a plasma can mimic a soft bump at an absurd luminosity, and is seldom "
            f"real. The best fit with no plasma below {coldest:g} keV is worse by "
            f"{ordinary['two_delta_L']:.1f} in 2ΔL; for its intervals, give --range {name} "
            f"{coldest:g} {highest:g}." + " Or give each term its own column." * shared,
        )


def _about_the_intervals(
    solution: Solution, shown: ShownErrors, quotable: bool
) -> Iterator[Caution]:
    settings, parameters, intervals = (
        solution.settings,
        solution.folding.parameters,
        shown.intervals,
    )
    kind = shown.kind or ""
    if solution.is_rough():
        yield Caution(
            Flag.ROUGH_INTERVALS,
            "The region is too thin to be followed, so intervals are rough. Narrow the ranges.",
        )
    on_bound = any(
        end in parameters.all[name].bounds
        for name in parameters.searched
        for piece in intervals["profile"].get(name, ())
        for end in piece
    )
    doubts = list(_wilks_doubts(solution, shown.maxima, on_bound))
    if shown.remedy or (doubts and settings.errors == "wilks"):
        options = "--errors calibrated" if settings.stat == "L" else "--stat L --errors calibrated"
        causes = f": {'; '.join(doubts)}" if doubts else ""
        text = f"These Wilks intervals may not hold their stated confidence{causes}."
        if quotable:
            text += " " + (shown.remedy or f"Run with {options}.")
        yield Caution(Flag.WILKS_UNRELIABLE, text)
    outside = [
        name
        for name, pieces in (intervals[kind] if kind == settings.errors else {}).items()
        if not pieces[0][0] <= solution.best[name] <= pieces[-1][1]
    ]
    if outside:
        text = f"The best fit is outside the {kind} interval of {', '.join(outside)}."
        advice = "Quote the posterior's medians." if kind == "posterior" else "Quote its ends."
        yield Caution(Flag.OUTSIDE_INTERVAL, f"{text} {advice}" if quotable else text)


def _about_the_maxima(solution: Solution, maxima: int, quotable: bool) -> Iterator[Caution]:
    """These are quiet, since the intervals and the table of maxima show them."""
    parameters = solution.folding.parameters
    for name in (*parameters.searched, *parameters.free_norms):
        value, bounds = solution.best[name], parameters.all[name].bounds
        empty = name in solution.shapeless or (name in parameters.norms and value == 0)
        if value in bounds and not empty:
            side, limit = ("lower", "an upper") if value == bounds[0] else ("upper", "a lower")
            advice = f": quote only {limit} limit" if quotable else ""
            text = f"{name} is on its {side} bound, {value:g}{advice}."
            yield Caution(Flag.AT_BOUND, text, is_quiet=True)
    if maxima > 1:
        text = f"There are {maxima} distinct local maxima inside the 99% region."
        yield Caution(Flag.SEVERAL_MAXIMA, text, is_quiet=True)


def about_the_fit(
    solution: Solution, shown: ShownErrors, ordinary: Fit | None, quotable: bool
) -> Iterator[Caution]:
    """Warnings about a detected source. Only a `quotable` fit gets advice on how to quote it."""
    kind = shown.kind
    yield from _about_the_terms(solution, ordinary)
    yield from _about_the_maxima(solution, shown.maxima, quotable)
    yield from _about_the_flux(solution, {} if kind is None else shown.intervals[kind])
    yield from _about_the_statistic(solution)
    yield from _about_the_counts(solution)
    if kind is not None:
        yield from _about_the_fixed_background(solution, kind)
        yield from _about_the_intervals(solution, shown, quotable)
