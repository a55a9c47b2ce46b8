"""Which search a fit gets."""

from collections.abc import Sequence
from dataclasses import replace

from faintfit.engines.plane import solution as plane
from faintfit.engines.plane.refinement import is_resolved
from faintfit.engines.settings import Settings
from faintfit.engines.solution import Solution
from faintfit.errors import InputError
from faintfit.forward.folding import Folding
from faintfit.models.alternatives import has_parameter
from faintfit.models.flux import Fluxes
from faintfit.models.model import Model
from faintfit.models.parameter_set import known_name

MOST_SEARCHED = 10  # not counting norms and constants


def require_plane(model: Model, what: str, remedy: str) -> None:
    if model.plane is None:
        raise InputError(
            f"{what}: works only for one component behind one column, with no other free "
            f"parameter, tie or constant, and without --vary. {remedy}"
        )


def check_searchable(model: Model, settings: Settings) -> None:
    """Refuse what no search can do."""
    for what in settings.paper_options:
        require_plane(model, what, "Leave it out: the defaults serve every model.")
    if not any(model.bounds(norm)[1] for norm in model.parameters.norms):
        raise InputError("fix: with every norm at 0 there is nothing to fit. Free one.")
    shaping = model.parameters_for_shape
    searched = [name for name in model.parameters.searched if name in shaping]
    if len(searched) > MOST_SEARCHED:
        raise InputError(
            f"model: has {len(searched)} free parameters beside its norms ({', '.join(searched)}), "
            f"and faintfit searches at most {MOST_SEARCHED}. Hold some with --fix or --tie."
        )


def check_models(model: Model, tried: Sequence[Model] | None, settings: Settings) -> None:
    """Refuse before any work what would fail for one of the models, or serve none."""
    models = [model, *(tried or ())]
    if tried is not None and (settings.stat != "L" or settings.method == "paper"):
        what = "--method paper" if settings.stat == "L" else f"--stat {settings.stat}"
        raise InputError(f"--try-model: needs the full likelihood. Leave out {what}.")
    if settings.priors and settings.errors != "posterior" and tried is None:
        raise InputError("--prior: only the posterior uses it. Add --errors posterior.")
    if (what := settings.cutting_option) and any(each.has_light_curve for each in models):
        raise InputError(f"{what}: flare and fading follow the source unbinned. Leave {what} out.")
    if settings.population is not None:
        if tried is not None:
            raise InputError("--population-prior: describes one model. Leave out --try-model.")
        if what := "--vary" if model.vary else settings.cutting_option:
            raise InputError(f"--population-prior: describes one spectrum. Leave out {what}.")
        settings.population.check(str(model.expression), model.parameters)
    check_searchable(model, settings)
    for each in models[1:]:
        check_searchable(each, replace(settings, errors="posterior"))
    if settings.priors or settings.nh_prior:
        for name in settings.used_priors:
            if not any(has_parameter(each, name) for each in models):
                known_name(
                    name, dict.fromkeys(it for m in models for it in m.parameters.all), "prior"
                )
        for each in models:
            settings.priors_of(each.parameters)


def _suits_the_plane(folding: Folding, settings: Settings) -> bool:
    if folding.plane is None:
        return False
    if is_resolved(folding):
        return True
    for what in settings.paper_options:
        name = folding.plane[0].name
        raise InputError(
            f"{what}: needs a grid, for which the spectrum changes too quickly with {name}. "
            f"Leave it out, or narrow --range {name}."
        )
    return False


def search_undetected(folding: Folding, fluxes: Fluxes, settings: Settings) -> Solution:
    """A solution for a posterior alone: its likelihood is there, but its maximum means nothing."""
    if _suits_the_plane(folding, settings):
        return plane.solve(folding, fluxes, settings)
    from faintfit.engines.general.solution import GeneralSolution

    return GeneralSolution(folding, fluxes, settings, exact=False)


def solve_if_detected(folding: Folding, fluxes: Fluxes, settings: Settings) -> Solution | None:
    """The best fit, or None if neither the counts nor any model do better than the background."""
    check_searchable(folding.model, settings)
    if _suits_the_plane(folding, settings):
        return plane.solve_if_detected(folding, fluxes, settings)
    from faintfit.engines.general.solution import solve  # loads only when it is needed

    return solve(folding, fluxes, settings) if folding.has_excess else None
