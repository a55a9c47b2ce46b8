"""Store what a release writes and accepts, for tests/release to hold later versions to.

Run it once, on the released commit: python tools/pin_release.py
All the data are simulated.
"""

import json
import sys
from concurrent.futures import ThreadPoolExecutor
from contextlib import chdir
from dataclasses import replace
from pathlib import Path
from unittest.mock import patch

TESTS = Path(__file__).resolve().parents[1] / "tests"
sys.path.insert(0, str(TESTS))

import public_interface  # noqa: E402
from small_instrument import instrument  # noqa: E402

import faintfit  # noqa: E402
from faintfit.cli.main import cli  # noqa: E402

# Source counts, kT, nH and seed.
SOURCES = {
    "star": (150, 1.5, 0.4, 1),
    "again": (150, 1.5, 0.4, 2),
    "faint": (15, 0.8, 0.1, 3),
    "marginal": (4, 1.0, 0.3, 4),
    "blank": (0, 1.0, 0.3, 5),
}
RESPONSE = "--rmf star.rmf --arf star.arf"
COMMANDS = {
    "default": "fit star.pha",
    "paper": "fit star.pha --method paper --absorber wabs --band 0.5 7 --distance 140",
    "powerlaw": "fit star.pha --model powerlaw --redshift 0.5 --nh-galactic 0.03 --level 0.9",
    "bbody": "fit star.pha --model bbody --fix nH=0.2 --bkg none --flux-band 0.5 2",
    "bremss": "fit star.pha --model bremss --absorber phabs --range kT 0.2 60 --kappa 0.1",
    "chi2": "fit star.pha --stat chi2 --counts-per-bin 15 --abund 0.3",
    "kuiper": "fit star.pha --stat V",
    "joint": "fit star.pha again.pha",
    "calibrated": "fit faint.pha --errors calibrated --goodness",
    "mc": "fit star.pha --errors mc --simulations 100000",
    "posterior": "fit faint.pha --errors posterior --nh-prior 0.1 0.05 --distance 140",
    "marginal": "fit marginal.pha --distance 140",
    "undetected": "fit blank.pha --assume kT=2 --distance 140",
    "events": f"fit events.fits --region events_src.reg --bkg-region events_bkg.reg {RESPONSE}",
    "compare": "compare star.pha --try-band 0.5 5",
    "composed": "fit star.pha --model tbabs*(apec+apec) --tie kT2=4*kT1 --distance 140",
    "constants": "fit star.pha again.pha --model powerlaw --constants",
    "background": "fit star.pha --model powerlaw --bkg-systematic 0.1",
    "bands": "fit star.pha --model powerlaw --redshift 1 --also-band 0.5 2 --rest-band 2 10 "
    "--hardness 0.5 1 4",
    "assumed": "fit faint.pha --assume kT=1 --assume-below 10",
    "choice": "fit star.pha --try-model powerlaw",
    "learned": "fit faint.pha --errors posterior --population-prior population",
}
MEMBERS = 12


def write_inputs():
    for name, (counts, kt, column, seed) in SOURCES.items():
        truth = {"kT": kt, "nH": column}
        source = faintfit.simulate(instrument(), faintfit.Model(), truth, counts=counts, seed=seed)
        links = {} if name == "star" else {"rmf": "star.rmf", "arf": "star.arf"}
        faintfit.write_spectrum(replace(source, name="simulated"), f"{name}.pha", **links)
        if name == "faint":
            faintfit.write_events(source, "events.fits", response=False)
    rows = "".join(f"simulated {name},{name}.pha\n" for name in (*SOURCES, "missing"))
    Path("sources.csv").write_text("name,spectrum\n" + rows)


def write_members():
    for number in range(MEMBERS):
        truth = {"kT": 1 + 0.1 * number, "nH": 0.5 - 0.02 * number}
        star = faintfit.simulate(instrument(), faintfit.Model(), truth, counts=60, seed=10 + number)
        links = {"rmf": "star.rmf", "arf": "star.arf"}
        faintfit.write_spectrum(replace(star, name="simulated"), f"member{number}.pha", **links)
    rows = "".join(f"simulated {number},member{number}.pha\n" for number in range(MEMBERS))
    Path("members.csv").write_text("name,spectrum\n" + rows)


def write_folders():
    # Relative paths, so that the sample says nothing of the machine that made it.
    with (
        patch("faintfit.catalog.sources.layout.resolve", lambda cell, _: cell),
        ThreadPoolExecutor(1) as pool,
    ):
        faintfit.fit_catalog("sources.csv", "batch", distance=140, executor=pool)
        options = {"errors": "posterior", "store": "compact", "executor": pool}
        faintfit.fit_catalog("members.csv", "compact", distance=140, **options)
    faintfit.fit_population("compact", "population")


def main():
    folder = TESTS / "release" / f"simulated-{faintfit.__version__}"
    (folder / "results").mkdir(parents=True)
    with chdir(folder):
        write_inputs()
        write_members()
        write_folders()
        for name, command in COMMANDS.items():
            cli([*command.split(), "--json", f"results/{name}.json"], standalone_mode=False)
        faintfit.run_study("roc", realizations=20, out="study")
        pinned = {
            "commands": COMMANDS,
            "signatures": public_interface.signatures(),
            "options": public_interface.options(),
        }
        for name, entries in pinned.items():
            lines = (f" {json.dumps(key)}: {json.dumps(value)}" for key, value in entries.items())
            Path(f"{name}.json").write_text("{\n" + ",\n".join(lines) + "\n}\n")


if __name__ == "__main__":
    main()
