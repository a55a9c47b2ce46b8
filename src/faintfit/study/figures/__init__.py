"""One figure for each experiment, drawn from its JSON result."""

from typing import Any

from matplotlib.figure import Figure

from faintfit.study.figures import (
    comparisons,
    coverage,
    detection,
    errors,
    fits,
    population,
    variability,
)

_DRAWINGS = {
    "discrimination": errors.draw_discrimination,
    "binning": errors.draw_binning,
    "counts": errors.draw_counts,
    "resolution": errors.draw_resolution,
    "roc": comparisons.draw_roc,
    "ranking": comparisons.draw_ranking,
    "auc-ranking": comparisons.draw_auc_ranking,
    "templates": fits.draw_templates,
    "xest": fits.draw_xest,
    "coverage": coverage.draw_coverage,
    "smoothing": fits.draw_smoothing,
    "flags": fits.draw_flags,
    "detection": detection.draw_detection,
    "population": population.draw_population,
    "variability": variability.draw_variability,
}


def draw(result: dict[str, Any]) -> Figure:
    return _DRAWINGS[result["experiment"]](result)
