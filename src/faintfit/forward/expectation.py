"""The counts that a model source is expected to give, from which simulated data are drawn."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from faintfit.arrays import Floats, Ints
from faintfit.data.observation import Background, Observation
from faintfit.data.selection import Selection, select
from faintfit.errors import InputError
from faintfit.forward.folding import NOTHING, Folding
from faintfit.forward.table_ends import leak_cautions
from faintfit.models.components.light_curve import Watch
from faintfit.models.components.parameters import REDSHIFT
from faintfit.models.flux import Fluxes
from faintfit.models.in_time import curve_of, curve_values, watched
from faintfit.models.model import Model
from faintfit.models.parameter_set import by_name
from faintfit.units import FLUX, in_unit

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
    check_amounts(**counts)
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


def check_amounts(**amounts: float | None) -> None:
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


def checked_exposure(exposure: float | None, instrument: Observation) -> float:
    """Return the exposure in seconds, which is by default the instrument's."""
    exposure = in_unit(exposure, "s", "exposure")
    seconds = instrument.exposure if exposure is None else float(exposure)
    if not 0 < seconds < math.inf:
        raise InputError(f"--exposure {seconds:g}: cannot be used. Give seconds, above zero.")
    return seconds


@dataclass(frozen=True, eq=False)
class Expectation:
    """The expected counts in every channel, during the exposure of `observation`."""

    observation: Observation  # its background holds the counts that are expected in its region
    model: Model  # held at the truth
    terms: Floats  # (terms, channels)
    truth: dict[str, Any]  # in JSON values

    @property
    def values(self) -> dict[str, float]:
        """The true value of each parameter and each amount."""
        numbers = {name: it for name, it in self.truth.items() if isinstance(it, float)}
        return self.model.parameters.lowest | numbers

    @property
    def under_source(self) -> Floats:
        background = self.observation.background
        return background.counts * background.scale if background else 0 * self.terms[0]

    def observe(
        self, draw: Callable[[Floats], Ints], longer: float = 1.0, scale_error: float = 1.0
    ) -> Observation:
        """Draw an observation that is so many times `longer`.

        The background under the source is `scale_error` times what its scale says.
        """
        background = self.observation.background
        if background is not None:
            mean = longer * background.counts
            counts = mean if background.known else draw(mean).astype(float)
            background = replace(background, counts=counts)
        counts = draw(longer * (self.terms.sum(axis=0) + scale_error * self.under_source))
        exposure = longer * self.observation.exposure
        return replace(self.observation, counts=counts, exposure=exposure, background=background)


def _expected_background(
    instrument: Observation, selection: Selection, exposure: float, counts: float | None
) -> Background | None:
    """The background at its measured rate, or with so many `counts` under the source."""
    if counts and (instrument.background is None or not selection.background.any()):
        raise InputError("--background-counts: there is no background in the band. Give --bkg.")
    if instrument.background is None or counts == 0:
        return None
    scale, mean = instrument.background.scale, _background_mean(instrument, selection)
    if counts is None:
        factor = exposure / instrument.exposure
    else:
        factor = counts / (mean * scale)[selection.channels].sum()
    return Background(mean * factor, scale, instrument.background.known)


def _amounts(model: Model, norms: Floats, at_norm_one: Mapping[str, Floats]) -> dict[str, float]:
    """The true counts and fluxes, in all and of each term."""
    amounts = {name: float(norms @ each) for name, each in at_norm_one.items() if name != "norm"}
    for index, term in enumerate(model.terms):
        amounts |= {
            name + term.number: float(norms[index] * it[index]) for name, it in at_norm_one.items()
        }
        if term.curve:
            shape = curve_values(term.curve, model.parameters.lowest)
            factors = curve_of(term.curve).peak_and_seconds(*shape)
            for name, factor in zip(("peak_flux", "fluence"), factors, strict=True):
                amounts[name + term.number] = amounts[f"flux{term.number}"] * factor.item()
    return amounts


def expect(
    instrument: Observation,
    model: Model,
    parameters: Mapping[str, float],
    *,
    exposure: float,
    counts: float | None,
    flux: float | None,
    background_counts: float | None,
    band: tuple[float, float] | None,
    flux_band: tuple[float, float],
    watch: Watch | None = None,
) -> Expectation:
    """Fold the true source. The arguments are those of `simulate`; a light curve needs `watch`."""
    counts, flux = in_unit(counts, "count", "counts"), in_unit(flux, FLUX, "flux")
    background_counts = in_unit(background_counts, "count", "background_counts")
    band, flux_band = in_unit(band, "keV", "band"), in_unit(flux_band, "keV", "flux_band")
    if counts is not None and flux is not None:
        raise InputError("the source's brightness must be given once. Give --counts or --flux.")
    check_amounts(counts=counts, flux=flux, background_counts=background_counts)
    model, term_counts = _fixed(model, parameters)
    model, response = watched(model, watch) if watch else model, instrument.response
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
    background = _expected_background(instrument, selection, exposure, background_counts)
    under_source = background.counts * background.scale if background else 0 * sources[0]

    too_short = list(model.table_cautions({"band": selection.band}))
    if model.tables:
        true_norms = dict(zip(model.parameters.norms, norms, strict=True))
        too_short += leak_cautions(Folding([selection], model), values | true_norms)
    truth = {
        **{key: value for key, value in model.describe().items() if key in _OF_THE_MODEL},
        **{name: values[name] for name in model.units},
        **_amounts(model, norms, at_norm_one),
        "background_counts": float(under_source[selection.channels].sum()),
        "band": [float(edge) for edge in selection.band],
        "flux_band": [float(edge) for edge in flux_band],
    }
    kept = {
        key: instrument.inputs[key]
        for key in ("rmf", "arf", "response")
        if key in instrument.inputs
    }
    observation = replace(
        instrument,
        exposure=exposure,
        default_band=selection.band,
        background=background,
        name="simulated source",
        inputs=kept,
        warnings=(*instrument.warnings, *selection.warnings, *too_short),
        photons=None,
        image=None,
        picture=None,
    )
    return Expectation(observation, model, norms[:, None] * sources, truth)
