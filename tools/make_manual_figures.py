"""Redraw the pictures of the README, the tutorial and the guides, in docs/images."""

import re
import shutil
import subprocess
import tempfile
from pathlib import Path

from matplotlib.figure import Figure

import faintfit
from faintfit.report.style import COLOURS

IMAGES = Path(__file__).parents[1] / "docs/images"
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


def draw_real_photons():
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
    figure.savefig(IMAGES / "real-photons.png", dpi=120)


def draw_from_guide(page, picture):
    """Run a guide's commands up to the one that draws the picture, and keep that."""
    blocks = re.findall(r"(?ms)^```sh\n(.*?)^```", (IMAGES.parent / page).read_text("utf-8"))
    last = next(index for index, block in enumerate(blocks) if picture in block)
    with tempfile.TemporaryDirectory() as folder:
        subprocess.run(["sh", "-e", "-c", "".join(blocks[: last + 1])], cwd=folder, check=True)
        shutil.copy(Path(folder, picture), IMAGES)


if __name__ == "__main__":
    draw_real_photons()
    draw_from_guide("flare.md", "states.png")
    draw_from_guide("proposal.md", "plan.png")
