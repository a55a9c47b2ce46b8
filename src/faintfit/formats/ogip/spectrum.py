"""OGIP spectra (PHA), of type I or II."""

import re
from dataclasses import dataclass, replace

import numpy as np

from faintfit.arrays import Floats, Ints, Mask
from faintfit.errors import InputError
from faintfit.flags import Caution, Flag
from faintfit.formats.fits.header import inconsistent
from faintfit.formats.fits.opening import read_tables, wrong_kind
from faintfit.formats.fits.table import FitsTable
from faintfit.formats.missions import Origin
from faintfit.formats.names import FileName, means_none, several_tables
from faintfit.formats.ogip.grids import MAX_CHANNELS, check_limit, whole_numbers
from faintfit.formats.subspace import EnergyFilter, energy_filters

BAD_QUALITY = (-1, 1, 5)
GOOD_QUALITY = (0, 2)  # grouping tools put 2 on valid data
MAX_COUNTS_IN_CHANNEL = 1e12


def are_whole(counts: Floats) -> bool:
    """Whether these are whole counts, allowing for a rate and exposure rounded to five digits.

    The allowance is relative, so that a faint model is not mistaken for zeros.
    """
    return bool((abs(counts - np.rint(counts)) <= np.minimum(1e-6 + 1e-4 * counts, 0.1)).all())


@dataclass(frozen=True, eq=False)
class Spectrum:
    """One spectrum as its file has it. Every array has one entry for each of `channels`."""

    name: str
    origin: Origin
    channels: Ints | None  # None if the file does not number them
    counts: Floats  # 0 where not `present`
    present: Mask  # false where a channel of bad quality holds no sensible value
    good: Mask
    exposure: float
    region_scale: Floats | None  # BACKSCAL
    area_scale: Floats  # AREASCAL
    from_rate: bool
    detector_channels: int | None  # DETCHANS
    channel_width: float | None  # XMM's SPECDELT, in eV
    energy_filters: list[EnergyFilter]
    warnings: tuple[Caution, ...]


