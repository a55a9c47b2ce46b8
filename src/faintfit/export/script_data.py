"""The spectra that a script loads: the fit's own channels, and its background as a known one."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from faintfit.data.observation import Background, Observation
from faintfit.data.reading import read_instrument, read_spectrum
from faintfit.data.spectrum_writing import write_spectrum
from faintfit.errors import InputError
from faintfit.formats.names import FileName
from faintfit.results.records import FittedSpectrum, ObservationUsed

# A background from a region so many times larger has no error to speak of, and the W statistic
# is then Cash's. Its counts must still fit into 32 bits.
_ENLARGEMENT, _MOST_COUNTS = 1e6, 2e9


def as_fitted(used: ObservationUsed, fitted: FittedSpectrum) -> Observation:
    rmf, arf = used.origin.get("rmf"), used.origin.get("arf") or "none"
    if not rmf:
        raise InputError(f"{used.name}: its response is in no file, so no script can name it.")
    try:
        if spectrum := used.origin.get("spectrum"):
            whole = read_spectrum(spectrum, bkg="none", rmf=rmf, arf=arf, allow_mismatch=True)
        else:
            whole = read_instrument(rmf, arf, exposure=used.exposure, allow_mismatch=True)
    except InputError as error:
        raise InputError(
            f"{error} A script needs the fit's files where the fit found them."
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


def write_for_script(observation: Observation, path: Path) -> None:
    """The header names the user's own response, unless only faintfit would understand the name."""
    rmf, arf = (observation.inputs.get(key) for key in ("rmf", "arf"))
    names = [FileName.given(str(each)) for each in (rmf, arf) if each]
    if all(str(each) == str(each.path) and str(each.path.absolute()).isascii() for each in names):
        write_spectrum(observation, path, rmf=names[0].path, arf=names[1].path if arf else None)
    else:
        write_spectrum(observation, path)
