"""Keeps the intervals of amounts in the order that the amounts themselves must have.

An absorbed flux cannot exceed the unabsorbed one, a term cannot exceed the sum, and a band cannot
exceed one that holds it. Yet each amount has its own simulated threshold or scatter, so the ends of
their intervals can cross. Such intervals are widened, which cannot lower their coverage. Only
Monte-Carlo ones are not: there the whole's ends are raised.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from itertools import permutations

from faintfit.engines.quantities import MEAN, Intervals, Pieces, spectrum_key
from faintfit.engines.solution import Solution
from faintfit.models.components.built_in import is_built_in
from faintfit.models.derived import band_label
from faintfit.models.parameter import Range

_COUNTS = "counts"
_PRECISION = 0.02  # to which the searches find an interval's end


@dataclass(frozen=True)
class _Amount:
    """What one reported number adds up. Only those of the same `measure` can be compared."""

    name: str
    measure: str
    band: Range
    term: str = ""  # its number; empty for the sum of all terms
    absorbed: bool = False
    scale: float = 1.0  # the reported number is the measure times this

    def is_part_of(self, other: "_Amount") -> bool:
        return (
            self.measure == other.measure
            and other.band[0] <= self.band[0] < self.band[1] <= other.band[1]
            and other.term in ("", self.term)
            and (self.absorbed or not other.absorbed)
        )


def _in_band(ending: str, band: Range, term: str = "", spectrum: int = 0) -> Iterator[_Amount]:
    flux, luminosity = spectrum_key("flux", spectrum), spectrum_key("luminosity", spectrum)
    yield _Amount(f"flux{ending}", flux, band, term, absorbed=True)
    yield _Amount(f"unabsorbed_flux{ending}", flux, band, term)
    # With a known distance there is no such interval, as the luminosity follows the flux.
    yield _Amount(f"luminosity{ending}", luminosity, band, term)


def _amounts(solution: Solution, area: float | None) -> Iterator[_Amount]:
    model, settings = solution.folding.model, solution.settings
    for number in dict.fromkeys(["", *(term.number for term in model.terms)]):
        yield _Amount(f"n_src{number}", _COUNTS, settings.flux_band, number)
        yield from _in_band(number, settings.flux_band, number)
    for index in range(1, len(solution.folding.selections)):
        yield from _in_band(spectrum_key("", index), settings.flux_band, spectrum=index)
    for kind in ("flux", "unabsorbed_flux"):
        yield _Amount(kind + MEAN, MEAN, settings.flux_band, absorbed=kind == "flux")
    for band in settings.also_bands:
        yield from _in_band(f"_{band_label(band)}", band)
    for band in settings.rest_bands:
        name, stretch = f"luminosity_rest_{band_label(band)}", 1 + model.redshifts[0]
        if area and not model.redshift_is_free:
            yield _Amount(name, "flux", (band[0] / stretch, band[1] / stretch), scale=area)
        else:
            yield _Amount(name, "luminosity_rest", band)


def _likelihood_keeps_order(part: _Amount, whole: _Amount, profile: Mapping[str, Pieces]) -> bool:
    """Whether the part stays below the whole at both ends of Wilks' intervals."""
    ends = zip(profile[part.name][0], profile[whole.name][0], strict=True)
    return all(less / part.scale <= (1 + _PRECISION) * more / whole.scale for less, more in ends)


def _widened(
    found: Mapping[str, Pieces], pairs: list[tuple[_Amount, _Amount]]
) -> dict[str, Pieces]:
    """Widen intervals into order. One pass will do, as a part's part is paired with the whole."""
    widened = dict(found)
    for part, whole in pairs:
        ratio = whole.scale / part.scale
        ((low, high),) = widened[part.name]
        widened[part.name] = ((min(low, found[whole.name][0][0] / ratio), high),)
        ((low, high),) = widened[whole.name]
        widened[whole.name] = ((low, max(high, found[part.name][0][1] * ratio)),)
    return widened


def _raised(found: Mapping[str, Pieces], pairs: list[tuple[_Amount, _Amount]]) -> dict[str, Pieces]:
    """Raise each whole's ends to those of its parts.

    A Monte-Carlo σ is symmetric, so the long upper tail of an unabsorbed flux pushes its lower end
    down by decades. To lower the absorbed flux's end that far would spoil a sound interval.
    """
    raised = dict(found)
    for part, whole in pairs:
        ((low, high),), ((least, most),) = raised[whole.name], found[part.name]
        ratio = whole.scale / part.scale
        raised[whole.name] = ((max(low, least * ratio), max(high, most * ratio)),)
    return raised


def in_order(intervals: Intervals, solution: Solution, area: float | None) -> Intervals:
    """The intervals, moved until no end of a part lies above the same end of its whole.

    `area` is 4πd², if the distance is known without the fit.
    """
    profile = intervals["profile"]
    amounts = [each for each in _amounts(solution, area) if each.name in profile]
    pairs = [(part, whole) for part, whole in permutations(amounts, 2) if part.is_part_of(whole)]
    if not all(is_built_in(each.component) for each in solution.folding.model.factors):
        # A table or a function may amplify, or emit less than nothing.
        pairs = [pair for pair in pairs if _likelihood_keeps_order(*pair, profile)]
    # The total counts are never projected, so those of a term may well reach beyond them.
    without_counts = [(part, whole) for part, whole in pairs if part.measure != _COUNTS]
    ordered = {}
    for kind, found in intervals.items():
        move = _raised if kind == "mc" else _widened
        ordered[kind] = move(found, without_counts if kind == "projected" else pairs)
    return ordered
