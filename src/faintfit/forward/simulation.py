"""Simulate what an instrument would record from a model source."""

import math
import secrets
from collections.abc import Mapping
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from faintfit.arrays import Floats, Ints
from faintfit.data.observation import Background, Observation
from faintfit.data.reading import as_observation
from faintfit.data.selection import Selection, select
from faintfit.errors import InputError
from faintfit.files import PathLike
from faintfit.forward.folding import NOTHING, Folding
from faintfit.forward.simulated_times import simulated_clock, with_times
from faintfit.forward.table_ends import leak_cautions
from faintfit.models.components.light_curve import Watch
from faintfit.models.components.parameters import REDSHIFT
from faintfit.models.flux import Fluxes
from faintfit.models.in_time import curve_of, curve_values, watched
from faintfit.models.model import Model
from faintfit.models.parameter_set import by_name
from faintfit.parallel import one_blas_thread
from faintfit.stats.samplers import SAMPLERS
from faintfit.units import FLUX, in_unit

MAX_COUNTS = 20_000_000
_MAX_REJECTION_POINTS = 2e9
# What the truth keeps of a model's description.
_OF_THE_MODEL = (
    "model", "expression", "notation", "absorber", "abund", "abundances", "atomdb",
    "atomdb_version", "redshift", "nh_galactic", "intrinsic",
)  # fmt: skip


def _fixed(model: Model, parameters: Mapping[str, float]) -> tuple[Model, dict[str, float]]:
    """The model held at the true values, which it checks, and any counts given for its terms."""
    of_terms = [f"n_src{term.number}" for term in model.terms if term.number]
    given = by_name(parameters, [*model.parameters.all, *of_terms], "true values")
    counts = {name: in_unit(given.pop(name), "count", name) for name in of_terms if name in given}
    _check_amounts(**counts)
    redshift = given.pop(REDSHIFT.name) if REDSHIFT.name in given and model.has_redshift else None
    model = model.unvaried
    fixed = replace(model, fix={**model.fix, **given}, ranges={}, constants=False)
    if redshift is not None:
        free = [name for name in model.free if name != REDSHIFT.name]
        fixed = replace(fixed, redshift=redshift, free=free)
    if missing := fixed.parameters.searched:
        raise InputError(f"{' and '.join(missing)}: a simulation needs the true value. Give it.")
    return fixed, counts


