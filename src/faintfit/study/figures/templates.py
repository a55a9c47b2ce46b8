"""The templates, an example and its neighbours, and the background."""

from typing import Any

from matplotlib.figure import Figure

from faintfit.study.figures.style import KT, NH, log_x, panels


def draw(result: dict[str, Any]) -> Figure:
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
