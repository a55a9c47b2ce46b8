"""Read a spectrum with its background and response into an `Observation`."""

import math
import os
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from faintfit.arrays import Floats, Mask
from faintfit.data.alignment import align
from faintfit.data.energy_filters import uncut_spectrum_channels
from faintfit.data.links import Links, find_links, response_directories
from faintfit.data.observation import Background, Observation
from faintfit.data.pile_up import pile_up_in_spectrum
from faintfit.data.pooling import background_files, numbered_inputs, pool
from faintfit.errors import InputError
from faintfit.files import PathLike
from faintfit.flags import Caution, Flag
from faintfit.formats.missions import (
    check_same_instrument,
    mismatch,
    setup_warnings,
)
from faintfit.formats.names import FileName, find_linked, means_none
from faintfit.formats.ogip.arf import read_arf
from faintfit.formats.ogip.response import Response, default_band, read_response, response_names
from faintfit.formats.ogip.response_cache import ResponseCache
from faintfit.formats.ogip.spectrum import (
    Spectrum,
    SpectrumTable,
    are_whole,
    open_spectrum,
    same_path,
)
from faintfit.formats.positions import field_position, source_position
from faintfit.units import in_unit

__all__ = ["ResponseCache", "as_observation", "linked_files", "read_instrument", "read_spectrum"]

DEFAULT_EXPOSURE = 10_000.0


def _require_poisson(source: Spectrum) -> None:
    if not source.good.any():
        raise InputError(
            f"{source.name}: every channel has bad QUALITY (-1, 1 or 5). Reset the flags, or "
            "extract the spectrum again."
        )
    if not are_whole(source.counts[source.good]):
        what = "RATE times EXPOSURE" if source.from_rate else "COUNTS"
        raise InputError(
            f"{source.name}: {what} is not whole counts, so the spectrum was corrected or "
            "background-subtracted and is not Poisson data. Give the spectrum as extracted, "
            "in counts."
        )


def _positive(spectrum: Spectrum, key: str, scale: Floats, warnings: list[Caution]) -> Floats:
    """Return a scale with NaN in the channels where it cannot be used."""
    valid = (scale > 1e-30) & (scale < 1e30)
    if not valid.any():
        raise InputError(
            f"{spectrum.name}: {key} is {scale[0]:g}, but must be above zero. Correct it, or "
            "extract the spectrum again."
        )
    if lost := np.count_nonzero(spectrum.good & ~valid):
        warnings.append(
            Caution(
                Flag.CHANNELS_DROPPED,
                f"{spectrum.name}: {lost} channels with no positive {key} are left out.",
            )
        )
    return np.where(valid, scale, np.nan)


def _collecting_power(spectrum: Spectrum, warnings: list[Caution]) -> Floats:
    """Return the product of EXPOSURE, BACKSCAL and AREASCAL."""
    power = spectrum.exposure * _positive(spectrum, "AREASCAL", spectrum.area_scale, warnings)
    if spectrum.region_scale is None:
        warnings.append(
            Caution(
                Flag.BACKGROUND_SCALE,
                f"{spectrum.name}: has no BACKSCAL; 1 was used to scale the background.",
            )
        )
        return power
    return power * _positive(spectrum, "BACKSCAL", spectrum.region_scale, warnings)


def _check_not_swapped(source: SpectrumTable, other: SpectrumTable, allowed: bool) -> list[Caution]:
    text = other.link("BACKFILE")
    found = find_linked(other.name.path, "BACKFILE", text) if text else None
    names_source = found and same_path(found[0], source.name)
    if (source.kind, other.kind) == ("BKG", "TOTAL") or (
        names_source and not same_path(other.name, source.name)
    ):
        cause = f"{source.name}: is the background of {other.name}, so the two seem to be swapped"
        return [mismatch(cause, "Exchange them", allowed)]
    return []


