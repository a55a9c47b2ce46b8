"""The figure of a plan: each goal's measure, and the chance of success, against the exposure."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from faintfit.planning.records import PlanFindings
from faintfit.planning.summary import duration, goals_text
from faintfit.report.style import (
    COLOURS,
    NotebookFigure,
    draw_legend,
    plain_log_ticks,
    ticks_inwards,
)
from faintfit.report.values import printable

_KILOSECOND = 1e3


def _draw_goal(axes: Axes, plan: PlanFindings, index: int) -> None:
    goal, places = plan.goals[index], np.array([it.exposure for it in plan.tried]) / _KILOSECOND
    low, median, high = np.array([it.quantiles[index] for it in plan.tried], float).T
    shown = np.concatenate(
        [low, median, high, [np.nan if goal.threshold is None else goal.threshold]]
    )
    least, most = np.nanmin(shown), np.nanmax(shown)
    if least > 0:
        axes.set(yscale="log", ylim=(least / 1.3, most * 1.6))
        plain_log_ticks(axes.yaxis, least / 1.3, most * 1.6)
    else:
        axes.set_ylim(least - 0.05 * (most - least) - 0.1, most + 0.2 * (most - least) + 0.1)
    top = axes.get_ylim()[1]
    axes.vlines(places, np.nan_to_num(low, nan=top), np.nan_to_num(high, nan=top), COLOURS[0], lw=1)
    axes.plot(places, median, "o", color=COLOURS[0], ms=4, label="median, and 16 to 84%")
    if (is_limit := np.isnan(median)).any():
        tops = np.full(is_limit.sum(), top)
        axes.plot(
            places[is_limit], tops, "^", color=COLOURS[0], label="only a limit", clip_on=False
        )
    if goal.threshold is not None:
        axes.axhline(goal.threshold, color="black", ls="--", lw=1, label="goal")
    axes.set_ylabel(printable(goal.measure).replace(" over ", "\nover "), parse_math=False)
    draw_legend(axes, frameon=True, framealpha=0.85, edgecolor="none")


def _draw_chances(axes: Axes, plan: PlanFindings) -> None:
    places = np.array(plan.curve.exposures) / _KILOSECOND
    chances, errors = 100 * np.array([plan.curve.chances, plan.curve.errors])
    if plan.exposure is not None:  # or else the curve, which must rise, says nothing
        ends = chances - errors, chances + errors
        axes.fill_between(places, *ends, color=COLOURS[0], alpha=0.2, lw=0)
        axes.plot(places, chances, color=COLOURS[0], label="fitted")
    x, y, bars = np.array([(it.exposure, it.share, it.share_error) for it in plan.tried]).T
    axes.errorbar(x / _KILOSECOND, 100 * y, 100 * bars, fmt="ko", ms=3, lw=0.8, label="simulated")
    axes.axhline(100 * plan.wanted_chance, color="black", ls="--", lw=1)
    axes.set(xscale="log", xlim=(places[0], places[-1]), ylim=(-3, 103))
    axes.set(xlabel="Exposure (ks)", ylabel="chance of success (%)")
    plain_log_ticks(axes.xaxis, places[0], places[-1])
    draw_legend(axes, loc="upper left")


def plan_figure(plan: PlanFindings) -> Figure:
    rows = len(plan.goals) + 1
    figure = NotebookFigure(figsize=(6, 2.4 * rows + 0.7), layout="constrained")
    *upper, lowest = figure.subplots(rows, sharex=True)
    for index, axes in enumerate(upper):
        _draw_goal(axes, plan, index)
    _draw_chances(lowest, plan)
    for axes in figure.axes:
        ticks_inwards(axes)
        if plan.exposure is not None:
            axes.axvline(plan.exposure / _KILOSECOND, color=COLOURS[1], lw=1.2)
    lead = (
        f"No exposure up to {duration(plan.longest)}"
        if plan.exposure is None
        else duration(plan.exposure)
    )
    figure.suptitle(f"{lead} for {goals_text(plan)}", fontsize=10, parse_math=False, wrap=True)
    figure.align_ylabels()
    return figure
