"""The six ROC curves, without and with background."""

from typing import Any

from matplotlib.figure import Figure

from faintfit.study.figures.style import look, panels


def draw(result: dict[str, Any]) -> Figure:
    cases = [case for case in (result, result["with_background"]) if case]
    figure, (row,) = panels("Telling two models apart", 1, len(cases), (4.8, 4.7))
    for axes, case in zip(row, cases, strict=True):
        axes.plot([0, 1], [0, 1], ":", color="0.6")
        for name, curve in case["curves"].items():
            style = look(name)
            style["label"] += f": area {case['auc'][name]:.3f}"
            axes.plot(curve["false_positive"], curve["true_positive"], markevery=12, lw=1, **style)
        distance = rf"$d_{{\chi^2}}$ = {case['distance']:.2f}"
        axes.set_title(f"{case['background_counts']:g} background counts, {distance}")
        axes.set(xlabel="false positive rate", ylabel="true positive rate")
        axes.set(xlim=(0, 1), ylim=(0, 1))
        axes.legend(loc="lower right")
    return figure
