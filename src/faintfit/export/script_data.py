"""The spectra that a script loads: the fit's own channels, and its background as a known one."""

import os
import re
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from itertools import count
from pathlib import Path
from typing import Any

import numpy as np

from faintfit.data.observation import Background, Observation
from faintfit.data.reading import read_instrument, read_spectrum
from faintfit.data.spectrum_writing import spectrum_files
from faintfit.errors import InputError
from faintfit.files import same_file
from faintfit.formats.names import FileName
from faintfit.formats.ogip.replacing import files_used_by
from faintfit.formats.ogip.writing import pending_contents
from faintfit.results.findings import Findings
from faintfit.results.records import FittedSpectrum, ObservationUsed

# A background from a region so many times larger has no error to speak of, and the W statistic
# is then Cash's. Its counts must still fit into 32 bits.
_ENLARGEMENT, _MOST_COUNTS = 1e6, 2e9


def as_fitted(used: ObservationUsed, fitted: FittedSpectrum) -> Observation:
    rmf, arf = used.origin.get("rmf"), used.origin.get("arf") or "none"
    if not rmf:
        raise InputError(f"{used.name}: its response is in no file, so no script can name it.")
    if "psf" in used.origin:
        raise InputError(
            f"{used.name}: was fitted with a PSF, which no script can repeat. Fit it with regions "
            "of your own, or write its aperture's spectrum with faintfit.write_spectrum."
        )
    try:
        if spectrum := used.origin.get("spectrum"):
            whole = read_spectrum(spectrum, bkg="none", rmf=rmf, arf=arf, allow_mismatch=True)
        else:
            whole = read_instrument(rmf, arf, exposure=used.exposure, allow_mismatch=True)
    except InputError as error:
        raise InputError(
            f"{error.with_flags} A script needs the fit's files where the fit found them."
        ) from None
    centres = (whole.response.channel_lo + whole.response.channel_hi) / 2
    wanted, order = np.add(fitted.energy_lo, fitted.energy_hi) / 2, np.argsort(centres)
    places = np.interp(wanted, centres[order], np.arange(len(centres)))
    channels = order[np.rint(places).astype(int)]
    same_counts = not spectrum or np.array_equal(whole.counts[channels], fitted.counts)
    if not (same_counts and np.allclose(centres[channels], wanted, rtol=1e-4)):
        raise InputError(f"{spectrum or rmf}: has changed since the fit. Fit it again.")
    counts, background, usable = (np.zeros(len(centres), kind) for kind in (int, float, bool))
    counts[channels], background[channels], usable[channels] = (
        fitted.counts,
        fitted.background,
        True,
    )
    factor = min(_ENLARGEMENT, _MOST_COUNTS / max(background.max(), 1.0))
    known = Background(np.rint(background * factor), np.full(len(centres), 1 / factor))
    inputs = {**whole.inputs, "simulated": bool(used.origin.get("simulated"))}
    return replace(whole, counts=counts, usable=usable, background=known, inputs=inputs)


def _files(observation: Observation, path: Path) -> dict[Path, list[Any]]:
    """The files of one spectrum. They name the user's response, unless only faintfit could."""
    rmf, arf = (observation.inputs.get(key) for key in ("rmf", "arf"))
    names = [FileName.given(str(each)) for each in (rmf, arf) if each]
    if all(str(each) == str(each.path) and str(each.path.absolute()).isascii() for each in names):
        return spectrum_files(observation, path, names[0].path, names[1].path if arf else None)
    return spectrum_files(observation, path, None, None)


def _stems(script: Path) -> Iterator[str]:
    stem = re.sub(r"[^A-Za-z0-9_.+]", "_", script.stem)  # XSPEC reads its scripts as Tcl
    yield stem
    yield from (f"{stem}_v{number}" for number in count(2))


def script_data(result: Findings, script: Path) -> tuple[list[str], dict[Path, bytes]]:
    """The names of the spectra that a script loads, and the contents of every file that it needs.

    They take the first names that are free, or that this very script had before and alone.
    """
    if result.stack:
        raise InputError(f"{script}: was not written, as a stack's summed response is in no file.")
    observations = list(map(as_fitted, result.inputs.observations, result.spectra))
    origins = (name for each in result.inputs.observations for name in each.origin.values())
    inputs = [FileName.given(name).path for name in origins if isinstance(name, str) and name]
    spectra_before = files_used_by(script)
    before = {*spectra_before, *(it for each in spectra_before for it in files_used_by(each))}
    reusable = {path for path in before if not any(same_file(path, each) for each in inputs)}
    for stem in _stems(script):
        names = [f"{stem}_{number}.pha" for number in range(1, len(observations) + 1)]
        files: dict[Path, list[Any]] = {}
        for observation, name in zip(observations, names, strict=True):
            files |= _files(observation, script.with_name(name))
        in_the_way = {path for path in files if os.path.lexists(path)}
        if not in_the_way:
            break
        if in_the_way <= reusable:
            with suppress(InputError):
                return names, pending_contents(files, script)
    return names, pending_contents(files, script)