def _check_region_scales(source: Spectrum, other: Spectrum, allowed: bool) -> list[Caution]:
    """Catch a BACKSCAL that was never filled in, which leaves it at 1."""
    ours, theirs = (
        1.0 if scale is None else float(scale[(scale > 0) & np.isfinite(scale)].mean())
        for scale in (source.region_scale, other.region_scale)
    )
    if 1.0 in (ours, theirs) and not 1e-4 < ours / theirs < 1e4:
        cause = (
            f"{source.name}: has BACKSCAL = {ours:g} and {other.name} has {theirs:g}, "
            "so one of them was never set"
        )
        return [mismatch(cause, "Set it to the area of the region", allowed)]
    if source.origin.is_one_dimensional and max(ours, theirs) < 1 and abs(ours / theirs - 1) > 0.01:
        return [
            Caution(
                Flag.BACKGROUND_SCALE,
                f"{source.name}: is in Windowed Timing mode, where a region collects by its "
                f"length, but BACKSCAL looks like an area ({ours:g}, and {theirs:g} in the "
                "background). Unless the regions are boxes of one height, set both to their "
                "lengths.",
            )
        ]
    if ours == theirs == 1 and source.channel_width:
        return [
            Caution(
                Flag.BACKGROUND_SCALE,
                f"{source.name}: BACKSCAL is 1 here and in the background. Unless the two regions "
                "are equal, run the SAS task backscale on both.",
            )
        ]
    if theirs == 1 and ours < 0.01:
        return [
            Caution(
                Flag.BACKGROUND_SCALE,
                f"{other.name}: BACKSCAL is 1, against the source's {ours:g}. Check that it is "
                "set.",
            )
        ]
    if ours > 3 * theirs:
        return [
            Caution(
                Flag.BACKGROUND_SCALE,
                f"{source.name}: its region is {ours / theirs:.3g} times that of {other.name}. "
                "Check that source and background are not swapped.",
            )
        ]
    return []


def _background(
    spectrum: Spectrum,
    source_power: Floats,
    power: Floats,
    usable: Mask,
    response: Response,
    allow_mismatch: bool,
    warnings: list[Caution],
) -> tuple[Background, Mask]:
    """Put the background on the response's channels, and find those that are still usable."""
    alignment = align(spectrum, response, allow_mismatch)
    uncut, unapplied = uncut_spectrum_channels(spectrum, alignment, response)
    warnings += [*spectrum.warnings, *alignment.warnings, *unapplied]
    usable = usable & uncut
    scale = source_power / alignment.place(power, np.nan)
    present = alignment.place(spectrum.present)
    if lost := np.count_nonzero(usable & ~present):
        warnings.append(
            Caution(
                Flag.CHANNELS_DROPPED,
                f"{spectrum.name}: has no value in {lost} channels, which are left out.",
            )
        )
    usable = usable & present & np.isfinite(scale)
    if not usable.any():
        raise InputError(
            f"{spectrum.name}: shares no usable channel with the source. "
            "Give the background that was extracted with it."
        )
    if flagged := np.count_nonzero(usable & ~alignment.place(spectrum.good)):
        warnings.append(
            Caution(
                Flag.BACKGROUND_QUALITY,
                f"{spectrum.name}: {flagged} channels have bad QUALITY only in the background. "
                "They are used; flag them in the source to leave them out.",
            )
        )
    counts = alignment.place(spectrum.counts)
    known = not are_whole(counts[usable])
    if known:
        warnings.append(
            Caution(
                Flag.BACKGROUND_MODEL,
                f"{spectrum.name}: is not whole counts, so it is taken as a known model of the "
                "background: it is not smoothed, and has no error of its own.",
            )
        )
    scale = np.where(np.isfinite(scale), scale, np.median(scale[usable]))
    return Background(counts if known else np.rint(counts), scale, known), usable


def _if_empty(name: str, background: Background, usable: Mask) -> list[Caution]:
    if background.counts[usable].any():
        return []
    return [Caution(Flag.EMPTY_BACKGROUND, f"{name}: has no counts, so the background is zero.")]


def _ignored_features(table: SpectrumTable) -> list[Caution]:
    warnings = []
    if (correction := table.link("CORRFILE")) and table.table.header.get("CORRSCAL") != 0:
        warnings.append(
            Caution(
                Flag.KEYWORD_IGNORED,
                f"{table.name}: its correction file {correction!r} is not applied.",
            )
        )
    systematic = table.values("SYS_ERR")
    if systematic is not None and (systematic > 0).any():
        warnings.append(
            Caution(
                Flag.KEYWORD_IGNORED,
                f"{table.name}: SYS_ERR has no place in a Poisson fit, and is ignored.",
            )
        )
    return warnings


