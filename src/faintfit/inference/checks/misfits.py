"""The warnings of a fit that its counts contradict."""

import math
from collections.abc import Iterator

import numpy as np

from faintfit.arrays import Floats
from faintfit.data.background_error import background_scale
from faintfit.data.selection import Selection
from faintfit.flags import POOR_FIT_CHANCE, Caution, Flag, chance_text, goodness_rejects
from faintfit.forward.folding import Folding
from faintfit.inference.checks.quick_checks import Checks, Deficit
from faintfit.results.records import Goodness
from faintfit.stats.residuals import signed_deviance

# The chances below which each is flagged. With poor fits they make under 3% of sound sources.
_BACKGROUND_CHANCE = 0.01  # its allowance for the search is too large, about fourfold
_EDGE_CHANCE = _SPECTRA_CHANCE = 0.005
_TOTAL_SIGMA = 5.0


def _about_the_backgrounds(checks: Checks) -> Iterator[Caution]:
    for deficit in checks.backgrounds:
        if deficit.p_value < _BACKGROUND_CHANCE:
            yield Caution(
                Flag.BACKGROUND_ABOVE_DATA,
                f"{deficit.selection.name}: from {deficit.low:.3g} to {deficit.high:.3g} keV the "
                f"background alone gives {deficit.expected:.1f} counts, but the source region "
                f"holds {deficit.counts} ({chance_text(deficit.p_value)}). So the background is "
                "not this region's, and values and limits are wrong. Check its scale, and that "
                "its region holds no other source's light.",
            )


def _band_between(selection: Selection, ends: list[Deficit]) -> str:
    """The option that leaves out the empty ends, rounded inwards."""
    low, high = selection.band
    for end in ends:
        if end.low == selection.energy_lo[0]:
            low = math.ceil(round(end.high * 100, 3)) / 100
        else:
            high = math.floor(round(end.low * 100, 3)) / 100
    return f"--band {low:g} {high:g}"


def _if_cut(selection: Selection, edges: tuple[Deficit, ...]) -> list[Deficit]:
    """All the empty ends of this spectrum, if any of them is unlikely."""
    ends = [each for each in edges if each.selection is selection]
    return ends if any(each.p_value < _EDGE_CHANCE for each in ends) else []


def _about_the_edges(folding: Folding, checks: Checks) -> Iterator[Caution]:
    for selection in folding.selections:
        in_source = _if_cut(selection, checks.band_edges)
        ends = in_source or _if_cut(selection, checks.background_edges)  # a cut in both is one
        if not ends:
            continue
        empty = " or ".join(f"{each.low:.3g} to {each.high:.3g}" for each in ends)
        if in_source:
            expected = sum(each.expected for each in ends)
            finding = f"has no counts from {empty} keV, where {expected:.1f} are expected"
        else:
            finding = f"its background stops abruptly, with no counts from {empty} keV"
        yield Caution(
            Flag.EMPTY_BAND_EDGE,
            f"{selection.name}: {finding}. If the data were cut in energy, give "
            f"{_band_between(selection, ends)}, or the band of the cut.",
        )


def _about_the_spectra(folding: Folding, source: Floats, checks: Checks) -> Iterator[Caution]:
    if checks.spectra is None or checks.spectra >= _SPECTRA_CHANCE:
        return
    predicted = [(source + folding.background)[part].sum() for part in folding.slices]
    selection, expected = max(
        zip(folding.selections, predicted, strict=True),
        key=lambda pair: abs(pair[0].counts.sum() ** 0.5 - pair[1] ** 0.5),
    )
    yield Caution(
        Flag.SPECTRA_DISAGREE,
        f"One norm does not serve all the spectra ({chance_text(checks.spectra)}): "
        f"{selection.name} has {selection.counts.sum()} counts where the fit gives {expected:.1f}. "
        "The source may vary, or the calibrations differ. The flux is an average, and its error "
        "too small. Give --constants or --vary norm.",
    )


def _about_the_total(folding: Folding, source: Floats) -> Iterator[Caution]:
    """Warn if a held or bounded norm misses the total, as the other checks test only the shape."""
    parameters = folding.parameters
    if all(map(parameters.is_unbounded, parameters.norms)):
        return
    counts, background = folding.counts.sum(), folding.background.sum()
    totals = np.array(
        [[counts], [source.sum()], [background], [background_scale(folding.selections)]], float
    )
    if abs(signed_deviance(*totals).item()) > _TOTAL_SIGMA:
        yield Caution(
            Flag.POOR_FIT,
            f"The fit gives {source.sum() + background:.4g} counts where {counts} were seen, so "
            "its values and errors should not be quoted. Free the norm, or change its --fix or "
            "--range.",
        )


def misfit_cautions(
    folding: Folding, source: Floats | None, checks: Checks, goodness: Goodness | None
) -> list[Caution]:
    """Warn of misfits, with faults of the data first, as those make a right model fit badly too."""
    found = [*_about_the_backgrounds(checks), *_about_the_edges(folding, checks)]
    if source is not None:
        found += [*_about_the_spectra(folding, source, checks), *_about_the_total(folding, source)]
    if checks.model is not None and checks.model < POOR_FIT_CHANCE:
        chance = chance_text(checks.model)
    elif goodness and goodness_rejects(goodness):
        chance = f"{chance_text(goodness.p_value)} by simulation"
    else:
        return found
    if found:
        text = (
            f"The fit does not follow the counts ({chance}). The fault above can cause that "
            "even with the right model, so mend it first."
        )
    elif source is None:
        text = (
            f"The background does not describe the counts ({chance}), though it explains their "
            "total. A source may show in part of the band; look at the plot before quoting limits."
        )
    else:
        lacking = any(each.observation.background is None for each in folding.selections)
        remedy = "give a background" if lacking else "look at the residuals with --plot"
        text = (
            f"The model does not describe the counts ({chance}), so its values and errors "
            f"should not be quoted. Try another model or one more term, or {remedy}."
        )
    return [*found, Caution(Flag.POOR_FIT, text)]
