"""Simulated stars of a log-normal population, each with its posterior under the default priors."""

from dataclasses import dataclass

import numpy as np

from faintfit.arrays import Floats
from faintfit.engines.plane.solution import solve
from faintfit.engines.quantities import per_count
from faintfit.engines.settings import Settings
from faintfit.forward.grids import ModelOnResponse
from faintfit.inference.fitting import fold
from faintfit.inference.intervals.posterior_record import sampled_parameters
from faintfit.inference.intervals.sampled_posterior import posterior_of
from faintfit.population.cells import PopulationSpace
from faintfit.population.choice import space_of
from faintfit.population.learning import SourceSamples
from faintfit.study.mock import MockSky
from faintfit.study.tasks import Batch

QUANTITIES = ("kT", "nH", "unabsorbed_flux")
BACKGROUND_COUNTS = 8.0
_ROOM = 64 * 2**20


@dataclass(frozen=True)
class Kind:
    """A kind of star: the medians of kT and nH, their logarithms' widths, and expected counts."""

    medians: tuple[float, float]
    widths: tuple[float, float]
    n_src: float = 20.0


@dataclass(frozen=True, eq=False)
class Star:
    """A simulated and fitted star. Each array has the `QUANTITIES` along its first axis."""

    truth: Floats
    best_fit: Floats
    values: Floats  # the posterior's samples
    samples: SourceSamples


def space_for(sky: MockSky) -> PopulationSpace:
    return space_of(sampled_parameters(sky.folding, Settings()), sky.model.units)


def simulate_stars(sky: MockSky, kind: Kind, batch: Batch) -> list[Star]:
    rng, space, settings = batch.rng(), space_for(sky), Settings(errors="posterior")
    folded = ModelOnResponse(sky.selection.observation.response, sky.model, _ROOM)
    centre, stars = space.coordinates(list(np.array(kind.medians)))[0], []
    for point in rng.normal(centre, kind.widths, (batch.size, 2)):
        kt, column = (
            axis.values(np.array([at])) for axis, at in zip(space.axes, point, strict=True)
        )
        shape = sky.folding.predict_at(kt[0], column[0])
        flux = per_count(sky.fluxes, kt, column, shape.sum().reshape(1, 1))["unabsorbed_flux"]
        seen = sky.observe(
            kind.n_src * shape / shape.sum(), sky.background(BACKGROUND_COUNTS), None, rng
        )
        solution = solve(fold(seen, sky.model, settings, lambda *_: folded), sky.fluxes, settings)
        drawn = posterior_of(solution).describe().samples
        assert drawn is not None
        values, n_src = np.array([drawn[name] for name in QUANTITIES]), np.array(drawn["n_src"])
        stars.append(
            Star(
                np.array([kt[0], column[0], kind.n_src * flux.item()]),
                np.array([solution.best[name] for name in QUANTITIES]),
                values,
                SourceSamples(space.coordinates(list(values[:2])), n_src, {"n_src": n_src}),
            )
        )
    return stars
