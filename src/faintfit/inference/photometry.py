"""What the counts say without any model: the net rate, the hardness and the median energy."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import cast

import numpy as np

from faintfit.data.background_error import background_systematic
from faintfit.engines.settings import Settings
from faintfit.flags import Caution, Flag
from faintfit.forward.folding import Folding
from faintfit.forward.zoned_excess import zone_counts
from faintfit.models.derived import band_label
from faintfit.results.records import FROM_COUNTS, Estimate
from faintfit.stats.counting import chi2_quantile
from faintfit.stats.net_counts import (
    BandCounts,
    hardness_quantiles,
    median_and_interval,
    net_counts,
    net_interval,
)

CORRECTED_RATE = "corrected_rate"
_SOFT_AND_HARD = (0.0, 2.0, math.inf)  # keV


def _hardness_bands(further: Sequence[tuple[float, float, float]]) -> dict[str, tuple[float, ...]]:
    return {"hardness": _SOFT_AND_HARD} | {f"hardness_{band_label(it)}": it for it in further}


def photometry_units(settings: Settings) -> dict[str, str]:
    units = {"net_counts": "count", "net_rate": "count/s", "median_energy": "keV"}
    return units | dict.fromkeys(_hardness_bands(settings.hardness), "")


class Photometry:
    """Measures the net counts of all spectra together, over their unsmoothed backgrounds."""

    def __init__(self, folding: Folding, settings: Settings) -> None:
        zones, folding = zone_counts(folding.selections), folding.whole
        self._folding, self._settings, selections = folding, settings, folding.selections
        self._lo = np.concatenate([each.energy_lo for each in selections])
        self._hi = np.concatenate([each.energy_hi for each in selections])
        self._background = np.concatenate([each.unsmoothed_background for each in selections])
        self._scales = np.concatenate([each.background_scale for each in selections])
        self._systematic = background_systematic(folding.selections)
        self._whole = whole = self._tally(0.0, math.inf)
        assert whole is not None
        # An error in the background's scale hardly hides a spectrum's shape, so it is left out.
        whole = replace(whole, zones=zones)
        net, variance = net_counts(whole, self._systematic)
        self.exposure = sum(each.observation.exposure for each in selections)
        self.signal_to_noise = net / math.sqrt(variance) if net > 0 else 0.0
        self._net = net
        low, high = net_interval(whole, self._systematic, settings.level)
        self._net_ends = min(low, self._net), max(high, self._net)

    def _tally(self, low: float, high: float) -> BandCounts | None:
        """The counts of the channels between these energies, or None if there is no channel."""
        centres = (self._lo + self._hi) / 2
        inside = (centres >= low) & (centres < high)
        if not inside.any():
            return None
        background, scales = self._background[inside], self._scales[inside]
        # One region with the same mean and variance stands for all, even if they are empty.
        scale = np.average(scales, weights=background + scales / len(scales) + 1e-300)
        counts = int(self._folding.counts[inside].sum())
        return BandCounts(counts, float(background.sum()), float(scale))

    def net_times(self, factor: float, unit: str, power: float = 1.0) -> Estimate:
        value, low, high = ((factor * each) ** power for each in (self._net, *self._net_ends))
        return Estimate(value, unit, {FROM_COUNTS: (low, high)})

    def _median_energy(self) -> Estimate:
        assert self._whole is not None
        net = self._folding.counts - self._background
        value = median_and_interval(self._lo, self._hi, net, 0.0)[0]
        # An error in the scale tips the balance only if more background lies on one side.
        uneven = self._background @ np.sign(self._lo + self._hi - 2 * value)
        variance = self._whole.variance(0.0) + (self._systematic * uneven) ** 2
        margin = math.sqrt(chi2_quantile(self._settings.level, 1) * variance)
        ends = median_and_interval(self._lo, self._hi, net, margin)[1]
        return Estimate(value, "keV", {FROM_COUNTS: ends}, range=(self._lo.min(), self._hi.max()))

    def _hardness(self, low: float, middle: float, high: float) -> Estimate:
        soft, hard, level = (
            self._tally(low, middle),
            self._tally(middle, high),
            self._settings.level,
        )
        if soft is None or hard is None:
            return Estimate(None, "")
        shares = [0.5, (1 - level) / 2, (1 + level) / 2]
        value, least, most = hardness_quantiles(soft, hard, self._systematic, shares).tolist()
        return Estimate(value, "", {FROM_COUNTS: (least, most)})

    def estimates(self, detected: bool) -> dict[str, Estimate]:
        units = photometry_units(self._settings)
        found = {name: Estimate(None, unit) for name, unit in units.items()}
        found["net_counts"] = self.net_times(1.0, units["net_counts"])
        found["net_rate"] = self.net_times(1 / self.exposure, units["net_rate"])
        observations = [each.observation for each in self._folding.selections]
        if all(each.inputs.get("aperture_correction") for each in observations):
            seconds = sum(
                it.exposure * cast(float, it.inputs["area_factor"]) for it in observations
            )
            found[CORRECTED_RATE] = self.net_times(1 / seconds, units["net_rate"])
        assert self._whole is not None
        if detected and self._whole.counts - self._whole.background > 1e-3:
            found["median_energy"] = self._median_energy()
            for name, edges in _hardness_bands(self._settings.hardness).items():
                found[name] = self._hardness(*edges)
        return found

    def cautions(self) -> Iterator[Caution]:
        lows, highs = zip(*(each.band for each in self._folding.selections), strict=True)
        for low, middle, high in self._settings.hardness:
            if low < max(lows) or high > min(highs):
                yield Caution(
                    Flag.BAND_CLIPPED,
                    f"--hardness {low:g} {middle:g} {high:g} counts only the channels that were "
                    f"fitted, {max(lows):g} to {min(highs):g} keV. Widen --band, or narrow it.",
                )
