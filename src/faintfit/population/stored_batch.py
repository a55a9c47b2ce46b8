"""A finished batch, as a population reads it: its table's rows, and each row's posterior."""

import json
import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from faintfit.arrays import Floats
from faintfit.catalog.store import batch_folder
from faintfit.catalog.store.ownership import file_digest
from faintfit.catalog.store.stores import load_compact
from faintfit.catalog.tables import FORMATS, Column, Row, from_ascii
from faintfit.errors import InputError
from faintfit.formats.fits.opening import open_fits
from faintfit.results.records import Following, SampledParameter

_ROWS_AT_ONCE = 500
_STRUCTURE = ("XTENSION", "BITPIX", "NAXIS", "PCOUNT", "GCOUNT", "EXTNAME", "T")
_AGAIN = "Run the batch's command again"


@dataclass(frozen=True, eq=False)
class StoredPosterior:
    samples: Mapping[str, Floats]
    parameters: Mapping[str, SampledParameter]
    free_counts: tuple[str, ...]
    following: Mapping[str, Following]
    has_converged: bool
    background_noise: float
    has_fitted_background: bool


def _cell(column: Column, value: Any) -> Any:
    """A cell's value as the batch had it before it was written. A copied cell is text."""
    if column.kind == "text":
        return from_ascii(value.decode())
    if column.kind == "logical":
        return {ord("T"): "True", ord("F"): "False"}.get(value)
    if value == column.null or math.isnan(value):
        return None
    if column.key:
        return str(np.float32(value) if column.kind == "single" else value)
    return value


class StoredBatch:
    def __init__(self, folder: Path) -> None:
        self.folder, self.manifest = folder, batch_folder.read_manifest(folder)
        self.settings: Mapping[str, Any] = self.manifest["settings"]
        self._check()
        kinds, copied = (
            {form: kind for kind, form in FORMATS.items()},
            self.manifest["copied_columns"],
        )
        with open_fits(folder / batch_folder.FITS_TABLE) as hdus:
            table, self.columns = hdus["RESULTS"], []
            for each in table.columns:
                name = from_ascii(each.name)
                kind = kinds.get(each.format, "text")
                self.columns.append(Column(name, kind, each.unit or "", name * (name in copied)))
            self.keywords = {
                key: from_ascii(value) if isinstance(value, str) else value
                for key, value in table.header.items()
                if not key.startswith(_STRUCTURE)
            }
            self.size: int = table.header["NAXIS2"]

    def _check(self) -> None:
        folder, table = self.folder, self.folder / batch_folder.FITS_TABLE
        if self.settings.get("vary"):
            raise InputError(
                f"{folder}: its sources have their own values in each spectrum, but a population "
                f"describes one value for each source. {_AGAIN} without --vary."
            )
        if self.settings["errors"] != "posterior":
            raise InputError(f"{folder}: holds no posteriors. {_AGAIN} with --errors posterior.")
        if "page" not in self.manifest:
            raise InputError(
                f"{folder}: is from faintfit {self.manifest['faintfit']}, which stored too little "
                f"of each posterior. {_AGAIN}."
            )
        if self.settings["population_prior"]:
            raise InputError(
                f"{folder}: its posteriors already hold a population's prior. {_AGAIN} without "
                "--population-prior."
            )
        if (
            not table.is_file()
            or file_digest(table) != self.manifest["sha256"][batch_folder.FITS_TABLE]
        ):
            raise InputError(
                f"{table}: is missing, or was changed since the batch. Move it away, and run the "
                "batch's command again: it keeps its results, and copies your table's columns."
            )

    def column(self, name: str, option: str) -> Column:
        """Find a column by its name, in any letter case."""
        for each in self.columns:
            if each.name.lower() == str(name).lower():
                return each
        raise InputError(
            f"{option}: the results in {self.folder} have no column {name!r}. Add it to the table "
            "of sources and run the batch's command again, which keeps its results."
        )

    def rows(self, columns: list[Column] | None = None) -> Iterator[Row]:
        columns = columns or self.columns
        with open_fits(self.folder / batch_folder.FITS_TABLE) as hdus:
            records = hdus["RESULTS"].data.view(np.ndarray)
            fields = [records.dtype.names[self.columns.index(each)] for each in columns]
            for first in range(0, self.size, _ROWS_AT_ONCE):
                block = records[first : first + _ROWS_AT_ONCE]
                for values in zip(*(block[field].tolist() for field in fields), strict=True):
                    yield {
                        it.name: _cell(it, cell) for it, cell in zip(columns, values, strict=True)
                    }

    def posterior(self, file: str) -> StoredPosterior:
        """Read the posterior of the result that a row's column `result` names."""
        compact = load_compact(self.folder, file)
        try:
            result = compact or json.loads((self.folder / file).read_bytes())
            stored = result["posterior"] or result["undetected_posterior"]
            return StoredPosterior(
                {name: np.array(values, float) for name, values in stored["samples"].items()},
                {name: SampledParameter(**it) for name, it in stored["parameters"].items()},
                tuple(stored["free_counts"]),
                {name: Following(**it) for name, it in stored["following"].items()},
                stored["convergence"] is None or stored["convergence"]["converged"],
                stored.get("background_noise") or 0.0,
                result["settings"].get("background") == "fitted",
            )
        except (OSError, ValueError, KeyError, TypeError) as error:
            cause = getattr(error, "strerror", None) or "it is damaged"
            raise InputError(f"{self.folder / file}: cannot be read ({cause}). {_AGAIN}.") from None
