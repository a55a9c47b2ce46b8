"""Whether a parameter that may differ between the spectra of a joint fit really does.

At low counts 2ΔL against one common value follows no χ². So data are simulated from the best fit
with a common value, and are fitted both ways, as for an extra term.
"""

from faintfit.engines.choice import search_only
from faintfit.engines.solution import Solution
from faintfit.inference.choice.extra_terms import ExtraTermTest, gain_between
from faintfit.parallel import Progress
from faintfit.results.records import Change


def find_changes(solution: Solution, progress: Progress) -> dict[str, Change]:
    """A test for each name of the model's `vary` that can have a common value."""
    folding, settings, found = solution.folding, solution.settings, {}
    names = folding.model.vary if folding.parameters.copies else ()
    models = {name: folding.model.with_common(name, folding.parameters) for name in names}
    progress.expect(settings.goodness_size * sum(each is not None for each in models.values()))
    for name, model in models.items():
        if model is not None:
            common = search_only(folding.with_model(model), solution.fluxes, settings)
            p_value, simulations = ExtraTermTest(common, solution).p_value(progress)
            first = common.folding.parameters.name_in(name, 0)
            found[name] = Change(
                two_delta_L=gain_between(common, solution),
                p_value=p_value,
                simulations=simulations,
                common_value=None if first in common.shapeless else common.best.get(first),
            )
    return found
