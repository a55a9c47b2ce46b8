"""Fits several models to the same data, and sets them side by side."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import permutations

from faintfit.engines.no_source import fit_no_source, no_source_log_likelihood
from faintfit.engines.settings import Settings
from faintfit.engines.solution import Solution
from faintfit.flags import POOR_FIT_CHANCE, Flag, code_of
from faintfit.forward.folding import Folding
from faintfit.inference.assembly import analyse
from faintfit.inference.checks.quick_checks import run_checks
from faintfit.inference.choice.extra_terms import ExtraTermTest, gain_between
from faintfit.inference.choice.spectral_significance import spectral_significance
from faintfit.inference.choice.verdict import verdict
from faintfit.inference.intervals.sampled_posterior import posterior_of
from faintfit.inference.result import Result
from faintfit.models.alternatives import NO_SOURCE, contains
from faintfit.parallel import Progress
from faintfit.results.records import ModelChoice, NestedTest, TriedModel


def _labels(foldings: Sequence[Folding]) -> list[str]:
    """The expressions, numbered where only their constraints differ."""
    texts = [str(each.model.expression) for each in foldings]
    return [f"{it} [{number}]" if texts.count(it) > 1 else it for number, it in enumerate(texts, 1)]


def _row(label: str, folding: Folding, result: Result, solution: Solution | None) -> TriedModel:
    posterior, flags, parameters = result.posterior, result.flags, folding.parameters
    if posterior is None and solution is not None:
        found = posterior_of(solution)
        posterior, flags = found.describe(), (*flags, *map(code_of, found.cautions()))
    quick = result.checks.model if result.checks and result.detected else None
    return TriedModel(
        model=label,
        free_parameters=parameters.free_count,
        log_likelihood=result.statistic.log_likelihood if result.statistic else None,
        log_evidence=posterior.log_evidence if posterior else None,
        log_evidence_error=posterior.log_evidence_error if posterior else None,
        goodness=result.goodness.p_value if result.goodness else quick,
        flags=flags,
        best_fit={name: each.value for name, each in result.parameters.items()},
        priors=posterior.priors if posterior else {},
        settings=folding.model.describe(parameters),
    )


def _row_without_source(folding: Folding) -> TriedModel:
    fitted = fit_no_source(folding).folding if folding.fits_background else folding
    chance, log_likelihood = run_checks(fitted, None).model, no_source_log_likelihood(folding)
    return TriedModel(
        model=NO_SOURCE,
        free_parameters=0,
        log_likelihood=log_likelihood,
        log_evidence=log_likelihood,
        log_evidence_error=None,
        goodness=chance,
        flags=(Flag.POOR_FIT.value,) if chance is not None and chance < POOR_FIT_CHANCE else (),
        best_fit={},
        priors={},
        settings={},
    )


def _nested_tests(solutions: dict[str, Solution], progress: Progress) -> list[NestedTest]:
    pairs = [
        (first, second)
        for first, second in permutations(solutions, 2)
        if contains(solutions[second].folding.model, solutions[first].folding.model)
    ]
    if pairs:
        progress.expect(sum(solutions[first].settings.goodness_size for first, _ in pairs))
    tests = []
    for first, second in pairs:
        simpler, larger = solutions[first], solutions[second]
        p_value, simulations = ExtraTermTest(simpler, larger).p_value(progress)
        tests.append(
            NestedTest(
                simpler=first,
                larger=second,
                two_delta_L=gain_between(simpler, larger),
                p_value=p_value,
                simulations=simulations,
            )
        )
    return tests


def assemble_and_choose(
    foldings: Sequence[Folding], settings: Settings, progress: Progress
) -> Result:
    """The result of the first model, with the choice among all of them and no source."""
    labels = _labels(foldings)
    plain = replace(
        settings, errors="posterior", assume=None, also_bands=(), rest_bands=(), contours=False
    )
    fits = [
        analyse(each, settings if each is foldings[0] else plain, progress) for each in foldings
    ]
    rows = [
        _row(label, each, *fit) for label, each, fit in zip(labels, foldings, fits, strict=True)
    ]
    solutions = {label: it for label, (_, it) in zip(labels, fits, strict=True) if it is not None}
    significance, tests = (
        spectral_significance(foldings, settings),
        _nested_tests(solutions, progress),
    )
    found = verdict(rows, tests, significance, foldings[0].burst_significance)
    if significance is not None:
        rows.append(_row_without_source(foldings[0]))
    choice = ModelChoice(
        models=tuple(rows),
        nested=tuple(tests),
        spectral_significance=significance,
        preferred=found.preferred,
        verdict=found.text,
    )
    result = replace(fits[0][0], model_choice=choice)
    # A result that leads with upper limits already says that there may be no source.
    if labels[0] in found.candidates or result.upper_limits:
        return result
    text = (
        f"The values are those of {labels[0]}, but the data ask for "
        f"{' or '.join(found.candidates)}. See the choice of models below."
    )
    return replace(
        result,
        warnings=(*result.warnings, text),
        warning_codes=(*result.warning_codes, Flag.OTHER_MODEL.value),
        flags=(*result.flags, Flag.OTHER_MODEL.value),
    )
