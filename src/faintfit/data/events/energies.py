"""An observation from a plain list of photon energies."""

import os
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from faintfit.arrays import Floats, Ints
from faintfit.data.event_channels import channels_of_energies
from faintfit.data.events.extraction import instrument_for
from faintfit.data.events.unrecorded_cuts import channels_within_list
from faintfit.data.observation import Background, Observation
from faintfit.data.pooling import background_files, numbered_inputs, pool, scale_for_each
from faintfit.errors import InputError
from faintfit.files import PathLike
from faintfit.flags import Caution, Flag
from faintfit.formats.missions import Origin
from faintfit.formats.ogip.response import Response
from faintfit.formats.text.energy_list import EnergyList, read_energy_list
from faintfit.units import check_positive, in_unit

_KEV = {"ev": 1e-3, "kev": 1.0, "mev": 1e3}
_SPELLED = {"ev": "eV", "kev": "keV", "mev": "MeV"}
_SOFTEST_XRAY = 0.08  # keV
_MOST = 0.9


def _from_array(energies: ArrayLike, name: str) -> EnergyList:
    unit, stated = None, getattr(energies, "unit", None)  # of an Astropy quantity or column
    if str(stated) in _SPELLED.values():
        unit = str(stated).lower()
    elif stated is not None and not np.ma.is_masked(energies):
        energies, unit = in_unit(energies, "keV", name), "kev"
    try:
        values = np.array(np.ma.getdata(energies), dtype=float)
    except (TypeError, ValueError):
        values = np.array(np.nan)
    usable = values.ndim == 1 and np.all(np.isfinite(values) & (values >= 0))
    if not usable or np.ma.is_masked(energies):
        raise InputError(f"{name}: is not a list of energies. Give one positive number a photon.")
    return EnergyList(values, unit)


def _evident_unit(values: Floats, response: Response, name: str) -> str:
    """Find the only unit in which nearly all values are X-rays that the instrument records."""
    lowest, highest = max(response.channel_lo.min(), _SOFTEST_XRAY), response.channel_hi.max()
    fitting = [
        unit
        for unit in ("kev", "ev")
        # Event lists reach somewhat beyond the last channel.
        if np.mean((values * _KEV[unit] >= lowest) & (values * _KEV[unit] <= 2 * highest)) >= _MOST
    ]
    like_channels = (values % 1 == 0).all() and values.max() <= response.channels.max()
    if len(fitting) != 1 or like_channels:
        raise InputError(
            f"{name}: values from {values.min():g} to {values.max():g} do not show whether they "
            f"are eV{', channels' if like_channels else ''} or keV. Give --energy-unit eV or keV."
        )
    return fitting[0]


def _spectrum(
    energies: PathLike | ArrayLike,
    name: str,
    unit: str | None,
    response: Response,
    may_be_empty: bool = False,
) -> tuple[Ints, str, list[Caution]]:
    if isinstance(energies, str | os.PathLike):
        listed = read_energy_list(energies)
    else:
        listed = _from_array(energies, name)
    if not len(listed.values):
        if not may_be_empty:
            raise InputError(f"{name}: holds no photon energies. Give one for each photon.")
        return np.zeros(len(response.channels), np.int64), _SPELLED[unit or "kev"], []
    if unit and listed.unit and unit != listed.unit:
        raise InputError(f"{name}: states another unit than --energy-unit. Correct one of them.")
    unit = unit or listed.unit or _evident_unit(listed.values, response, name)
    spelled = _SPELLED[unit]
    index = channels_of_energies(listed.values * _KEV[unit], response)
    lost = (index < 0) | (listed.values * _KEV[unit] < _SOFTEST_XRAY / 4)
    span = f"{response.channel_lo.min():.3g}-{response.channel_hi.max():.3g} keV"
    outside = f"{name}: {lost.sum()} of {len(lost)} energies, read as {spelled}, lie outside the"
    if lost.mean() > 0.5:
        raise InputError(f"{outside} instrument's range ({span}). Check the unit and the response.")
    warnings = list(listed.warnings)
    if lost.any():
        warnings.append(
            Caution(
                Flag.ENERGIES_DROPPED, f"{outside} instrument's range ({span}) and were left out."
            )
        )
    return np.bincount(index[~lost], minlength=len(response.channels)), spelled, warnings


def _name(energies: object, default: str) -> str:
    return os.fspath(energies) if isinstance(energies, str | os.PathLike) else default


def _background_lists(bkg: PathLike | Sequence[PathLike] | ArrayLike | None) -> list[Any]:
    """List the backgrounds. Several must be files, as a list of numbers is one's energies."""
    if bkg is None or (isinstance(bkg, str) and bkg.lower() == "none"):
        return []
    if isinstance(bkg, list | tuple) and any(isinstance(each, str | os.PathLike) for each in bkg):
        return background_files(bkg)
    return [bkg]


def read_energies(
    energies: PathLike | ArrayLike,
    *,
    rmf: PathLike,
    arf: PathLike | None = None,
    exposure: float,
    unit: str | None = None,
    bkg: PathLike | Sequence[PathLike] | ArrayLike | None = None,
    bkg_scale: float | Sequence[float] | None = None,
    allow_mismatch: bool = False,
) -> Observation:
    """Make an observation from measured photon energies: an array, or a text or CSV file.

    `exposure` is the live time in seconds. `unit` is "eV" or "keV"; it is needed only if neither
    the list nor its values tell. `bkg` lists the energies of a background region, of which
    `bkg_scale` times as many are expected in the source region. Several files, with a scale for
    each, are pooled.
    """
    name = _name(energies, "energies")
    exposure, bkg_scale = in_unit(exposure, "s", "exposure"), in_unit(bkg_scale, "", "bkg_scale")
    check_positive(exposure=exposure)
    lists = _background_lists(bkg)
    if bool(lists) == (bkg_scale is None):
        raise InputError(
            f"{name}: a background needs both its energies and its scale. Give --bkg and "
            "--bkg-scale (source area times exposure, over the background's)."
        )
    scales = scale_for_each(bkg_scale, len(lists))
    unit = str(unit).lower() if unit else None
    if unit not in (None, "ev", "kev"):
        raise InputError(f"--energy-unit: {unit!r} is not known. Give eV or keV.")
    instrument = instrument_for(Origin(name), rmf, arf, allow_mismatch)
    counts, spelled, warnings = _spectrum(
        energies, name, unit, instrument.response, may_be_empty=bool(lists)
    )
    inputs = {
        "energies": name,
        **instrument.inputs,
        "energy_unit": spelled,
        "exposure": float(exposure),
    }
    usable, cuts = channels_within_list(name, counts, instrument)
    warnings += cuts
    names, measured = [_name(each, "background energies") for each in lists], []
    for listed, bkg_name, scale in zip(lists, names, scales, strict=True):
        bkg_counts, _, more = _spectrum(listed, bkg_name, unit, instrument.response)
        usable, cuts = channels_within_list(
            bkg_name, bkg_counts, replace(instrument, usable=usable)
        )
        measured.append(Background(bkg_counts.astype(float), np.full(len(counts), scale, float)))
        warnings += more + cuts
    background = None
    if measured:
        background, doubts = pool(names, measured, usable)
        inputs |= {**numbered_inputs("bkg", names), "bkg_scale": float(background.scale[0])}
        warnings += doubts
    return replace(
        instrument,
        counts=counts,
        usable=usable,
        exposure=float(exposure),
        background=background,
        name=Path(name).name,
        inputs=inputs,
        warnings=(*instrument.warnings, *warnings),
    )
