"""A result's light curves as a table of rates and fluxes."""

import csv
import io
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from faintfit.errors import InputError
from faintfit.export.signature import check_signed
from faintfit.files import PathLike, atomic_path, check_writable, not_ours, opening, write_text
from faintfit.formats.ogip.replacing import SIGNATURE
from faintfit.results.findings import Findings
from faintfit.stats.counting import significance, upper_limit
from faintfit.stats.net_counts import BandCounts, net_interval

if TYPE_CHECKING:
    from astropy.table import Table

_ENDINGS = (".csv", ".ecsv", ".fits")
_LEAST_SIGMA, _LEAST_LIMIT_LEVEL = 3.0, 0.9


class _Row(NamedTuple):
    observation: int
    start: float
    stop: float
    exposure: float
    counts: int
    background_counts: float
    significance: float
    net_rate: float
    net_rate_lo: float
    net_rate_hi: float
    flux: float
    flux_lo: float
    flux_hi: float
    flux_limit: float


_UNITS = {"s": "start stop exposure", "count": "counts background_counts"}
_UNITS |= {"count/s": "net_rate net_rate_lo net_rate_hi"}
_UNITS |= {"erg/(cm2 s)": "flux flux_lo flux_hi flux_limit"}


def _rows(result: Findings) -> Iterator[_Row]:
    level, systematic = result.settings["level"], result.settings.get("bkg_systematic", 0.0)
    has_background = result.significance is not None
    for number, curve in enumerate(result.light_curves, 1):
        columns = curve.start, curve.stop, curve.exposure, curve.flux_per_rate
        tallies = map(BandCounts, curve.counts, curve.background, curve.background_scale)
        for start, stop, seconds, per_rate, tally in zip(*columns, tallies, strict=True):
            counted = tally.counts, tally.background, tally.scale
            net, (low, high) = (
                max(tally.counts - tally.background, 0.0),
                net_interval(tally, systematic, level),
            )
            rates = np.array([net, min(low, net), max(high, net)]) / seconds
            sigma = significance(*counted, systematic)[1] if has_background else np.nan
            limit = np.nan
            if sigma < _LEAST_SIGMA or not tally.counts:
                limit = upper_limit(*counted, max(level, _LEAST_LIMIT_LEVEL), systematic) / seconds
            times = curve.time_zero + start, curve.time_zero + stop, seconds
            fluxes = (*(rates * per_rate), limit * per_rate)
            yield _Row(number, *times, tally.counts, tally.background, sigma, *rates, *fluxes)


def light_curve_table(result: Findings) -> "Table":
    """Make a row for each bin. `flux_limit` is masked unless the bin is below 3σ or empty."""
    from astropy.table import Table

    if not result.light_curves:
        raise InputError("light curve: the fit has no photons with times. Fit an event list.")
    table = Table(rows=list(_rows(result)), names=_Row._fields, meta={"creator": SIGNATURE})
    for name in ("significance", "flux_limit"):
        table[name] = np.ma.masked_invalid(np.array(table[name]))
    for unit, names in _UNITS.items():
        for name in names.split():
            table[name].unit = unit
    table.meta |= {
        "level": result.settings["level"],
        "fluxband": list(result.settings["flux_band"]),
    }
    return table


def check_light_curve_path(path: PathLike) -> None:
    """Refuse a name of another format, or one that holds anything but a light curve of ours."""
    ending = Path(path).suffix.lower()
    if ending not in _ENDINGS:
        raise InputError(f"{path}: its ending names no format. Use {', '.join(_ENDINGS)}.")
    check_writable(path)
    first = opening(path)
    if ending == ".ecsv":
        check_signed(path)
    # FITS has the mark in its first header, and CSV has no place for one but its headings.
    marks = {".csv": ",".join(_Row._fields), ".ecsv": "observation", ".fits": "light curve"}
    if first and marks[ending].encode() not in first:
        raise not_ours(path)


def write_light_curve(table: "Table", path: PathLike) -> None:
    check_light_curve_path(path)
    table, ending = table.copy(), Path(path).suffix.lower()
    if ending == ".csv":
        text = io.StringIO()
        rows = zip(*(column.tolist() for column in table.itercols()), strict=True)
        csv.writer(text, lineterminator="\n").writerows([table.colnames, *rows])
        write_text(path, text.getvalue())
        return
    with atomic_path(path) as scratch:
        if ending == ".ecsv":
            table.columns[0].description = SIGNATURE  # so that it stands near the top
            table.write(scratch, format="ascii.ecsv", overwrite=True)
        else:
            from astropy.io import fits

            primary = fits.PrimaryHDU(header=fits.Header({"CONTENT": f"{SIGNATURE}: light curve"}))
            fits.HDUList([primary, fits.table_to_hdu(table)]).writeto(scratch, overwrite=True)
