"""The share of each case's sources that are flagged as misfits."""

from typing import Any

from matplotlib.figure import Figure

from faintfit.study.figures.style import panels


def _label(row: dict[str, Any]) -> str:
    counts = f"{row['n_src']:g} on {row['n_bg']:g}"
    if row["epochs"] > 1:
        counts = f"{row['epochs']} × {counts}"
    if row["fault"] != "none":
        return f"{row['fault']}: {counts}"
    return f"{counts}, from {row['measured']:g}" if row["n_bg"] else counts


def draw(result: dict[str, Any]) -> Figure:
    figure, (pair,) = panels("Simulated sources flagged as misfits", 1, 2, (5.5, 4.2))
    for axes, sound in zip(pair, (True, False), strict=True):
        rows = [row for row in result["rows"] if (row["fault"] == "none") == sound]
        axes.barh(list(map(_label, rows)), [100 * row["rates"]["any_misfit"] for row in rows])
        axes.invert_yaxis()
        axes.set(title="sound" if sound else "faulty", xlabel="flagged (%)")
    return figure
