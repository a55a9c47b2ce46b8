"""The warnings of a stack. Those of its sources are summed up, with one for each flag."""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from faintfit.flags import Caution, Flag, code_of
from faintfit.results.records import LeftOut
from faintfit.stacking.weighing import Sample, effective_number

_NAMED = 3  # sources in a warning; the JSON has all
_FEWEST_SOURCES = 10
_FEWEST_EFFECTIVE = 20
_CLEARLY_SEEN = 4.0  # σ, for a source that is said to dominate
_NOTABLE_STRETCH = 1.2


def _whose(names: Sequence[str], sources: int) -> str:
    more = f" and {len(names) - _NAMED} more" * (len(names) > _NAMED)
    return f"{len(names)} of {sources} sources ({', '.join(names[:_NAMED])}{more})"


class SourceWarnings:
    """Collects the names of the sources that have each flag, and the first text of each."""

    def __init__(self) -> None:
        self.names: dict[str, list[str]] = {}
        self._texts: dict[str, str] = {}

    def add(self, name: str, warnings: Sequence[str]) -> None:
        """Note the warnings of one source."""
        for code, text in {code_of(each): each for each in reversed(warnings)}.items():
            self.names.setdefault(code, []).append(name)
            self._texts.setdefault(code, text)

    def summed_up(self, sources: int) -> Iterator[Caution]:
        """Give one warning for each flag."""
        for code, names in self.names.items():
            lead = ". The first: " if len(names) > 1 else ": "
            yield Caution(Flag(code), f"{_whose(names, sources)}{lead}{self._texts[code]}")


def about_left_out(left_out: Sequence[LeftOut]) -> Iterator[Caution]:
    """Name every source that was left out, and give the reasons of the first few."""
    for each in left_out[:_NAMED]:
        yield Caution(Flag.SPECTRUM_DROPPED, f"{each.name} was left out. {each.reason}")
    if others := ", ".join(each.name for each in left_out[_NAMED:]):
        text = f"Also left out, for the reasons under stack.left_out in the JSON: {others}."
        yield Caution(Flag.SPECTRUM_DROPPED, text)


def about_gaps(sample: Sample) -> Iterator[Caution]:
    """Warn of sources that lack a background, a redshift or a distance which others have."""
    sources = sample.sums.sources
    unplaced = [each.name for each in sources if not (each.redshift or each.distance)]
    at_rest = [each.name for each in sources if not each.redshift and each.distance]
    if 0 < len(unplaced) < len(sources):
        yield Caution(
            Flag.NO_DISTANCE,
            f"{_whose(unplaced, len(sources))} have no redshift and no distance. They are taken "
            "at redshift 0, and the stack has no luminosity. Give their values, or stack them "
            "apart.",
        )
    if at_rest and sample.redshifts.any():
        yield Caution(
            Flag.NO_DISTANCE,
            f"{_whose(at_rest, len(sources))} have a distance but no redshift, unlike others. They "
            "are taken at redshift 0. Give their redshifts if those matter.",
        )
    bare = [
        it.name for it in sources if any(part.tally.background_scale is None for part in it.parts)
    ]
    if bare and sample.sums.background():
        yield Caution(
            Flag.NO_BACKGROUND,
            f"{_whose(bare, len(sources))} have no background, so all "
            "their counts are taken as the sources'. That raises the flux and the significance. "
            "Give their backgrounds, or leave them out.",
        )


def about_dominance(sample: Sample) -> Iterator[Caution]:
    """Warn if the mean, and so the scatter about it, rests on a few sources."""
    net, size = sample.net.sum(axis=1), len(sample.net)
    brightest, effective = np.argsort(-net)[:_NAMED], effective_number(sample) or size
    seen = net[brightest] > _CLEARLY_SEEN * np.sqrt(sample.variance[brightest].sum(axis=1))
    if effective < min(_FEWEST_EFFECTIVE, size / 2) and seen.any():
        shares = (
            f"{sample.sums.sources[at].name} {net[at] / net.sum():.0%}" for at in brightest[seen]
        )
        yield Caution(
            Flag.FEW_SOURCES,
            f"A few sources dominate the net counts ({', '.join(shares)}), as if there were only "
            f"{effective:.0f} of {size}. The spectrum is mostly theirs, and even the scatter "
            "intervals may be too narrow. Fit those alone, and stack the rest.",
        )
    elif size < _FEWEST_SOURCES:
        yield Caution(
            Flag.FEW_SOURCES,
            f"With only {size} source{'s' * (size > 1)}, the scatter between sources is poorly "
            "known. The profile intervals hold for the mean of these sources themselves.",
        )


def about_unused_scatter(kind: str | None, stretches: Mapping[str, float]) -> Iterator[Caution]:
    """Warn if the intervals that are shown leave out a scatter that matters."""
    if kind and (stretch := stretches.get("flux", 1.0)) > _NOTABLE_STRETCH:
        yield Caution(
            Flag.SOURCES_DIFFER,
            f"The {kind} intervals allow only for the noise of the counts. For the mean of a "
            f"population, the flux's is about {stretch:.1f} times too narrow: quote the intervals "
            "of the kind scatter, which are in the JSON.",
        )
