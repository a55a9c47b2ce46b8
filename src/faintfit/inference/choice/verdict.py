"""Which model the data ask for, in plain words."""

import math
from collections.abc import Sequence
from typing import NamedTuple

from faintfit.flags import Flag, misfits_among, sigma_text, simulated_chance_text
from faintfit.inference.detection import SECURE_SIGMA
from faintfit.models.alternatives import NO_SOURCE
from faintfit.results.records import NestedTest, Significance, SpectralSignificance, TriedModel

NEEDED, HINTED = 0.01, 0.05  # p-values of an extra term
DECISIVE = math.log(20)  # a lead in ln Z


class Verdict(NamedTuple):
    candidates: list[str]  # the models between which the data cannot tell
    text: str

    @property
    def preferred(self) -> str | None:
        return self.candidates[0] if len(self.candidates) == 1 else None


def _chance(test: NestedTest) -> str:
    return simulated_chance_text(test.p_value, test.simulations)


def _lead(first: TriedModel, second: TriedModel) -> float:
    return (first.log_evidence or 0.0) - (second.log_evidence or 0.0)


def _outweighs(first: TriedModel, second: TriedModel) -> bool:
    error = math.hypot(first.log_evidence_error or 0.0, second.log_evidence_error or 0.0)
    converged = Flag.NOT_CONVERGED not in (*first.flags, *second.flags)
    return converged and _lead(first, second) > DECISIVE + 2 * error


def _doubts(models: Sequence[TriedModel]) -> list[str]:
    doubts = []
    for each in models:
        if misfits := misfits_among(each.flags):
            doubts.append(f"But the counts contradict {each.model} ({', '.join(misfits)}).")
        elif Flag.COLD_PLASMA in each.flags:
            doubts.append(f"But {each.model} has a cold, hidden plasma, which is seldom real.")
        if Flag.NOT_CONVERGED in each.flags:
            doubts.append(f"The evidence of {each.model} has not converged.")
    return doubts


def _among(models: Sequence[TriedModel], tests: Sequence[NestedTest]) -> Verdict:
    """Tests decide between nested models, and the evidence between those that they leave."""
    needed = [test for test in tests if test.p_value < NEEDED]
    beaten = {test.simpler for test in needed}
    needless = [test for test in tests if test.simpler not in beaten]
    out = beaten | {test.larger for test in needless}
    left = [each for each in models if each.model not in out]
    best = max(left, key=lambda each: each.log_evidence or 0.0)
    tied = [each for each in left if not _outweighs(best, each)]
    names = [each.model for each in tied]

    if len(tied) > 1:
        listed = f"{', '.join(names[:-1])} and {names[-1]}"
        spread = max(_lead(best, each) for each in tied)
        sentences = [f"The data cannot tell between {listed}: ln Z differs by {spread:.1f}."]
    elif len(left) > 1 or beaten:
        sentences = [f"The data ask for {best.model}."]
    else:
        sentences = [f"{best.model} is the best of these models."]
    for name in dict.fromkeys(test.simpler for test in needed):
        own = [test for test in needed if test.simpler == name]
        test = min(own, key=lambda each: (each.larger not in names, each.p_value))
        sentences.append(f"{name} is not enough ({_chance(test)} against {test.larger}).")
    for each in left:
        if each.model not in names:
            sentences.append(f"{each.model} is {_lead(best, each):.1f} lower in ln Z.")
    for name in dict.fromkeys(test.larger for test in needless):
        test = max((it for it in needless if it.larger == name), key=lambda it: it.p_value)
        finding = "only hint at" if test.p_value < HINTED else "do not ask for"
        sentences.append(f"The data {finding} {name} ({_chance(test)} against {test.simpler}).")
    return Verdict(names, " ".join(sentences + _doubts(tied)))


def verdict(
    models: Sequence[TriedModel],
    tests: Sequence[NestedTest],
    significance: SpectralSignificance | None,
    burst: Significance | None = None,
) -> Verdict:
    """The choice among the `models` with a source. One that found no source has no likelihood."""
    fitted = [each for each in models if each.log_likelihood is not None]
    if burst is not None:
        lead = f"There is a source: by its burst it has {burst.sigma:.1f}σ."
    elif significance is None:
        lead = "Without a background, whether there is a source cannot be tested."
    elif significance.sigma < SECURE_SIGMA:
        text = (
            f"The data do not ask for a source: by its spectrum it has {sigma_text(significance)}."
        )
        return Verdict([NO_SOURCE], text)
    elif not fitted or any(Flag.BACKGROUND_ABOVE_DATA in each.flags for each in models):
        lead = (
            f"The spectrum differs from the background's ({sigma_text(significance)}), but the "
            "background may be at fault, so that need not be a source."
        )
    else:
        lead = f"There is a source: by its spectrum it has {sigma_text(significance)}."
    if not fitted:
        advice = "No model was fitted, as the counts in the band do not exceed the background."
        return Verdict([], f"{lead} {advice} Look at the plot, and check the background's scale.")
    if len(models) == 1:
        return Verdict([fitted[0].model], " ".join([lead, *_doubts(fitted)]))
    candidates, text = _among(fitted, tests)
    return Verdict(candidates, f"{lead} {text}")
