"""The channels that a filter on energy has emptied or cut into, before the file reached us."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from faintfit.arrays import Floats, Ints, Mask
from faintfit.data.alignment import Alignment
from faintfit.data.event_channels import PI_IN_EV, ChannelMap, energies_of_channels
from faintfit.flags import Caution, Flag
from faintfit.formats.ogip.response import Response
from faintfit.formats.ogip.spectrum import Spectrum
from faintfit.formats.subspace import EnergyFilter, is_whole_scale

# A later change of gain moves a few counts past a filter's ends; more mean that it is not theirs.
_STRAY_SHARE = 0.05


@dataclass(frozen=True)
class _ChannelScale:
    """The rule by which the values on which a file was filtered make its channels."""

    column: str = "PI"  # or PHA: the one that was binned
    kev_per_value: float | None = None  # None if its values are the channels' numbers
    whole_values: bool = True
    kev_per_energy: float = 1e-3  # for an ENERGY filter that states no unit


def _spans(
    item: EnergyFilter, scale: _ChannelScale, response: Response
) -> tuple[Floats | Ints, Floats | Ints] | None:
    """Return the lowest and highest value of the filter's column in each channel, if known."""
    lo, hi = energies_of_channels(response)
    if item.column == "ENERGY":
        unit = item.kev_per_unit or scale.kev_per_energy
        return lo * (1 + 1e-6) / unit, hi * (1 - 1e-6) / unit
    if item.column not in (scale.column, "CHANNEL"):
        return None
    kev = scale.kev_per_value or item.kev_per_unit
    if item.column == "CHANNEL" or kev is None:
        return response.channels, response.channels
    first, last = np.round(lo / kev, 3), np.round(hi / kev, 3)
    whole = scale.whole_values and kev < 1
    return (np.ceil(first), np.ceil(last) - 1) if whole else (first, last)


def _uncut_channels(
    name: str,
    filters: Sequence[EnergyFilter],
    scale: _ChannelScale,
    response: Response,
    counts: Floats | None = None,
) -> tuple[Mask, list[Caution]]:
    """Find the channels that the filters left whole.

    A filter that `counts` contradict is not applied: they may have been binned again since.
    """
    uncut, warnings = np.ones(len(response.channels), bool), []
    for item in filters:
        spans = _spans(item, scale, response)
        if item.ranges is None or spans is None:
            if item.ranges and is_whole_scale(item.ranges, least=256):
                continue
            cause = "cannot be turned into channels"
        else:
            whole, touched = np.zeros((2, len(uncut)), bool)
            for low, high in item.ranges:
                whole |= (spans[0] >= low) & (spans[1] <= high)
                touched |= (spans[1] >= low) & (spans[0] <= high)
            stray = 0.0 if counts is None else counts[~touched].sum() / max(counts.sum(), 1e-300)
            if stray <= _STRAY_SHARE:
                uncut &= whole
                continue
            cause = f"{stray:.0%} of its counts contradict"
        warnings.append(
            Caution(
                Flag.FILTER_IGNORED,
                f"{name}: records a filter on {item.column} ({item.text[:60]}) that {cause}. If "
                "the data were cut in energy, give a --band inside the cut.",
            )
        )
    return uncut, warnings


def uncut_event_channels(channels: ChannelMap) -> tuple[Mask, list[Caution]]:
    events = channels.events
    whole = events.pi is not None and events.pi.dtype.kind != "f"
    scale = _ChannelScale("PI", channels.kev_per_pi, whole, events.kev_per_energy or 1e-3)
    return _uncut_channels(events.name, events.energy_filters, scale, channels.response)


def uncut_spectrum_channels(
    spectrum: Spectrum, alignment: Alignment, response: Response
) -> tuple[Mask, list[Caution]]:
    mission = spectrum.origin.telescope or response.telescope
    scale = _ChannelScale()
    if spectrum.origin.channel_type == "PHA":
        scale = _ChannelScale("PHA")
    elif mission in PI_IN_EV:
        scale = _ChannelScale("PI", 1e-3, whole_values=mission == "XMM")
    counts = alignment.place(spectrum.counts)
    return _uncut_channels(spectrum.name, spectrum.energy_filters, scale, response, counts)
