"""Decide which channel of a response each event belongs to."""

from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from faintfit.arrays import Floats, Ints
from faintfit.errors import InputError
from faintfit.formats.ogip.response import Response
from faintfit.units import KEV_PER_UNIT

if TYPE_CHECKING:  # spectra use this module too, and need not load the readers of events
    from faintfit.formats.events.event_list import EventTable

PI_IN_EV = ("XMM", "EROSITA")
# Missions whose PI is the channel, and the eV in one channel.
_PI_WIDTHS = {"CHANDRA": 14.6, "SWIFT": 10.0, "NUSTAR": 40.0, "NICER": 10.0}


def _width_ev(response: Response) -> float:
    """Return the width of the top channels in eV, as EPIC-pn's EBOUNDS are bent below 2 keV."""
    top = slice(-max(len(response.channels) // 4, 1), None)
    return 1e3 * float(np.mean((response.channel_hi - response.channel_lo)[top], dtype=float))


def epic_step(response: Response, *names: str) -> int | None:
    """Return the eV of PI in one channel if this is XMM-Newton's EPIC, whose PI is about eV."""
    said = " ".join([response.telescope, response.instrument, *names]).upper()
    if "XMM" not in said or "RGS" in said:
        return None
    width = _width_ev(response)
    even = round(width) >= 1 and abs(width - round(width)) < 0.05
    return round(width) if even and (np.diff(response.channels) == 1).all() else None


def _steps_before(step: int, response: Response) -> int:
    """Count the steps of PI below the response's first channel, if it has lost its lowest ones."""
    return round(1e3 * float(response.channel_hi[-1]) / step) - len(response.channels)


def _in_steps(ev: NDArray[Any], step: int, response: Response) -> Ints:
    # The allowance undoes rounding: 1.005 keV is 1004.9999 eV, and belongs with 1005.
    index = np.floor((ev.astype(float) + 2e-3) / step) - _steps_before(step, response)
    return np.where((index >= 0) & (index < len(response.channels)), index, -1).astype(np.intp)


def channels_of_energies(kev: Floats, response: Response) -> Ints:
    """Return the index of each energy's channel, or -1 for an energy that none holds."""
    if step := epic_step(response):
        return _in_steps(kev * 1e3, step, response)
    order = np.argsort(response.channel_lo, kind="stable")
    # EBOUNDS are in single precision; an energy on an edge belongs to the channel above.
    kev = kev * (1 + 1e-7)
    below = np.searchsorted(response.channel_lo[order], kev, side="right") - 1
    reach = response.channel_hi[order][below] * (1 + 2e-7)
    return np.where((below >= 0) & (kev < reach), order[below], -1)


def energies_of_channels(response: Response) -> tuple[Floats, Floats]:
    """Return the energies, in keV, between which events fall in each channel."""
    if step := epic_step(response):
        edges = (np.arange(len(response.channels) + 1) + _steps_before(step, response)) * step / 1e3
        return edges[:-1], edges[1:]
    return response.channel_lo, response.channel_hi


class ChannelMap:
    """The rule that sorts one list's events into the channels of a response that suits it."""

    def __init__(self, events: "EventTable", response: Response) -> None:
        self.events, self.response = events, response
        mission = events.origin.telescope or response.telescope
        self.step = epic_step(response, mission)
        self.kev_per_pi = KEV_PER_UNIT.get(events.pi_unit)
        if mission in PI_IN_EV:
            self.kev_per_pi = self.kev_per_pi or 1e-3
        if mission == "XMM" and not self.step:
            raise InputError(
                f"{events.name}: XMM-Newton events need an EPIC response with channels of equal "
                "width. Give the RMF as rmfgen wrote it."
            )
        if events.pi is not None and self.kev_per_pi is None:
            self._check_channels(events.pi, mission)

    @property
    def description(self) -> str:
        if self.events.pi is None:
            return "ENERGY looked up in the response's channels"
        if self.step:
            return f"floor(PI / {self.step})"
        return "PI looked up in EBOUNDS" if self.kev_per_pi else "PI"

    def _check_channels(self, pi: NDArray[Any], mission: str) -> None:
        events, response = self.events, self.response
        lowest, highest = events.pi_limits
        first, last = int(response.channels.min()), int(response.channels.max())
        if events.energy is not None:
            some = slice(None, None, max(len(pi) // 10000, 1))
            by_pi = self._numbered(pi[some])
            by_energy = channels_of_energies(events.energy[some], response)
            both = (by_pi >= 0) & (by_energy >= 0)
            fits = both.any() and np.median(np.abs(by_pi - by_energy)[both]) < 1
        elif mission in _PI_WIDTHS and "HRC" not in events.origin.instrument.upper():
            fits = abs(_width_ev(response) / _PI_WIDTHS[mission] - 1) < 0.02
        else:
            fits = (highest is None or highest == last) and (lowest is None or lowest == first)
            fits = fits and (highest is not None or pi.max() <= last)
        if not fits:
            raise InputError(
                f"{events.name}: its PI values are not the channels {first}-{last} of the "
                "response. Give the unbinned PI response of this instrument."
            )

    def _numbered(self, pi: NDArray[Any]) -> Ints:
        order = np.argsort(self.response.channels)
        numbers, wanted = self.response.channels[order], np.floor(pi)
        place = np.minimum(np.searchsorted(numbers, wanted), len(numbers) - 1)
        return np.where(numbers[place] == wanted, order[place], -1)

    def indices(self, rows: Ints) -> Ints:
        """Return the channel of each of these rows of the event list, or -1 if it has none."""
        pi, energy = self.events.pi, self.events.energy
        if pi is None:
            assert energy is not None  # the reader refuses a file with neither
            index = channels_of_energies(energy[rows], self.response)
        elif self.kev_per_pi is None:
            index = self._numbered(pi[rows])
        elif self.step:
            index = _in_steps(pi[rows] * (self.kev_per_pi * 1e3), self.step, self.response)
        else:
            index = channels_of_energies(pi[rows] * np.float64(self.kev_per_pi), self.response)
        return index

    def spectrum(self, rows: Ints) -> Ints:
        """Count these rows of the event list in each channel."""
        index = self.indices(rows)
        return np.bincount(index[index >= 0], minlength=len(self.response.channels))
