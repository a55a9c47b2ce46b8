"""A plan in words."""

from collections.abc import Iterator

from faintfit.flags import with_code
from faintfit.planning.records import PlanFindings, TriedExposure
from faintfit.report.values import model_name, number, printable, wrapped

_SMALL_SHARE = 3.0  # percent, below which calibration matters as much as the counts


def duration(seconds: float) -> str:
    unit, name = (1e6, "Ms") if seconds >= 1e6 else (1e3, "ks") if seconds >= 1e3 else (1, "s")
    return f"{float(f'{seconds / unit:.3g}'):g} {name}"


def goals_text(plan: PlanFindings) -> str:
    return printable(" and ".join(each.wording for each in plan.goals))


def _chance(chance: float, error: float) -> str:
    return f"{100 * chance:.0f}% ± {max(100 * error, 1):.0f}%"


def _medians(plan: PlanFindings, tried: TriedExposure) -> Iterator[str]:
    for goal, (_, median, _) in zip(plan.goals, tried.quantiles, strict=True):
        value = "only a limit" if median is None else number(median)
        yield f"  The median {printable(goal.measure)} is then {value}."


def _answer(plan: PlanFindings) -> Iterator[str]:
    chance, seconds = _chance(plan.chance, plan.chance_error), plan.exposure or plan.longest
    if plan.exposure is None or plan.exposure_interval is None:
        yield f"No exposure up to {duration(seconds)} would do for {goals_text(plan)}."
        yield f"  With that, the chance is {chance}, where {plan.wanted_chance:.0%} was asked for."
        yield from _medians(plan, plan.tried[-1])
        if plan.settings["bkg_systematic"]:
            yield "  No exposure lessens the error of --bkg-systematic."
        return
    low, high = map(duration, plan.exposure_interval)
    yield f"Observe for {duration(seconds)}, for {goals_text(plan)}."
    yield f"  The chance of that is {chance}. The simulations put the exposure at {low} to {high}."
    yield (
        f"  Expect {number(seconds * plan.source_rate)} counts from the source, on "
        f"{number(seconds * plan.background_rate)} from the background."
    )


def plan_text(plan: PlanFindings) -> str:
    truth, settings, lines = plan.simulated, plan.settings, list(_answer(plan))
    if given := plan.given:
        chance = _chance(given.share, given.share_error)
        lines += [
            f"With {duration(given.exposure)}, the chance is {chance}.",
            *_medians(plan, given),
        ]
    values = ", ".join(
        f"{name} = {truth[name]:.4g}" for name in settings["ranges"] if name in truth
    )
    band, flux_band = ("{:g}–{:g} keV".format(*truth[key]) for key in ("band", "flux_band"))
    lines += [
        "",
        wrapped(
            "Source",
            f"{model_name(settings)} with {values}; {truth['flux']:.3g} erg/cm²/s in {flux_band}",
        ),
        wrapped(
            "Instrument",
            f"{plan.instrument}; {plan.source_rate:.3g} counts/s in {band}, on a background of "
            f"{plan.background_rate:.3g}",
        ),
        f"From {sum(it.trials for it in plan.tried):,} simulated observations. Intervals are at "
        f"{100 * settings['level']:g}%.",
        "The exposure is good time: add what flares and overheads will take.",
    ]
    if any("(%)" in it.measure and (it.threshold or 0) < _SMALL_SHARE for it in plan.goals):
        lines.append("The errors are statistical. So small a one may be below the calibration's.")
    pairs = zip(plan.warnings, plan.warning_codes, strict=True)
    return "\n".join([*lines, *(wrapped("Warning", with_code(*each)) for each in pairs)])
