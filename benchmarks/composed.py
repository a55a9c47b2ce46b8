"""Several terms beside Sherpa, and a large table model."""

import json
import subprocess
import sys
import tempfile
from pathlib import Path
from statistics import median

import numpy as np
from measuring import (
    DG_TAU,
    FAINTFIT,
    HERE,
    WILKS,
    WILKS_OPTIONS,
    in_turn,
    report,
    require,
    run_command,
)

import faintfit

sys.path.insert(0, str(HERE.parent / "tests"))
from table_files import write_table

TWO_ABSORBERS = "tbabs*apec + tbabs*apec"


def run_two_absorbers():
    def ours():
        model = faintfit.Model(TWO_ABSORBERS)
        return faintfit.fit(
            faintfit.read_spectrum(DG_TAU), model, kappa=0.07, distance=140, **WILKS
        )

    seconds, results = in_turn(ours=ours)
    theirs = json.loads(run_command([sys.executable, HERE / "sherpa_composed.py"])[0])
    for name, (_, high) in theirs["intervals"].items():
        our_low, our_high = results["ours"][0].parameters[name].intervals["profile"]
        require(abs(high - our_high) < 0.2 * (our_high - our_low), name)
    work, ratio = "two absorbers, with all intervals", theirs["seconds"] / seconds["ours"]
    report(work, f"{seconds['ours']:.2f} s", f"Sherpa {theirs['seconds']:.1f} s", ratio, 20)
    _, megabytes = run_command([*FAINTFIT, "fit", DG_TAU, "--model", TWO_ABSORBERS, *WILKS_OPTIONS])
    report("the same as a command: memory", f"{megabytes:.0f} MB", "limit 1,000 MB")


def run_calibrated():
    def ours():
        model = faintfit.Model(TWO_ABSORBERS)
        return faintfit.fit(DG_TAU, model, kappa=0.07, errors="calibrated", threads=1)

    def theirs():
        return json.loads(run_command([sys.executable, HERE / "sherpa_composed.py"])[0])["seconds"]

    seconds, outcomes = in_turn(2, ours=ours, theirs=theirs)
    work, peer = "two absorbers, calibrated, on one thread", median(outcomes["theirs"])
    report(work, f"{seconds['ours']:.1f} s", f"Sherpa {peer:.1f} s", peer / seconds["ours"], 0.5)


def _torus(energy, width, slope, column, opening, inclination):
    """Not a physical one: a hidden power law, with a hump and a line that the angles change."""
    reflected = 0.01 * opening * (energy / 5) ** 2 / (1 + (energy / 20) ** 2)
    line = 1 + 30 * inclination * np.exp(-(((energy - 6.4) / 0.05) ** 2))
    return energy**-slope * (np.exp(-column * 2 / energy**2.5) + reflected * line) * width


def _write_torus(path):
    angles = (0, tuple(np.linspace(0.1, 1, 10)))
    grid = {
        "PhoIndex": (0, tuple(np.linspace(1, 3, 11))),
        "nH": (1, tuple(np.geomspace(0.1, 1000, 41))),
    }
    write_table(
        path, _torus, grid | {"opening": angles, "incl": angles}, np.geomspace(0.1, 500, 3001)
    )


def run_large_table():
    with tempfile.TemporaryDirectory() as folder:
        table, spectrum = Path(folder, "torus.mod"), Path(folder, "simulated.pha")
        # In a process of its own, since a child's peak memory starts from its parent's.
        script = f"import composed; composed._write_torus({str(table)!r})"
        subprocess.run([sys.executable, "-c", script], cwd=HERE, check=True)
        model = ["--model", f"tbabs*atable{{{table}}}", "--fix", "nH1=0.03"]
        truth = "PhoIndex=1.9,nH2=20,opening=0.5,incl=0.5"
        run_command(
            [*FAINTFIT, "simulate", spectrum, *model, "--set", truth, "--counts", 500, "--seed", 0]
        )
        size = f"file {table.stat().st_size / 2**20:.0f} MB"
        for work, held in (("four", []), ("two", ["--fix", "opening=0.5,incl=0.5"])):
            command = [*FAINTFIT, "fit", spectrum, *model, *held, "--json", "-", *WILKS_OPTIONS]
            seconds, outcomes = in_turn(ours=lambda command=command: run_command(command))
            output, megabytes = outcomes["ours"][0]
            low, high = json.loads(output)["parameters"]["nH2"]["intervals"]["projected"]
            require(low / 2 < 20 < 2 * high, "the table's column")
            report(
                f"large table, {work} free, as a command",
                f"{seconds['ours']:.1f} s, {megabytes:.0f} MB",
                size,
            )