def _background_spectra(
    table: SpectrumTable, names: Sequence[FileName], allow_mismatch: bool, warnings: list[Caution]
) -> list[Spectrum]:
    others = [open_spectrum(name, background_of=table) for name in names]
    spectra = []
    for other in others:
        warnings += _check_not_swapped(table, other, allow_mismatch)
        spectra.append(other.read())
        warnings += [*_ignored_features(other), *other.unused_spectra()]
    warnings += table.unused_spectra(others[0] if others else None)
    return spectra


def _links(
    table: SpectrumTable,
    bkg: PathLike | Sequence[PathLike] | None,
    rmf: PathLike | None,
    arf: PathLike | None,
    directories: Sequence[Path] = (),
) -> tuple[Links, list[FileName]]:
    """Find the files that go with a spectrum, and all of its backgrounds."""
    given = background_files(bkg)
    links = find_links(table, given[0] if given else None, rmf, arf, directories)
    return links, [links.bkg, *map(FileName.given, given[1:])] if links.bkg else []


def read_spectrum(
    path: PathLike,
    *,
    bkg: PathLike | Sequence[PathLike] | None = None,
    rmf: PathLike | None = None,
    arf: PathLike | None = None,
    allow_mismatch: bool = False,
    responses: ResponseCache | None = None,
    response_dir: PathLike | Sequence[PathLike] = (),
) -> Observation:
    """Read an OGIP spectrum, with the background and response that its header names.

    `bkg`, `rmf` and `arf` replace the names in the header; "none" does without a background or
    an ARF, and a list of backgrounds is pooled. `name{3}` is the third row of a type II file, and
    `name[2]` an extension. Files that seem not to belong together are refused, unless
    `allow_mismatch`. Pass one `ResponseCache` as `responses` to read many spectra that share
    response files. An RMF or ARF that is not where the header says is sought in `response_dir`,
    one directory or several.

    >>> files = faintfit.write_spectrum(faintfit.example_spectrum(), "source.pha")
    >>> observation = faintfit.read_spectrum("source.pha")
    >>> observation.instrument, observation.inputs["bkg"]
    ('EPN', 'source_bkg.pha')
    """
    table = open_spectrum(FileName.given(path))
    source = table.read()
    _require_poisson(source)
    links, bkg_names = _links(table, bkg, rmf, arf, response_directories(response_dir))
    read = read_response if responses is None else responses.read
    no_arf = None if arf is None else "none"
    response = read(links.rmf, links.arf or no_arf, allow_mismatch=allow_mismatch)
    alignment = align(source, response, allow_mismatch)
    uncut, unapplied = uncut_spectrum_channels(source, alignment, response)
    warnings = [*links.warnings, *response.warnings, *alignment.warnings]
    warnings += [*source.warnings, *unapplied]
    warnings += _ignored_features(table)
    if table.kind == "BKG":
        text = f"{table.name}: is marked as a background, but is fitted as the source."
        warnings.append(Caution(Flag.BACKGROUND_AS_SOURCE, text))
    for origin in response.origins:
        warnings += setup_warnings(source.origin, origin)
    area_scale = alignment.place(_positive(source, "AREASCAL", source.area_scale, warnings), np.nan)
    usable = alignment.place(source.good) & np.isfinite(area_scale) & uncut
    if not usable.any():
        raise InputError(
            f"{source.name}: has no good channel that {links.rmf} covers. Check QUALITY, "
            "AREASCAL and its filters on energy, and that the response was made for this spectrum."
        )

    others = _background_spectra(table, bkg_names, allow_mismatch, warnings)
    if not others and not background_files(bkg) and (strips := table.side_background()):
        others = [strips]
    names, measured = [other.name for other in others], []
    for other in others:
        warnings += check_same_instrument(source.origin, other.origin, allow_mismatch)
        ours = alignment.place(_collecting_power(source, warnings), np.nan)
        theirs = _collecting_power(other, warnings)
        warnings += _check_region_scales(source, other, allow_mismatch)
        one, usable = _background(other, ours, theirs, usable, response, allow_mismatch, warnings)
        measured.append(one)
    counts = alignment.place(np.rint(source.counts).astype(np.int64))
    background, net = None, float(counts[usable].sum())
    if measured:
        background, doubts = pool(names, measured, usable)
        warnings += [*doubts, *_if_empty(" and ".join(names), background, usable)]
        net -= background.counts[usable] @ background.scale[usable]
    warnings += pile_up_in_spectrum(table, net / source.exposure)

    telescope = source.origin.telescope or response.telescope
    instrument = source.origin.instrument or response.instrument
    return Observation(
        counts=counts,
        response=response,
        exposure=source.exposure,
        area_scale=np.where(np.isfinite(area_scale), area_scale, 1.0),
        usable=usable,
        default_band=default_band(telescope, instrument, response),
        background=background,
        name=str(replace(table.name, path=Path(table.name.path.name))),
        telescope=telescope,
        instrument=instrument,
        inputs={
            "spectrum": source.name,
            **numbered_inputs("bkg", names or [None]),
            "rmf": str(links.rmf),
            "arf": str(links.arf) if links.arf else None,
            **({"simulated": True} if table.table.header.get("SIMULATD") is True else {}),
        },
        warnings=tuple(dict.fromkeys(warnings)),
        position=source_position(table.table),
        pointing=field_position(table.table),
        region_size=table.region_size(),
    )


