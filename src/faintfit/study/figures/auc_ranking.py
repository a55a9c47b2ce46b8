"""Table 2 as a dot plot."""

from typing import Any

from matplotlib.figure import Figure

from faintfit.study.figures.ranking import dot_plot


def draw(result: dict[str, Any]) -> Figure:
    title = "Telling random pairs of models apart (larger is better)"
    return dot_plot(result["rows"], "mean_auc", title, "mean area under the ROC curve")
