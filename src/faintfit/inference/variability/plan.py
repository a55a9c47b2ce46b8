"""What is fitted of event lists, which their photons' times decide, and what is then added."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

from faintfit.data.observation import Observation
from faintfit.engines.settings import Settings
from faintfit.flags import Caution, Flag, quiet_codes
from faintfit.forward.folding import Folding
from faintfit.inference.result import Result
from faintfit.inference.variability import cautions, check
from faintfit.inference.variability.blocks import Cut, cut_in_time, with_own_norms
from faintfit.inference.variability.light_curves import (
    binned_light_curve,
    even_edges,
    model_chance,
)
from faintfit.inference.variability.transients import Burst, find_burst
from faintfit.models.components.light_curve import time_zero
from faintfit.models.model import Model
from faintfit.results.records import BinnedLightCurve
from faintfit.wording import with_flags

Fold = Callable[[Sequence[Observation], Model], Folding]
# What these say of one block holds for the whole list.
_OF_THE_WHOLE = (Flag.NO_BACKGROUND, Flag.BAND_CLIPPED)


def _examined(folding: Folding) -> dict[int, check.Examined]:
    """Check each selection whose photons have times, and key it by its index."""
    each = map(check.examine, folding.selections)
    return {index: found for index, found in enumerate(each) if found}


@dataclass(frozen=True, eq=False)
class Plan:
    """The `folding` to fit: of the `whole` observations, of their blocks, or of a burst alone."""

    whole: Folding
    folding: Folding
    tried: Sequence[Model] | None
    examined: dict[int, check.Examined]  # by the index of the observation
    cut: Cut | None
    burst: Burst | None

    @classmethod
    def of(
        cls,
        observations: Sequence[Observation],
        model: Model,
        tried: Sequence[Model] | None,
        settings: Settings,
        fold: Fold,
    ) -> "Plan":
        cut = cut_in_time(observations, settings)
        is_cut = cut is not None and len(cut.edges) > 2
        folding = whole = fold(observations, model.unvaried if is_cut else model)
        examined = {0: cut.whole} if cut else _examined(whole)
        if settings.time_bin:  # refuse too many bins before the fit, not after
            for found in examined.values():
                even_edges(found.arrivals.on.clock, settings.time_bin, found.selection.name)
        burst = find_burst(whole, list(examined.values()))
        if cut and is_cut:
            folding = fold(cut.parts, with_own_norms(model))
            folding.is_in_blocks = True
            folding.blocks_found_in = cut.whole.arrivals if settings.blocks else None
            tried = tried and [with_own_norms(each) for each in tried]
        elif burst and burst.is_secure and not whole.timing and not cut:
            alone = burst.alone(observations)
            folding = whole if alone is None else fold(alone, model)
        if burst and burst.is_secure and (folding is not whole or whole.model.has_light_curve):
            folding.burst_significance = burst.significance
        return cls(whole, folding, tried, examined, cut, burst)

    @classmethod
    def whole_of(cls, folding: Folding) -> "Plan":
        """Plan to fit all the photons together, whatever their times say."""
        return cls(folding, folding, None, _examined(folding), None, None)

    @property
    def _is_burst_alone(self) -> bool:
        return self.folding is not self.whole and not self.folding.is_in_blocks

    @property
    def _zero(self) -> float:
        return time_zero([each.arrivals.on.clock for each in self.examined.values()])

    def _light_curves(self, result: Result) -> Iterator[BinnedLightCurve]:
        for index, found in self.examined.items():
            spectra = range(len(self.folding.selections)) if self.folding.is_in_blocks else [index]
            blocks = self.cut.edges if self.cut else found.edges
            yield binned_light_curve(result, self.folding, found, spectra, blocks, self._zero)

    def _earlier_warnings(self, result: Result) -> Iterator[Caution]:
        """Restate the fit's warnings, where blocks or a burst change what they mean."""
        whole = self.whole.selections[0]
        is_part_empty = self.folding is not self.whole and whole.unsmoothed_background.any()
        for text, code in zip(map(with_flags, result.warnings), result.warning_codes, strict=True):
            if self.folding.is_in_blocks and code in _OF_THE_WHOLE:
                text = f"{whole.name}: {text.partition(': ')[2]}"
            if not (code == Flag.EMPTY_BACKGROUND and is_part_empty):
                yield Caution(Flag(code), text, is_quiet=code in result.quiet_flags)

    def completed(self, result: Result) -> Result:
        """Add the check, the blocks, any transient and the light curves to the fit's result."""
        if not self.examined:
            return result
        examined, model, zero = list(self.examined.values()), self.folding.model, self._zero
        variability = check.describe(examined, model_chance(result, self.folding, examined))
        is_followed = self.folding is not self.whole or model.has_light_curve or bool(self.burst)
        warnings, more = [*self._earlier_warnings(result)], dict[str, Any]()
        if self.burst:
            more["transient"] = transient = self.burst.describe(result, self._is_burst_alone)
            warnings.append(cautions.about_the_transient(transient, zero, self.burst.is_secure))
        if self._is_burst_alone:
            more["counts"] = int(self.whole.counts.sum())
            more["background_counts"] = float(self.whole.background.sum())
        found = check.clearest(examined)
        warnings += cautions.about_the_variability(variability, found, zero, is_followed)
        warnings += cautions.about_the_starts(model)
        codes = {str(each): each.flag.value for each in warnings}
        return replace(
            result,
            variability=variability,
            blocks=self.cut.describe(result) if self.cut else (),
            light_curves=tuple(self._light_curves(result)),
            warnings=tuple(codes),
            warning_codes=tuple(codes.values()),
            flags=tuple(dict.fromkeys(codes.values())),
            quiet_flags=quiet_codes(warnings),
            **more,
        )
