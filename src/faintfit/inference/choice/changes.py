"""Whether a parameter that may differ between the spectra of a joint fit really does.

At low counts 2ΔL against one common value follows no χ². So data are simulated from the best fit
with a common value. Each set is fitted with that, and from there with a value for each spectrum.
"""

from dataclasses import replace

import numpy as np

from faintfit.arrays import Floats, Ints
from faintfit.engines.general.likelihood import MixtureLikelihood
from faintfit.engines.general.refits import best_climbs
from faintfit.engines.general.solution import GeneralSolution
from faintfit.engines.solution import Solution
from faintfit.inference.choice.chosen_blocks import BlockRedraws
from faintfit.inference.choice.extra_terms import GainTest, gain_between
from faintfit.models.own_values import ALL_NORMS
from faintfit.parallel import Progress
from faintfit.results.records import Change
from faintfit.stats.timing.arrivals import Arrivals
from faintfit.stats.timing.chances import departures

_STARTS = 2
_MOST_WORK, _FEWEST_SIMULATIONS = 2e6, 200  # photons times blocks, in all searches for blocks


class ChangeTest(GainTest):
    """The test of the fit with a `common` value against the one that lets it `differ`."""

    def __init__(self, common: GeneralSolution, differ: Solution) -> None:
        self._repeats = common.repeats(0)
        self._differing = self._repeats.mixture.over(differ.mixture_likelihood().space)
        super().__init__(common, differ, self._repeats)

    def _gains(self, counts: Ints, backgrounds: Floats) -> Floats:
        common = MixtureLikelihood(self._repeats.mixture, counts.astype(float), backgrounds)
        differing, starts = (
            common.of(self._differing),
            self._repeats.starts.best_for(counts, _STARTS),
        )
        best = best_climbs(common, common.for_each_data_set(), starts)
        same = []
        for points in (best, starts):
            x, amplitudes = self._differing.same_as(common.mixture, points.x, points.amplitudes)
            same.append(replace(points, x=x, amplitudes=amplitudes))
        reached = best_climbs(differing, differing.for_each_data_set(), *same)
        return 2 * np.maximum(reached.score - best.score, 0.0)


class ChosenBlocksTest(ChangeTest):
    """Tests whether a parameter differs between blocks that were chosen from the `arrivals`.

    Each simulation is cut into blocks anew, so that the p-value allows for the choice.
    """

    def __init__(self, common: GeneralSolution, differ: Solution, arrivals: Arrivals) -> None:
        super().__init__(common, differ)
        self._blocks = BlockRedraws(arrivals, common, self._repeats.edges)

    def _draw(self, backgrounds: Floats, rng: np.random.Generator) -> tuple[Ints, Floats]:
        counts, measured = zip(*(self._blocks.draw(each, rng) for each in backgrounds), strict=True)
        return np.array(counts), np.array(measured)


def _chance(
    name: str, common: GeneralSolution, differ: Solution, progress: Progress
) -> tuple[float, int]:
    folding, most = differ.folding, differ.settings.goodness_size
    if (arrivals := folding.blocks_found_in) is None:
        return ChangeTest(common, differ).p_value(progress)
    if name == ALL_NORMS or name in folding.model.parameters.norms:
        # Either a real change of spectrum placed the blocks, or the scan's own chance holds.
        p_value, simulations = ChangeTest(common, differ).p_value(progress)
        return max(p_value, departures(arrivals.tallies())[0].p_value), simulations
    affordable = max(int(_MOST_WORK / len(arrivals.on) / len(folding.slices)), _FEWEST_SIMULATIONS)
    size = min(most, affordable) if differ.settings.goodness_stops_early else most
    progress.skip(most - size)
    return ChosenBlocksTest(common, differ, arrivals).p_value(progress, size)


def find_changes(solution: Solution, progress: Progress) -> dict[str, Change]:
    """A test for each name of the model's `vary` that can have a common value."""
    folding, settings, found = solution.folding, solution.settings, {}
    names = folding.model.vary if folding.parameters.copies else ()
    models = {name: folding.model.with_common(name, folding.parameters) for name in names}
    progress.expect(settings.goodness_size * sum(each is not None for each in models.values()))
    for name, model in models.items():
        if model is not None:
            given = folding.with_model(model), solution.fluxes, settings
            common = GeneralSolution(*given, exact=False, like=solution.mixture_likelihood())
            common.explore()
            p_value, simulations = _chance(name, common, solution, progress)
            first = common.folding.parameters.name_in(name, 0)
            found[name] = Change(
                two_delta_L=gain_between(common, solution),
                p_value=p_value,
                simulations=simulations,
                common_value=None if first in common.shapeless else common.best.get(first),
            )
    return found
