"""Flaws that were mended in a response, and whether they matter in a band.

A repair is a guess, so it is compared with another reading of the same file. A flaw's size is the
largest share by which that would change the counts in the band, over a range of continua.

| flaw                        | repair                  | other reading                          |
| negative or NaN elements    | 0                       | as stored; a NaN is the largest value  |
| negative or NaN areas       | 0                       | between their neighbours               |
| groups past the detector    | cut off                 | at the photon's energy, or out by one  |
| reversed or empty bins      | left out                | as many photons as the nearest bin     |
| an ARF with other edges     | averaged over each bin  | the area of its nearest bin            |
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array

from faintfit.arrays import Floats, Ints
from faintfit.errors import InputError
from faintfit.flags import Caution, Flag

HARMLESS = 0.005  # share of the predicted counts
REFUSED = 0.2


@dataclass(frozen=True, eq=False)
class Flaw:
    """A mended flaw. The matrix `change` is how far the true response may lie from ours."""

    text: str  # the file, what is wrong with it, and what was done
    change: csr_array


def _trial_spectra(lo: Floats, hi: Floats) -> Floats:
    """Photons in each bin, for the softest and hardest continua that are fitted, and between."""
    energy = (lo + hi) / 2
    emission = [-gamma * np.log(energy) for gamma in (-2, 2, 6)]
    emission += [-energy / kt for kt in (0.05, 0.5)]
    absorption = [-((edge / energy) ** 3) for edge in (0, 1, 4)]  # keV at optical depth 1
    logs = np.array([shape + depth for shape in emission for depth in absorption])
    return (np.exp(logs - logs.max(axis=1, keepdims=True)) * (hi - lo)).T


def weigh_flaws(
    flaws: Sequence[Flaw], matrix: csr_array, bins: tuple[Floats, Floats], channels: Ints
) -> list[Caution]:
    """Pass over, warn of or refuse flaws, by how far they could move the counts in `channels`."""
    if not flaws:
        return []
    photons, used = _trial_spectra(*bins), np.zeros(matrix.shape[0])
    used[channels] = 1
    predicted = used @ matrix @ photons
    moved = np.abs([used @ flaw.change @ photons for flaw in flaws])
    shares = moved / np.maximum(np.maximum(predicted, moved), 1e-300)
    size = float(shares.sum(axis=0).max())
    if size < HARMLESS:
        return []
    causes = "; ".join(
        flaw.text for flaw, own in zip(flaws, shares, strict=True) if own.max() > size / 10
    )
    text = (
        f"{causes or flaws[0].text}. That could move the counts predicted in the band by up to "
        f"{min(size, 1):.1%}. Make the response again, or choose a --band away from the flaw."
    )
    if size > REFUSED:
        raise InputError(text)
    return [Caution(Flag.RESPONSE_FLAW, text)]