@dataclass(frozen=True, eq=False)
class SpectrumTable:
    """Where a spectrum lies in its file. Nothing but headers is read until `read`."""

    name: FileName
    table: FitsTable
    row: int | None  # for type II
    others: tuple[FitsTable, ...]  # the file's other tables

    @property
    def kind(self) -> str:
        """The HDUCLAS2: TOTAL, BKG, NET or "". It is a hint, as many backgrounds say TOTAL."""
        return _kind(self.table)

    def link(self, keyword: str) -> str | None:
        """The file that BACKFILE, RESPFILE, ANCRFILE or CORRFILE names."""
        if self.table.has(keyword) and self.table.rows:
            text = self.table.text(keyword, self.row or 0)
        else:
            text = self.table.header.text(keyword)
        return None if means_none(text) else text

    def embedded_background(self) -> FileName | None:
        """Another extension of this file that is marked as a background."""
        for table in self.others:
            if _kind(table) == "BKG" and _is_spectrum(table):
                return FileName(self.name.path, str(table.index))
        return None

    def values(self, key: str) -> Floats | None:
        """A column, or else a keyword: one number, or one for each channel."""
        if self.table.has(key):
            return self.table.scalars(key) if self.row is None else self.table.cell(key, self.row)
        number = self.table.header.number(key)
        return None if number is None else np.array([number])

    def region_size(self) -> float | None:
        """The mean BACKSCAL; None if it was never set, which leaves it at 1."""
        scales = self.values("BACKSCAL")
        if scales is None or not (valid := scales[(scales > 0) & (scales < 1e30)]).size:
            return None
        return None if (valid == 1).all() else float(valid.mean())

    def _per_channel(self, key: str, size: int) -> Floats | None:
        values = self.values(key)
        if values is not None and len(values) not in (1, size):
            raise inconsistent(
                str(self.name), f"{key} has {len(values)} values for {size} channels"
            )
        return None if values is None else values * np.ones(size)

    def _exposure(self) -> float:
        values = self.values("EXPOSURE")
        if values is None or not len(values):
            raise InputError(
                f"{self.name}: has no EXPOSURE. Add that keyword, with the live time in seconds."
            )
        if not 1e-30 < values[0] < 1e30:
            raise InputError(
                f"{self.name}: the exposure is {values[0]:g} s. Check the good time intervals, "
                "and extract the spectrum again."
            )
        if (values != values[0]).any():
            raise InputError(
                f"{self.name}: EXPOSURE differs between channels. Give one exposure, and put the "
                "differences into AREASCAL."
            )
        return float(values[0])

    def _channels(self, size: int) -> Ints | None:
        if not self.table.has("CHANNEL"):
            return None
        numbers = self.values("CHANNEL")
        assert numbers is not None
        channels = whole_numbers(str(self.name), "CHANNEL", numbers)
        if len(channels) != size or (np.diff(np.sort(channels)) == 0).any():
            raise inconsistent(str(self.name), "CHANNEL does not number each value once")
        return channels

    def unused_spectra(self, background: "SpectrumTable | None" = None) -> tuple[Caution, ...]:
        """A warning if the file holds others like this one, and its name chose none."""
        if self.name.extension is not None:
            return ()
        others = (t for t in self.others if not (background and t is background.table))
        alike = [table for table in others if _kind(table) == self.kind and _is_spectrum(table)]
        return several_tables([self.table, *alike], "spectra")

    def read(self, column: str | None = None) -> Spectrum:
        """The spectrum, from COUNTS or RATE unless another column of counts is named."""
        name, table = str(self.name), self.table
        if self.kind == "NET":
            raise InputError(
                f"{name}: is background-subtracted (HDUCLAS2 = NET), so it is not Poisson counts. "
                "Give the total spectrum, and the background with --bkg."
            )
        column = column or _data_column(table)
        if re.search(r"\b([km]?ev\b|cm|arc|sr|angstrom)", table.unit(column).lower()):
            raise InputError(
                f"{name}: {column} is in {table.unit(column)!r}, a density and not what was "
                "counted in each channel. Give the spectrum as extracted, in counts."
            )
        for key in (column, "EXPOSURE"):
            if table.has(key) and re.search(r"\b([km]s|min|hr?|d|day)\b", table.unit(key).lower()):
                raise InputError(f"{name}: {key} is in {table.unit(key)!r}. Convert it to seconds.")
        size = table.rows if self.row is None else int(table.lengths(column)[self.row])
        check_limit(name, size, MAX_CHANNELS, "channels")
        if not size:
            raise InputError(f"{name}: the spectrum has no channels. Extract it again.")
        exposure, channels = self._exposure(), self._channels(size)
        counts = self._per_channel(column, size)
        assert counts is not None
        with np.errstate(all="ignore"):
            counts *= exposure if column == "RATE" else 1
        quality = self._per_channel("QUALITY", size)
        good = np.ones(size, bool) if quality is None else ~np.isin(quality, BAD_QUALITY)
        present = (counts >= 0) & (counts <= MAX_COUNTS_IN_CHANNEL)
        if (wrong := np.flatnonzero(good & ~present)).size:
            where = f"row {wrong[0] + 1}" if channels is None else f"channel {channels[wrong[0]]}"
            raise _impossible_counts(name, column, where, counts[wrong[0]])
        area_scale = self._per_channel("AREASCAL", size)
        origin = Origin.of(table)
        return Spectrum(
            name=name,
            origin=replace(origin, file=name),
            channels=channels,
            counts=np.where(present, counts, 0),
            present=present,
            good=good,
            exposure=exposure,
            region_scale=self._per_channel("BACKSCAL", size),
            area_scale=np.ones(size) if area_scale is None else area_scale,
            from_rate=column == "RATE",
            detector_channels=table.header.integer("DETCHANS"),
            channel_width=table.header.number("SPECDELT") if origin.telescope == "XMM" else None,
            energy_filters=energy_filters(table.header),
            warnings=_unknown_quality(name, quality),
        )

    def side_background(self) -> Spectrum | None:
        """The strips on both sides of a Chandra grating spectrum, as one background."""
        sides = {"BACKGROUND_UP": "BACKSCUP", "BACKGROUND_DOWN": "BACKSCDN"}
        strips = []
        for column, key in sides.items():
            if not self.table.has(column):
                continue
            strip = self.read(column)
            scale = self._per_channel(key, len(strip.counts))
            if scale is None:
                raise InputError(
                    f"{self.name}: has {column} but not its scale {key}. "
                    "Give a background with --bkg, or --bkg none."
                )
            strips.append((column, strip, scale))
        if not strips:
            return None
        columns, spectra, scales = zip(*strips, strict=True)
        return replace(
            spectra[0],
            name=f"{self.name} ({' + '.join(columns)})",
            counts=np.sum([strip.counts for strip in spectra], axis=0),
            region_scale=np.sum(scales, axis=0),
        )


