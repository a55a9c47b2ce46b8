"""Simulate what an instrument would record from a model source."""

import secrets
from collections.abc import Mapping
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from faintfit.arrays import Floats, Ints
from faintfit.data.observation import Observation
from faintfit.data.reading import as_observation
from faintfit.errors import InputError
from faintfit.files import PathLike
from faintfit.forward.expectation import check_amounts, checked_exposure, expect
from faintfit.forward.simulated_times import simulated_clock, with_times
from faintfit.models.components.light_curve import Watch
from faintfit.models.model import Model
from faintfit.parallel import one_blas_thread
from faintfit.stats.samplers import SAMPLERS
from faintfit.units import in_unit

MAX_COUNTS = 20_000_000
_MAX_REJECTION_POINTS = 2e9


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
    check_amounts(seed=seed)
    exposure = checked_exposure(exposure, instrument)
    if sampler not in SAMPLERS:
        raise InputError(f"--sampler {sampler}: is unknown. Choose {' or '.join(SAMPLERS)}.")
    frame, gaps = in_unit(frame, "s", "frame"), in_unit(gaps, "s", "gaps")
    clock = simulated_clock(exposure, frame, gaps)
    expected = expect(
        instrument,
        model,
        parameters,
        exposure=exposure,
        counts=counts,
        flux=flux,
        background_counts=background_counts,
        band=band,
        flux_band=flux_band,
        watch=Watch.of([clock]),
    )
    seed = secrets.randbits(32) if seed is None else int(seed)
    rng, truth = np.random.default_rng(seed), expected.truth | {"sampler": sampler, "seed": seed}
    observation = expected.observe(lambda mean: _draw(mean, sampler, rng))
    observation = replace(observation, inputs={**observation.inputs, "simulated": truth})
    if not (events or model.has_light_curve or frame is not None or len(clock.stretches) > 1):
        return observation
    terms, values = expected.model.terms, expected.model.parameters.lowest
    means = dict(zip((*terms, None), (*expected.terms, expected.under_source), strict=True))
    return with_times(observation, clock, means, values, rng)