def _norms(model: Model, counts: Mapping[str, float], at_norm_one: Floats, scaled: bool) -> Floats:
    """Each term's norm, as given or from its counts. A lone term that is `scaled` needs neither."""
    parameters, leaders = model.parameters, {}
    for term, unit in zip(model.terms, at_norm_one, strict=True):
        name, tie = f"n_src{term.number}", parameters.tie_of(term.norm)
        if name in counts and (tie.leader in leaders or parameters.all[term.norm].held is not None):
            raise InputError(f"{name}: that term's norm is already given. Give one of the two.")
        if name in counts and not unit > NOTHING:
            raise InputError(f"{name}: that term gives nothing in the band. Change its parameters.")
        if name in counts:
            leaders[tie.leader] = tie.lead(counts[name] / unit)
    unknown = [name for name in parameters.free_norms if name not in leaders]
    alone = len(set(map(parameters.leader, parameters.norms))) == 1
    if unknown and alone and not scaled:
        raise InputError("the source's brightness must be given once. Give --counts or --flux.")
    if unknown and not alone:
        raise InputError(
            f"{' and '.join(unknown)}: a simulation needs each term's brightness. Give its norm or "
            "its counts, as in --set n_src1=100,n_src2=300."
        )
    known = parameters.lowest | dict.fromkeys(unknown, 1.0) | leaders
    ties = map(parameters.tie_of, parameters.norms)
    return np.array([tie.follow(known[tie.leader]) for tie in ties])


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
    events: bool = False,
    frame: float | None = None,
    gaps: ArrayLike = (),
) -> Observation:
    """A simulated observation with the response and background of `instrument`.

    `parameters` are the true values, as {"kT": 1.0, "nH": 0.3}. The brightness is either `counts`,
    the source counts expected in `band`, or the absorbed `flux` in `flux_band` (erg/cm²/s).
    Each of several terms needs its norm or its counts among the `parameters`, as "norm1" or
    "n_src2"; then `counts` or `flux`, if given, scales their sum.
    The background keeps its rate over `exposure` seconds, unless `background_counts` says how many
    are expected in the source region in `band`; 0 leaves it out. Its own spectrum is drawn anew.
    All channels are simulated. The truth and the seed are in `inputs["simulated"]`.
    `instrument` may name a spectrum's file, and a number may be an Astropy quantity.

    With `events`, the observation also has `photons`, whose times start at 0. A model with a light
    curve implies it, and so do `frame`, the seconds whose photons all get one time, and `gaps`,
    which are (start, stop) in seconds. The observation lasts longer than `exposure` by its gaps.

    >>> pn, model = faintfit.packaged_instrument(), faintfit.Model("apec")
    >>> star = faintfit.simulate(pn, model, {"kT": 1.0, "nH": 0.3}, counts=100, seed=1)
    >>> round(star.inputs["simulated"]["n_src"])
    100
    """
    instrument = as_observation(instrument, "instrument")
    counts, flux = in_unit(counts, "count", "counts"), in_unit(flux, FLUX, "flux")
    background_counts = in_unit(background_counts, "count", "background_counts")
    band, flux_band = in_unit(band, "keV", "band"), in_unit(flux_band, "keV", "flux_band")
    exposure = in_unit(exposure, "s", "exposure")
    if counts is not None and flux is not None:
        raise InputError("the source's brightness must be given once. Give --counts or --flux.")
    _check_amounts(counts=counts, flux=flux, background_counts=background_counts, seed=seed)
    exposure = instrument.exposure if exposure is None else float(exposure)
    if not 0 < exposure < math.inf:
        raise InputError(f"--exposure {exposure:g}: cannot be used. Give seconds, above zero.")
    if sampler not in SAMPLERS:
        raise InputError(f"--sampler {sampler}: is unknown. Choose {' or '.join(SAMPLERS)}.")
    frame, gaps = in_unit(frame, "s", "frame"), in_unit(gaps, "s", "gaps")
    clock = simulated_clock(exposure, frame, gaps)
    events = events or model.has_light_curve or frame is not None or len(clock.stretches) > 1
    model, term_counts = _fixed(model, parameters)
    model, response = watched(model, Watch.of([clock])), instrument.response
    selection = select(instrument, band)
    model.check_band(selection.band)
    values, terms = model.parameters.lowest, model.terms

    binned, fluxes = model.on_grid(response.energy_lo, response.energy_hi), Fluxes(model, flux_band)
    rates = np.array([response.matrix @ binned.absorbed(term, values)[0] for term in terms])
    sources = exposure * instrument.area_scale * instrument.usable * rates
    absorbed, unabsorbed = np.array([fluxes.of(term, values) for term in terms])[..., 0].T
    at_norm_one = {
        "norm": np.ones(len(terms)),
        "n_src": sources[:, selection.channels].sum(axis=1),
        "flux": absorbed,
        "unabsorbed_flux": unabsorbed,
    }
    wanted, kind = (flux, "flux") if counts is None else (counts, "n_src")
    norms = _norms(model, term_counts, at_norm_one["n_src"], scaled=wanted is not None)
    if wanted is not None:
        if not (present := norms @ at_norm_one[kind]) > NOTHING:
            raise InputError(
                "the model gives nothing in the band. Change the parameters or the band."
            )
        norms = norms * (wanted / present)
    amounts = {name: float(norms @ each) for name, each in at_norm_one.items() if name != "norm"}
    for index, term in enumerate(terms):
        amounts |= {
            name + term.number: float(norms[index] * it[index]) for name, it in at_norm_one.items()
        }
        if term.curve:
            factors = curve_of(term.curve).peak_and_seconds(*curve_values(term.curve, values))
            for name, factor in zip(("peak_flux", "fluence"), factors, strict=True):
                amounts[name + term.number] = amounts[f"flux{term.number}"] * factor.item()

    seed = secrets.randbits(32) if seed is None else int(seed)
    rng = np.random.default_rng(seed)
    background, under_source = None, np.zeros(sources.shape[1])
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

    too_short = list(model.table_cautions({"band": selection.band}))
    if model.tables:
        true_norms = dict(zip(model.parameters.norms, norms, strict=True))
        too_short += leak_cautions(Folding([selection], model), values | true_norms)
    truth = {
        **{key: value for key, value in model.describe().items() if key in _OF_THE_MODEL},
        **{name: values[name] for name in model.units},
        **amounts,
        "background_counts": float(under_source[selection.channels].sum()),
        "band": [float(edge) for edge in selection.band],
        "flux_band": [float(edge) for edge in flux_band],
        "sampler": sampler,
        "seed": seed,
    }
    kept = {
        key: instrument.inputs[key]
        for key in ("rmf", "arf", "response")
        if key in instrument.inputs
    }
    observation = replace(
        instrument,
        counts=_draw(norms @ sources + under_source, sampler, rng),
        exposure=exposure,
        default_band=selection.band,
        background=background,
        name="simulated source",
        inputs={**kept, "simulated": truth},
        warnings=(*instrument.warnings, *selection.warnings, *too_short),
        photons=None,
        image=None,
        picture=None,
    )
    if not events:
        return observation
    means = dict(zip((*terms, None), (*(norms[:, None] * sources), under_source), strict=True))
    return with_times(observation, clock, means, values, rng)
