"""How the noise of the background regions shifts a population of simulated stars."""

from dataclasses import replace
from functools import partial

import numpy as np

import faintfit
from faintfit.engines.plane.solution import solve
from faintfit.engines.settings import Settings
from faintfit.forward.grids import ModelOnResponse
from faintfit.inference.fitting import fold
from faintfit.inference.intervals.sampled_posterior import posterior_of
from faintfit.population.learning import GAUSSIAN, Learner, SourceSamples
from faintfit.population.summaries import Summaries
from faintfit.study.mock import MockSky
from faintfit.study.settings import StudySettings
from faintfit.study.stars import space_for

# The counts in the background region (None if the background is known), and its treatment.
CASES = ((None, "auto"), (100, "auto"), (100, "fitted"), (27, "auto"), (27, "fixed"))


def _sources(sky, space, truths, measured, background):
    settings = Settings(errors="posterior", background=background)
    folded = ModelOnResponse(sky.selection.observation.response, sky.model, 2**26)
    for seed, truth in enumerate(truths):
        shape, rng = sky.folding.predict_at(*truth), np.random.default_rng(seed)
        observe = partial(sky.observe, 20 * shape / shape.sum(), sky.background(8))
        # Every case has the same photons in the source region.
        seen = replace(observe(None, rng), background=observe(measured, rng).background)
        solution = solve(fold(seen, sky.model, settings, lambda *_: folded), sky.fluxes, settings)
        drawn = posterior_of(solution).describe().samples
        kt, column, counts = (np.array(drawn[name]) for name in ("kT", "nH", "n_src"))
        yield SourceSamples(space.coordinates([kt, column]), counts, {"n_src": counts})


def run(stars=1500):
    sky = MockSky(StudySettings(faintfit.packaged_instrument()))
    space = space_for(sky)
    logs = np.random.default_rng(0).normal([np.log(1.5), 0], [0.55, 1.0], (stars, 2))
    print("The mean and width of ln kT and of ln nH, and their correlation")
    own = [*np.column_stack([logs.mean(axis=0), logs.std(axis=0)]).flat, np.corrcoef(logs.T)[0, 1]]
    print("the stars' own:", *(f"{each:.3f}" for each in own))
    for measured, background in CASES:
        sources = list(_sources(sky, space, np.exp(logs), measured, background))
        learner = Learner.of(space, sources)
        draws = learner.learn(GAUSSIAN, np.random.default_rng(0))
        form = Summaries(learner.cells, 0.68).form(draws, [])
        found = [it for each in form.parameters.values() for it in (each.mean, each.width)]
        cells = (
            f"{it.value:.3f} ± {np.ptp(it.interval) / 2:.3f}" for it in [*found, *form.correlations]
        )
        print(f"{measured or 'known'}, {background}:", *cells, sep="  ", flush=True)
