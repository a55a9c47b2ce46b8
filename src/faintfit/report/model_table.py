"""The choice between models, as the rows of a table."""

from faintfit.flags import MISFITS, Flag, simulated_chance_text
from faintfit.report.tables import ShownTable
from faintfit.results.records import ModelChoice, TriedModel

_SHOWN = (
    *MISFITS,
    Flag.UNDETECTED,
    Flag.COLD_PLASMA,
    Flag.EMPTY_TERM,
    Flag.NOT_CONVERGED,
    Flag.ABSORBER_REDSHIFTED,
    Flag.STELLAR_ABUNDANCES,
    Flag.TABLE_TOO_SHORT,
)


def evidence_text(value: float, error: float | None) -> str:
    return f"{value:.2f}" + ("" if error is None else f" ± {max(error, 0.01):.2f}")


def _cells(model: TriedModel, least_chance: float) -> list[str]:
    chance = model.goodness
    return [
        model.model,
        str(model.free_parameters),
        "" if model.log_likelihood is None else f"{model.log_likelihood:.2f}",
        ""
        if model.log_evidence is None
        else evidence_text(model.log_evidence, model.log_evidence_error),
        ""
        if chance is None
        else f"≤ {least_chance:.1g}"
        if chance <= least_chance
        else f"{chance:.2g}",
        ", ".join(flag for flag in model.flags if flag in _SHOWN),
    ]


def models_table(choice: ModelChoice, simulations: int | None) -> ShownTable:
    """The table of the models tried. `simulations` are those of the goodness, if it had any."""
    least = 1e-4 if simulations is None else 1.5 / (simulations + 1)
    headings = ["", "parameters", "ln L", "ln Z", "goodness p", "flags"]
    return ShownTable(headings, [_cells(each, least) for each in choice.models])


def nested_table(choice: ModelChoice) -> ShownTable:
    rows = [
        [
            test.simpler,
            test.larger,
            f"{test.two_delta_L:.1f}",
            simulated_chance_text(test.p_value, test.simulations),
            str(test.simulations),
        ]
        for test in choice.nested
    ]
    return ShownTable(["from", "to", "2ΔL", "by chance", "simulations"], rows)
