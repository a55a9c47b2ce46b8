"""The templates, and the experiments that run whole fits."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure

from faintfit.study.figures.style import DISTANCE, KT, NH, legend, log_x, numbers, panels


def draw_templates(result: dict[str, Any]) -> Figure:
    """The templates, an example and its neighbours, and the background."""
    figure, ((spectra, plane, background),) = panels("The models of the study", 1, 3, (4.3, 3.6))
    energy, example, near = result["energy"], result["example"], result["neighbours"]
    for group, colour, label in (
        (result["spectra"], "0.82", "some templates"),
        (near["spectra"], "#56B4E9", "neighbours"),
        ([example], "black", "example"),
    ):
        lines = [spectra.plot(energy, one["density"], color=colour, lw=1)[0] for one in group]
        lines[0].set_label(label)
    spectra.set(yscale="log", ylim=(1e-3, 10))
    spectra.legend(loc="upper right", fontsize="small")
    plane.plot(near["kT"], near["nH"], ".", color="#56B4E9", markersize=4)
    plane.plot(example["kT"], example["nH"], "k+", markersize=9)
    plane.set(xlim=result["settings"]["kT_range"], ylim=result["settings"]["nH_range"])
    plane.set(xlabel=KT, ylabel=NH, yscale="log")
    plane.set_title(rf"$d_{{\chi^2}}$ ≤ {near['within']:g} at {near['counts']} counts")
    if result["background_density"] is not None:
        background.plot(energy, result["background_density"], color="black", lw=1)
        background.set_ylim(bottom=0)
    for axes, title in ((spectra, "sources"), (background, "background")):
        axes.set(xlim=result["settings"]["band"], title=title)
        axes.set(xlabel="channel energy (keV)", ylabel="share of counts per keV")
    for axes in (spectra, plane, background):
        if axes.get_xlim()[0] > 0:
            log_x(axes)
    return figure


_SIDES = (("paper", "paper", "black", -0.15), ("twins", "simulated twins", "#0072B2", 0.15))


def draw_xest(result: dict[str, Any]) -> Figure:
    """The twins' projected intervals beside the paper's, and the ratio of luminosities."""
    rows, places = result["rows"], np.arange(len(result["rows"]))
    figure, (row,) = panels("Table 3 and its simulated twins (68%, projected)", 1, 4, (3.2, 4.8))
    labels = {"kT": KT, "nH": NH, "n_src": "source counts"}
    for axes, (name, quantity) in zip(row, labels.items(), strict=False):
        for side, label, colour, shift in _SIDES:
            found = [source["parameters"][name][side] for source in rows]
            values, errors = (
                numbers([one[key] for one in found]) for key in ("value", "projected")
            )
            bars = np.maximum(errors.T, 0)
            axes.errorbar(values, places + shift, xerr=bars, fmt=".", color=colour, label=label)
        axes.set_xlabel(quantity)
        log_x(axes)
    row[3].plot(numbers([source["luminosity"]["ratio"] for source in rows]), places, "k.")
    row[3].axvline(1, color="0.5", linestyle=":")
    row[3].set_xlabel("luminosity: paper's over ours")
    for axes in row:
        axes.set_yticks(places, [source["name"] if axes is row[0] else "" for source in rows])
        axes.set_ylim(len(rows) - 0.5, -0.5)
        axes.grid(axis="y", color="0.92")
    return legend(figure, row[0])


_LABELS = {
    "background_distance": f"{DISTANCE} of the background",
    "fit_distance": f"{DISTANCE} of the fit",
    "line_kept": "share of a line's core that is kept",
}


def draw_smoothing(result: dict[str, Any]) -> Figure:
    """The two background estimates against the counts that they are made from."""
    figure, (row,) = panels("Smoothing the background", 1, len(_LABELS))
    counts = [each["measured_counts"] for each in result["rows"]]
    for axes, (key, label) in zip(row, _LABELS.items(), strict=True):
        for kind, name, style in (
            ("fixed", "the paper's κ", "s--"),
            ("auto", "adaptive", "o-"),
        ):
            axes.plot(
                counts, numbers([each[kind][key] for each in result["rows"]]), style, label=name
            )
        axes.set(xlabel="counts in the background region", ylabel=label)
        log_x(axes)
    row[0].set_yscale("log")
    return legend(figure, row[0])


def _label(row: dict[str, Any]) -> str:
    counts = f"{row['n_src']:g} on {row['n_bg']:g}"
    if row["epochs"] > 1:
        counts = f"{row['epochs']} × {counts}"
    if row["fault"] != "none":
        return f"{row['fault']}: {counts}"
    return f"{counts}, from {row['measured']:g}" if row["n_bg"] else counts


def draw_flags(result: dict[str, Any]) -> Figure:
    """The share of each case's sources that are flagged as misfits."""
    figure, (pair,) = panels("Simulated sources flagged as misfits", 1, 2, (5.5, 4.2))
    for axes, sound in zip(pair, (True, False), strict=True):
        rows = [row for row in result["rows"] if (row["fault"] == "none") == sound]
        axes.barh(list(map(_label, rows)), [100 * row["rates"]["any_misfit"] for row in rows])
        axes.invert_yaxis()
        axes.set(title="sound" if sound else "faulty", xlabel="flagged (%)")
    return figure
