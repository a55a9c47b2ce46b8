"""Whether photons from beyond a table model's energies reach the channels that are in use."""

from collections.abc import Iterator, Mapping

import numpy as np

from faintfit.arrays import Floats
from faintfit.flags import Caution
from faintfit.forward.folding import Folding
from faintfit.models.terms import Factor

_SHARE_THAT_MATTERS = 0.01  # of the source's counts
# A fit bends to keep such counts out of empty channels, so even a fraction of one is a sign.
_CHI2_THAT_MATTERS = 0.02


def _untabulated_counts(folding: Folding, table: Factor, values: Mapping[str, float]) -> Floats:
    terms = [term for term in folding.model.terms if table in term.factors]
    counts = folding.fold(
        lambda binned, own: np.vstack([binned.untabulated(it, table, own) for it in terms]), values
    )
    norms = folding.norms(values)[[folding.model.terms.index(term) for term in terms]]
    return (norms * counts).sum(axis=0)


def leak_cautions(folding: Folding, values: Mapping[str, float]) -> Iterator[Caution]:
    """Warn of photons that the response carries into the band from beyond a table's energies.

    `values` holds every parameter, with the norms. A table that ends inside the band itself is
    left to `Model.table_cautions`.
    """
    for table in folding.model.tables_in_use:
        if table.bands_missed({"band": folding.band}):
            continue
        source = (folding.norms(values) * folding.predict(values)).sum(axis=0)
        doubtful = _untabulated_counts(folding, table.factor, values)
        variance = np.maximum(np.maximum(source + folding.background, doubtful), 1e-300)
        chi2 = (doubtful**2 / variance).sum()
        if chi2 > _CHI2_THAT_MATTERS or doubtful.sum() > _SHARE_THAT_MATTERS * source.sum():
            yield table.too_short(
                "but the response carries photons from beyond that into the band, enough to "
                "change the result",
                "Use a table that covers the response's energies, or move --band away from the "
                "table's ends.",
            )
