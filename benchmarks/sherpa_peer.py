"""The peer's work: DG Tau at 1.7–7 keV with Sherpa and XSPEC's tbabs*vapec.

Runs `fit`, `conf` and a 20 × 20 `reg_proj` with Cash's statistic on ungrouped channels, and
prints JSON. It imports nothing from faintfit. `seconds` runs from reading the files to the
contours, with XSPEC's tables already loaded; `--repeat N` reports the fastest of N such runs.

`reg_proj` keeps Levenberg-Marquardt, which needs far fewer evaluations than its default. It and
`conf` use every core.
"""

import argparse
import json
import logging
import sys
import time
from functools import partial
from pathlib import Path

import numpy as np

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "tools"))
import xspec_library as xspec

SPECTRUM = "data/acis-dg-tau/acisf04487_001N023_r0009_pha3.fits.gz"
BAND = (1.7, 7.0)
KAPPA = 0.07
XEST = {
    "C": 0.45, "N": 0.788, "O": 0.426, "Ne": 0.832, "Mg": 0.263, "Al": 0.5,
    "Si": 0.309, "S": 0.417, "Ar": 0.55, "Ca": 0.195, "Fe": 0.195, "Ni": 0.195,
}  # fmt: skip


def component(name, function, **parameters):
    """One of XSPEC's models. Each parameter is given as (start, minimum, maximum)."""
    from sherpa.models import ArithmeticModel, Parameter
    from sherpa.models.model import modelCacher1d

    class Component(ArithmeticModel):
        def __init__(self):
            for key, (start, low, high) in parameters.items():
                setattr(self, key, Parameter(name, key, start, min=low, max=high))
            super().__init__(name, tuple(getattr(self, key) for key in parameters))

        @modelCacher1d
        def calc(self, pars, lo, hi, **_):
            return function(np.append(lo, hi[-1]), *pars)

    return Component()


def norm(name, start):
    """It stands outside its component, so that a step in it does not run XSPEC's code again."""
    from sherpa.models import Scale1D

    scale = Scale1D(name)
    scale.c0.set(val=start, min=0, max=1e24)
    return scale


def tbabs(name, column):
    return component(name, partial(xspec.transmission, "tbabs"), nH=(column, 0, 200))


def vapec(name, temperature):
    return component(name, partial(xspec.vapec, abundances=XEST), kT=(temperature, 0.05, 20))


def smoothed(counts, lo, hi):
    """The known background that faintfit would use, so that both fit the same model."""
    stiffness = KAPPA**2 * (lo + hi) / 2 / (hi - lo) ** 2
    steps = np.diff(np.eye(len(counts)), axis=0)
    return np.linalg.solve(np.eye(len(counts)) + steps.T * stiffness[:-1] @ steps, counts)


def load(ui, band):
    """Notice the channels whose centres lie in the band; return them and their background."""
    ui.clean()
    ui.load_pha(str(xspec.shared_folder() / SPECTRUM))
    ui.ungroup()
    data, rmf = ui.get_data(), ui.get_rmf()
    centres = (rmf.e_min + rmf.e_max) / 2
    used = (centres >= band[0]) & (centres <= band[1])
    ui.set_analysis("channel")
    ui.notice(int(data.channel[used][0]), int(data.channel[used][-1]))
    background = np.zeros(len(used))
    counts = smoothed(ui.get_bkg().counts[used], rmf.e_min[used], rmf.e_max[used])
    background[used] = data.get_background_scale() * counts
    return int(used.sum()), int(data.counts[used].sum()), background


def analyse(ui):
    started = time.perf_counter()
    channels, counts, background = load(ui, BAND)
    absorber, plasma, scale = tbabs("tbabs", 1.0), vapec("vapec", 2.0), norm("norm", 1e-4)
    ui.set_full_model(ui.get_response()(scale * absorber * plasma) + background)
    ui.set_stat("cstat")
    ui.set_method("levmar")
    stages = {"read": time.perf_counter()}

    ui.fit()
    stages["fit"] = time.perf_counter()
    ui.conf()
    stages["conf"] = time.perf_counter()
    found = ui.get_conf_results()
    contours = ui.get_reg_proj(
        plasma.kT, absorber.nH, recalc=True, min=(1, 0), max=(12, 6), nloop=(20, 20), fast=False
    )
    stages["reg_proj"] = time.perf_counter()

    names = {"vapec.kT": "kT", "tbabs.nH": "nH", "norm.c0": "norm"}
    parameters = {
        names[name]: {"value": value, "interval": [None if s is None else value + s for s in steps]}
        for name, value, *steps in zip(
            found.parnames, found.parvals, found.parmins, found.parmaxes, strict=True
        )
    }
    return {
        "channels": channels,
        "counts": counts,
        "background_counts": background.sum(),
        "parameters": parameters,
        "cstat": ui.get_fit_results().statval,
        "lowest_contour_cstat": float(contours.y.min()),
        "seconds": stages["reg_proj"] - started,
        "stage_seconds": dict(zip(stages, np.diff([started, *stages.values()]), strict=True)),
    }


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--repeat", type=int, default=1, metavar="N")
    options = parser.parse_args()
    with xspec.output_to_stderr():
        import sherpa
        from sherpa.astro import ui

        logging.getLogger("sherpa").setLevel(logging.ERROR)
        edges = np.linspace(*BAND, 10)
        xspec.vapec(edges, 3.0, XEST)
        xspec.transmission("tbabs", edges, 1.0)
        result = min(
            (analyse(ui) for _ in range(options.repeat)),
            key=lambda run: run["seconds"],
        )
    print(json.dumps({"sherpa": sherpa.__version__, **result}, indent=1))


if __name__ == "__main__":
    main()
