"""A posterior as it is stored: with all that a later change of prior needs."""

from faintfit.data.background_error import background_noise
from faintfit.engines.quantities import MEAN
from faintfit.engines.settings import Settings
from faintfit.forward.folding import Folding
from faintfit.models.derived import Derivations, Derived
from faintfit.results.records import Following, PosteriorSummary, SampledParameter


def _followers(folding: Folding, derivations: Derivations) -> list[Derived]:
    endings = {"", *[MEAN] * folding.is_in_blocks, *(term.number for term in folding.model.terms)}
    luminosities = [
        Derived(f"luminosity{ending}", f"unabsorbed_flux{ending}", derivations.area)
        for ending in sorted(endings)
        if derivations.area
    ]
    return [*derivations.of_first_spectrum(folding.parameters), *luminosities]


def sampled_parameters(folding: Folding, settings: Settings) -> dict[str, SampledParameter]:
    parameters = folding.parameters
    priors = settings.priors_of(parameters)
    return {
        name: SampledParameter(
            range=it.bounds,
            log_offset=it.sampling.offset if it.logarithmic else None,
            prior=None if priors[name].is_default else str(priors[name].prior),
            at_most=tuple(upper for lower, upper in parameters.orders if lower == name),
        )
        for name, it in parameters.all.items()
        if name in parameters.searched and name not in parameters.constants
    }


def _free_counts(folding: Folding, settings: Settings) -> tuple[str, ...]:
    parameters = folding.parameters
    bound = {*settings.priors_of(parameters), *(tie.leader for tie in parameters.ties.values())}
    return tuple(
        f"n_src{term.number}"
        for term in folding.model.terms
        if term.norm in parameters.free_norms
        and parameters.is_unbounded(term.norm)
        and term.norm not in bound
    )


def completed(
    posterior: PosteriorSummary, folding: Folding, settings: Settings, derivations: Derivations
) -> PosteriorSummary:
    followers = [
        each
        for each in _followers(folding, derivations)
        if each.leader in posterior.medians and each.name not in posterior.medians
    ]
    priors = dict(posterior.priors)
    for axis in settings.population.axes if settings.population else ():
        if axis.name in folding.parameters.searched:
            priors[axis.name] = f"as in the population {settings.population}"
    changes = {
        "priors": priors,
        "medians": {
            **posterior.medians,
            **{each.name: each.follow(posterior.medians[each.leader]) for each in followers},
        },
        "parameters": sampled_parameters(folding, settings),
        "free_counts": _free_counts(folding, settings),
        "background_noise": background_noise(folding.selections),
        "following": {
            each.name: Following(leader=each.leader, factor=each.factor, power=each.power)
            for each in followers
        },
    }
    return PosteriorSummary(**{**posterior, **changes})
