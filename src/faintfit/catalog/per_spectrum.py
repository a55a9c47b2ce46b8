"""The parameters that belong to one spectrum of a joint fit, such as const2.

A batch's sources differ in their numbers of spectra, so each has only some of these.
"""

from collections.abc import Iterable

from faintfit.catalog.tables import Row
from faintfit.models.model import Model, constant_name

_MOST_SPECTRA = 100  # that an option or a table's column may name
# So many must find room among the columns of a FITS table before any source is fitted.
USUAL_SPECTRA = 20


def spectrum_units(model: Model, first: int = 0, stop: int = _MOST_SPECTRA) -> dict[str, str]:
    """Return the units, by name, of the own parameters of these spectra, counted from 0."""
    indices = range(max(first, 1), stop) if model.constants else ()
    return {constant_name(index): "" for index in indices}


def most_spectra(model: Model, rows: Iterable[Row]) -> int:
    """Count the spectra that need columns. The rows are read only if spectra have parameters."""
    return max((row.get("n_spectra", 1) for row in rows), default=1) if spectrum_units(model) else 1
