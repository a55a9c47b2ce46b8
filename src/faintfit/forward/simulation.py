"""Simulate what an instrument would record from a model source."""

import math
import secrets
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from faintfit.arrays import Floats, Ints
from faintfit.data.observation import Background, Observation
from faintfit.data.reading import as_observation
from faintfit.data.selection import Selection, select
from faintfit.errors import InputError
from faintfit.files import PathLike
from faintfit.models.flux import Fluxes
from faintfit.models.model import Model
from faintfit.parallel import one_blas_thread
from faintfit.stats.samplers import SAMPLERS
from faintfit.units import FLUX, in_unit

MAX_COUNTS = 20_000_000
_MAX_REJECTION_POINTS = 2e9


def _fixed(model: Model, parameters: Mapping[str, float]) -> Model:
    """The model held at the true values, which it checks."""
    given = replace(model, fix=parameters, ranges={}).fix
    fixed = replace(model, fix={**model.fix, **given}, ranges={})
    if missing := [name for name in (model.shape_name, "nH") if name not in fixed.fix]:
        raise InputError(f"{' and '.join(missing)}: a simulation needs the true value. Give it.")
    return fixed


def _check_amounts(**amounts: float | None) -> None:
    for key, value in amounts.items():
        if value is not None and not 0 <= value < math.inf:
            raise InputError(
                f"--{key.replace('_', '-')} {value:g}: cannot be used. Give 0 or more."
            )


def _background_mean(instrument: Observation, selection: Selection) -> Floats:
    """Expected counts in the background region, in every channel: the smoothed spectrum."""
    background, response = instrument.background, instrument.response
    assert background is not None
    if background.known:
        return background.counts * instrument.usable
    everything = (float(response.channel_lo.min()), float(response.channel_hi.max()))
    mean = np.zeros(len(background.counts))
    # In the band it is smoothed as a fit would, free of the detector noise below.
    unweighed = replace(instrument, response=replace(response, flaws=()))  # only the band's matter
    for part in (select(unweighed, everything), selection):
        mean[part.channels] = part.background / background.scale[part.channels]
    return np.maximum(mean, 0)


def _draw(expected: Floats, sampler: str, rng: np.random.Generator) -> Ints:
    if expected.sum() > MAX_COUNTS:
        raise InputError(
            f"the simulation would hold {expected.sum():.3g} counts over all channels, above the "
            f"limit of {MAX_COUNTS:,}. Lower the counts, flux or exposure, or widen the band."
        )
    if sampler == "rejection" and expected.max() * len(expected) > _MAX_REJECTION_POINTS:
        raise InputError("--sampler rejection: is too slow for so many counts. Use inversion.")
    return np.bincount(SAMPLERS[sampler](expected, rng), minlength=len(expected))


@one_blas_thread()
def simulate(
    instrument: Observation | PathLike,
    model: Model,
    parameters: Mapping[str, float],
    *,
    counts: float | None = None,
    flux: float | None = None,
    exposure: float | None = None,
    background_counts: float | None = None,
    band: tuple[float, float] | None = None,
    flux_band: tuple[float, float] = (0.3, 10.0),
    sampler: str = "inversion",
    seed: int | None = None,
) -> Observation:
    """A simulated observation with the response and background of `instrument`.

    `parameters` are the true values, as {"kT": 1.0, "nH": 0.3}. The brightness is either `counts`,
    the source counts expected in `band`, or the absorbed `flux` in `flux_band` (erg/cm²/s).
    The background keeps its rate over `exposure` seconds, unless `background_counts` says how many
    are expected in the source region in `band`; 0 leaves it out. Its own spectrum is drawn anew.
    All channels are simulated. The truth and the seed are in `inputs["simulated"]`.
    `instrument` may name a spectrum's file, and a number may be an Astropy quantity.
    """
    instrument = as_observation(instrument, "instrument")
    counts, flux = in_unit(counts, "count", "counts"), in_unit(flux, FLUX, "flux")
    background_counts = in_unit(background_counts, "count", "background_counts")
    band, flux_band = in_unit(band, "keV", "band"), in_unit(flux_band, "keV", "flux_band")
    exposure = in_unit(exposure, "s", "exposure")
    if (counts is None) == (flux is None):
        raise InputError("the source's brightness must be given once. Give --counts or --flux.")
    _check_amounts(counts=counts, flux=flux, background_counts=background_counts, seed=seed)
    exposure = instrument.exposure if exposure is None else float(exposure)
    if not 0 < exposure < math.inf:
        raise InputError(f"--exposure {exposure:g}: cannot be used. Give seconds, above zero.")
    if sampler not in SAMPLERS:
        raise InputError(f"--sampler {sampler}: is unknown. Choose {' or '.join(SAMPLERS)}.")
    model, response = _fixed(model, parameters), instrument.response
    selection = select(instrument, band)
    model.check_band(selection.band)
    shape, column = (np.array([model.fix[name]]) for name in (model.shape_name, "nH"))

    binned = model.on_grid(response.energy_lo, response.energy_hi)
    photons = binned.emission(shape)[0] * binned.transmission(column)[0]
    source = exposure * instrument.area_scale * instrument.usable * (response.matrix @ photons)
    unit_counts = float(source[selection.channels].sum())
    unit_flux, unabsorbed = (value.item() for value in Fluxes(model, flux_band).at(shape, column))
    wanted, unit = (flux, unit_flux) if counts is None else (counts, unit_counts)
    if not unit > 1e-200:
        raise InputError("the model gives nothing in the band. Change the parameters or the band.")
    norm = (wanted or 0.0) / unit

    seed = secrets.randbits(32) if seed is None else int(seed)
    rng = np.random.default_rng(seed)
    background, under_source = None, np.zeros(len(source))
    if background_counts and (instrument.background is None or not selection.background.any()):
        raise InputError("--background-counts: there is no background in the band. Give --bkg.")
    if instrument.background is not None and background_counts != 0:
        scale, known = instrument.background.scale, instrument.background.known
        mean = _background_mean(instrument, selection)
        if background_counts is None:
            mean = mean * (exposure / instrument.exposure)
        else:
            mean = mean * (background_counts / (mean * scale)[selection.channels].sum())
        under_source = mean * scale
        background = Background(
            mean if known else _draw(mean, sampler, rng).astype(float), scale, known
        )

    truth = {
        **{key: value for key, value in model.describe().items() if key not in ("fix", "ranges")},
        **model.fix,
        "norm": norm,
        "n_src": norm * unit_counts,
        "background_counts": float(under_source[selection.channels].sum()),
        "band": [float(edge) for edge in selection.band],
        "flux": norm * unit_flux,
        "unabsorbed_flux": norm * unabsorbed,
        "flux_band": [float(edge) for edge in flux_band],
        "sampler": sampler,
        "seed": seed,
    }
    kept = {
        key: instrument.inputs[key]
        for key in ("rmf", "arf", "response")
        if key in instrument.inputs
    }
    return replace(
        instrument,
        counts=_draw(norm * source + under_source, sampler, rng),
        exposure=exposure,
        default_band=selection.band,
        background=background,
        name="simulated source",
        inputs={**kept, "simulated": truth},
        warnings=instrument.warnings + selection.warnings,
    )