def as_observation(given: object, what: str) -> Observation:
    """Return an observation as it is, or read the spectrum that a file's name gives."""
    if isinstance(given, Observation):
        return given
    if isinstance(given, str | os.PathLike):
        return read_spectrum(given)
    raise InputError(
        f"{what}: {given!r:.60} is no observation. Give the name of a spectrum's file, or what "
        "read_spectrum or read_events returns."
    )


def linked_files(
    path: PathLike,
    *,
    bkg: PathLike | Sequence[PathLike] | None = None,
    rmf: PathLike | None = None,
    arf: PathLike | None = None,
) -> tuple[Path, ...]:
    """List the files that `read_spectrum` would read: spectrum, backgrounds, RMF and ARF.

    Only the spectrum is opened. The paths are absolute, without `{row}` or `[extension]`.
    """
    table = open_spectrum(FileName.given(path))
    links, bkg_names = _links(table, bkg, rmf, arf)
    names = (table.name, *bkg_names, links.rmf, links.arf)
    return tuple(dict.fromkeys(name.path.resolve() for name in names if name))


def read_instrument(
    rmf: PathLike,
    arf: PathLike | None = None,
    bkg: PathLike | None = None,
    exposure: float | None = None,
    *,
    allow_mismatch: bool = False,
) -> Observation:
    """Read a response and a background, with no source counts, to simulate from.

    The exposure, in seconds, defaults to the background's, then the ARF's, then 10 ks. The source
    region is taken to be the background's, so the scale is 1 at the background's own exposure.
    """
    exposure = in_unit(exposure, "s", "exposure")
    if exposure is not None and not (math.isfinite(exposure) and exposure > 0):
        raise InputError(f"--exposure {exposure:g}: must be above zero. Give it in seconds.")
    rmf_name, arf_name = response_names(rmf, arf)
    response = read_response(rmf, arf, allow_mismatch=allow_mismatch)
    size, warnings = len(response.channels), list(response.warnings)
    usable, background, other = np.ones(size, bool), None, None
    if bkg is not None and not means_none(bkg):
        table = open_spectrum(FileName.given(bkg))
        if table.name.extension is None and (embedded := table.embedded_background()):
            table = open_spectrum(embedded, background_of=table)
        other = table.read()
        warnings += table.unused_spectra()
        exposure = exposure or other.exposure
        usable = align(other, response, allow_mismatch).place(other.good)
        ours, theirs = np.full(size, exposure), np.full(len(other.counts), other.exposure)
        background, usable = _background(
            other, ours, theirs, usable, response, allow_mismatch, warnings
        )
        warnings += _if_empty(other.name, background, usable)
    if exposure is None and arf_name:
        exposure = read_arf(arf_name).exposure
    return Observation(
        counts=np.zeros(size, np.int64),
        response=response,
        exposure=float(exposure or DEFAULT_EXPOSURE),
        area_scale=np.ones(size),
        usable=usable,
        default_band=default_band(response.telescope, response.instrument, response),
        background=background,
        name=rmf_name.path.name,
        telescope=response.telescope,
        instrument=response.instrument,
        inputs={
            "bkg": other.name if other else None,
            "rmf": str(rmf_name),
            "arf": str(arf_name) if arf_name else None,
        },
        warnings=tuple(dict.fromkeys(warnings)),
    )
