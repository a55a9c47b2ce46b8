"""The channels that a cut in energy has emptied, where only the list's own events show the cut.

The outermost events stop abruptly if the last lies not much further beyond the first than their
mean does. That ratio is 2 for events that run evenly up to a cut, over 5 in an exponential tail.
"""

import numpy as np

from faintfit.arrays import Floats, Ints, Mask
from faintfit.data.observation import Observation
from faintfit.flags import Caution, Flag

_FEWEST_OUTERMOST, _MOST_OUTERMOST = 100, 200  # events, and no more than a quarter of the list
# How far the last of them lies beyond the first, over their mean distance from the first. That is
# 2 if they are spread evenly up to a cut, and over 5 in an exponential tail.
_ABRUPT = 2.4
_FEWEST_MISSING = 10.0


def _density_at_a_cut(counts: Ints, widths: Floats) -> float | None:
    """Return the events in a keV, if they stop abruptly. The channels run from the outermost."""
    number = min(int(counts.sum()) // 4, _MOST_OUTERMOST)
    # A cut may have taken part of the outermost channel.
    running, depths = np.append(0, np.cumsum(counts[1:])), np.append(0, np.cumsum(widths[1:]))
    if not _FEWEST_OUTERMOST <= number <= running[-1]:
        return None
    inside = np.interp(np.arange(number) + 0.5, running, depths)
    is_abrupt = inside[-1] < _ABRUPT * np.mean(inside[-1] - inside)
    return float(number / inside[-1]) if is_abrupt else None


def channels_within_list(
    name: str, counts: Ints, instrument: Observation
) -> tuple[Mask, list[Caution]]:
    """Return the usable channels, less those beyond an energy at which a list's events stop.

    `counts` are those of the whole list. The default band is narrowed only with a warning.
    """
    response, in_band = instrument.response, instrument.in_default_band
    centres = (response.channel_lo + response.channel_hi).astype(float) / 2
    widths = np.abs(response.channel_hi - response.channel_lo).astype(float)
    rising = np.flatnonzero(instrument.usable)[np.argsort(centres[instrument.usable])]
    usable, stops = instrument.usable.copy(), []
    for side, inwards in (("below", rising), ("above", rising[::-1])):
        outermost = int(np.argmax(counts[inwards] > 0)) if len(inwards) else 0
        empty, seen = inwards[:outermost], inwards[outermost:]
        if not (outermost and (density := _density_at_a_cut(counts[seen], widths[seen]))):
            continue
        if density * widths[empty][in_band[empty]].sum() < _FEWEST_MISSING:
            empty = empty[~in_band[empty]]
        else:
            stops.append(f"{side} {(centres[empty[-1]] + centres[seen[0]]) / 2:.3g}")
        usable[empty] = False
    text = (
        f"{name}: its events stop abruptly, with none {' or '.join(stops)} keV, so it was cut in "
        "energy though it does not say so. Those channels are left out; the uncut list would "
        "give the whole band."
    )
    return usable, [Caution(Flag.CHANNELS_DROPPED, text)] if stops else []
