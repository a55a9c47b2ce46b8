"""Fluxes for sources that are too faint for a free shape, and which fluxes to quote."""

from faintfit.forward.folding import Folding
from faintfit.inference.detection import amounts_per_count
from faintfit.inference.photometry import Photometry
from faintfit.models.derived import FLUX_UNIT, Derivations
from faintfit.results.records import AssumedSpectrum

_UNITS = {"flux": FLUX_UNIT, "unabsorbed_flux": FLUX_UNIT, "luminosity": "erg/s"}


def for_assumed_spectrum(
    folding: Folding,
    derivations: Derivations,
    photometry: Photometry,
    shape: dict[str, float],
    distance: float | None,
) -> AssumedSpectrum:
    """The intervals are those of the net counts: they hold only if the spectrum is right."""
    per_count = amounts_per_count(folding, derivations.fluxes, shape, distance)
    amounts = {
        name: photometry.net_times(per_count[name], unit)
        for name, unit in _UNITS.items()
        if name in per_count
    }
    for each in derivations.derived:
        if factor := each.factor * per_count[each.leader]:
            unit = derivations.units[each.name]
            amounts[each.name] = photometry.net_times(factor, unit, each.power)
    return AssumedSpectrum(
        assumed=shape, signal_to_noise=photometry.signal_to_noise, amounts=amounts
    )


def flux_basis(folding: Folding, secure: bool, signal_to_noise: float, assume_below: float) -> str:
    """The total counts alone decide, so that the choice favours no kind of spectrum."""
    if not secure:
        return "limit"
    has_free_shape = not folding.model.parameters_for_shape.isdisjoint(folding.parameters.searched)
    return "assumed" if has_free_shape and signal_to_noise < assume_below else "fitted"