def _impossible_counts(name: str, column: str, where: str, value: float) -> InputError:
    if -np.inf < value < 0:
        return InputError(
            f"{name}: {column} is negative in {where}, as in a background-subtracted spectrum, so "
            "it is not Poisson counts. Give the total spectrum, and the background with --bkg."
        )
    what = "NaN" if np.isnan(value) else "infinite or impossibly large"
    return InputError(
        f"{name}: {column} is {what} in {where}. Extract the spectrum again, or set that "
        "channel's QUALITY to 5."
    )


def _unknown_quality(name: str, quality: Floats | None) -> tuple[Caution, ...]:
    if quality is None or not (odd := quality[~np.isin(quality, BAD_QUALITY + GOOD_QUALITY)]).size:
        return ()
    text = (
        f"{name}: {len(odd)} channels have a QUALITY with no standard meaning, such as {odd[0]:g}. "
        "They are used; set it to 5 to leave them out."
    )
    return (Caution(Flag.QUALITY_UNKNOWN, text),)


def _kind(table: FitsTable) -> str:
    return table.header.text("HDUCLAS2").upper()


def _data_column(table: FitsTable) -> str:
    return "COUNTS" if table.has("COUNTS") else "RATE"


def _is_spectrum(table: FitsTable) -> bool:
    named = "SPECTRUM" in (table.header.text(key).upper() for key in ("EXTNAME", "HDUCLAS1"))
    return table.has(_data_column(table)) and (named or table.has("CHANNEL"))


def open_spectrum(name: FileName, background_of: SpectrumTable | None = None) -> SpectrumTable:
    """Find the source spectrum in a file or, given its source, the background."""
    source = background_of
    same_file = source is not None and same_path(name, source.name)
    tables = [source.table, *source.others] if source and same_file else read_tables(name.path)
    picked = name.pick(tables)
    as_background = source is not None
    # Sorted before the test, so that the columns of the many GTI tables are never parsed.
    ranked = sorted(picked, key=lambda table: (_kind(table) == "BKG") != as_background)
    spectra = filter(_is_spectrum, ranked)
    table = next(spectra, None)
    if table is None:
        raise wrong_kind(str(name), picked, "a spectrum")
    if source and table is source.table and name.row is None:
        table = next(spectra, table)

    row = None
    if table.is_vector(_data_column(table)):
        if name.row is None and source and source.row is not None:
            paired = table.rows == source.table.rows > 1
            name = replace(name, row=source.row + 1) if paired else name
        row = name.pick_row(table, "spectra")
    elif name.row not in (None, 1):
        raise InputError(f"{name}: holds one spectrum, not rows of them. Leave out the {{row}}.")
    if source and table is source.table and row == source.row:
        raise InputError(
            f"{name}: the background is the source spectrum itself. "
            "Give the real background with --bkg, or --bkg none."
        )
    if source and same_file and table is not source.table:
        name = replace(name, extension=str(table.index))
    return SpectrumTable(name, table, row, tuple(other for other in tables if other is not table))


def same_path(first: FileName, second: FileName) -> bool:
    try:
        return first.path.samefile(second.path)
    except (OSError, ValueError):
        return False
