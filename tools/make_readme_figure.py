"""Redraw docs/images/real-photons.png from the packaged example, fitted with no options."""

from pathlib import Path

from matplotlib.figure import Figure

import faintfit
from faintfit.report.style import COLOURS

PARTS = 25
UNIT = 1e-12


def draw_parts(axes, results, whole):
    held = 0
    for number, result in enumerate(results):
        low, high = result.flux.intervals[result.interval_kind]
        holds = low <= whole <= high
        held += holds
        colour = COLOURS[0] if holds else "0.6"
        axes.vlines(number, low / UNIT, high / UNIT, color=colour, linewidth=2)
        axes.plot(number, result.flux.value / UNIT, "o", color=colour, markersize=4)
    axes.axhline(whole / UNIT, color=COLOURS[1], label="the whole observation")
    axes.set(
        title=f"{held} of {len(results)} intervals at 68% hold the answer",
        xlabel="Faint part of the observation",
        ylabel="Flux (10⁻¹² erg cm⁻² s⁻¹)",
    )
    axes.margins(y=0.15)
    axes.legend(frameon=False, loc="upper left")


def main():
    whole = faintfit.fit(faintfit.example_spectrum("whole"), faintfit.Model("bbody + diskbb"))
    results = [
        faintfit.fit(faintfit.example_spectrum(part), faintfit.Model("diskbb"))
        for part in range(PARTS)
    ]
    figure = Figure(figsize=(13, 3.6), layout="constrained")
    spectrum, regions, parts = figure.subplots(1, 3, width_ratios=(1.2, 1, 1.2))
    results[0].plot(panel="spectrum", ax=spectrum)
    results[0].plot(panel="regions", ax=regions)
    spectrum.set_title(f"{results[0].counts} real photons, fitted unbinned")
    regions.set_title("Found with no starting values")
    draw_parts(parts, results, whole.flux.value)
    figure.savefig(Path(__file__).parents[1] / "docs/images/real-photons.png", dpi=120)


if __name__ == "__main__":
    main()
