"""The six ROC curves."""

from typing import Any

from matplotlib.figure import Figure

from faintfit.study.figures.style import look, panels


def draw(result: dict[str, Any]) -> Figure:
    title = rf"Two models, $d_{{\chi^2}}$ = {result['distance']:.2f} apart"
    figure, ((axes,),) = panels(title, 1, 1, (5.2, 4.9))
    axes.plot([0, 1], [0, 1], ":", color="0.6")
    for name, curve in result["curves"].items():
        style = look(name) | {"markevery": 12, "linewidth": 1.1}
        style["label"] += f": area {result['auc'][name]:.3f}"
        axes.plot(curve["false_positive"], curve["true_positive"], **style)
    axes.set(xlabel="false positive rate", ylabel="true positive rate", xlim=(0, 1), ylim=(0, 1))
    axes.legend(loc="lower right")
    return figure
