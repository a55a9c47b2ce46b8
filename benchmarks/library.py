"""The models of XSPEC's library: fits beside Sherpa's, and a trial of every one.

python benchmarks/library.py sherpa | every [NAME ...]

All sources are simulated, on the packaged EPIC-pn. nsatmos needs XSPEC_MDATA_DIR.
"""

import logging
import multiprocessing
import os
import sys
import tempfile
from collections import Counter
from functools import partial

import numpy as np
from measuring import WILKS, report, timed
from sherpa_peer import component, norm, tbabs, xspec

import faintfit
from faintfit.models.library.listing import library_models
from faintfit.models.names import known_without_library

BAND = (0.3, 10.0)
COUNTS = 500
PATIENCE = 120  # seconds, for a model
# For each model, the true values of the parameters that are fitted, and its options.
STAR, HELD = {"LogT_eff": 6.1, "R_ns": 12.0}, {"M_ns": 1.4, "dist": 5.0, "norm": 1.0}
SOURCES = [
    ("nsatmos", STAR, {"fix": HELD}),
    ("nsatmos", STAR, {"fix": HELD, "ranges": {"R_ns": (8.0, 20.0)}}),
    ("nthcomp", {"Gamma": 1.9, "kT_e": 1.5}, {"ranges": {"kT_e": (1.0, 100.0)}}),
    ("pexrav", {"PhoIndex": 1.8, "rel_refl": 2.0}, {"fix": {"foldE": 100.0}}),
]


def _simulated(model, truth, seed, **amount):
    return faintfit.simulate(faintfit.packaged_instrument(), model, truth, seed=seed, **amount)


def _sherpa_fit(name, path, model, truth, ours):
    """Sherpa's intervals from the truth, and by how much its statistic is lower at `ours`."""
    from sherpa.astro import ui

    logging.getLogger("sherpa").setLevel(logging.ERROR)
    ui.clean()
    ui.load_pha(path)
    rmf = ui.get_rmf()
    centres = (rmf.e_min + rmf.e_max) / 2
    used = ui.get_data().channel[(centres >= BAND[0]) & (centres <= BAND[1])]
    ui.set_analysis("channel")
    ui.notice(int(used[0]), int(used[-1]))
    own = model.terms[0].emission.names
    held = {it: model.parameters.all[it].bounds[0] for it in own}

    def spectrum(edges, *values):
        xspec.use_abundances("angr")
        given = held | dict(zip(free, values, strict=True))
        return xspec.evaluate(library_models()[name].name, edges, [given[it] for it in own])

    free = {it: (truth[it], *model.bounds(it)) for it in own if it in truth}
    scale = norm("scale", truth["norm"])
    scale.c0.frozen = "norm" in model.fix
    ui.set_source(scale * tbabs("tbabs", truth["nH"]) * component(name, spectrum, **free))
    ui.set_stat("cstat")
    ui.fit()
    ui.set_method("neldermead")
    ui.fit()
    ui.set_method("levmar")
    ui.set_conf_opt("numcores", 1)
    ui.conf()
    found = ui.get_conf_results()
    ends = zip(found.parnames, found.parvals, found.parmins, found.parmaxes, strict=True)
    intervals = {
        key.split(".")[1].replace("c0", "norm"): (
            value,
            *(np.nan if step is None else value + step for step in steps),
        )
        for key, value, *steps in ends
    }
    lowest = ui.calc_stat()
    for parameter, key in zip(ui.get_source().get_thawed_pars(), intervals, strict=True):
        parameter.val = ours.parameters[key].value
    return intervals, lowest - ui.calc_stat()


def _shown(value, low, high):
    return f"{value:.4g} ({low:.4g} to {high:.4g})"


def run_sherpa():
    os.environ["XSPEC_MDATA_DIR"] += "/"  # the library adds no separator
    for name, truth, options in SOURCES:
        model, truth = faintfit.Model(name, **options), truth | {"nH": 0.2}
        amount = {"exposure": 3e4} if "norm" in model.fix else {"counts": 4 * COUNTS}
        source = _simulated(model, truth, 1, background_counts=0, **amount)
        truth["norm"] = source.inputs["simulated"]["norm"]
        seconds, ours = timed(
            partial(faintfit.fit, source, model, band=BAND, level=0.6827, **WILKS)
        )
        with tempfile.TemporaryDirectory() as folder, xspec.output_to_stderr():
            faintfit.write_spectrum(source, path := f"{folder}/source.pha")
            peer = partial(_sherpa_fit, name, path, model, truth, ours)
            peer_seconds, (theirs, gain) = timed(peer)
        times = f"{seconds:.1f} s", f"{peer_seconds:.1f} s", peer_seconds / seconds
        report(f"{name}, {ours.counts} counts", *times)
        print(f"  Sherpa's cstat is {gain:.3f} lower at our best fit than at its own")
        for key, found in theirs.items():
            own = ours.parameters[key]
            shown = _shown(own.value, *(it or np.nan for it in own.intervals["profile"]))
            print(f"  {key:<10}true {truth[key]:<12.4g}{shown:<40}{_shown(*found)}")


def _trial(name):
    """Simulate a model at XSPEC's defaults, and fit its first two free parameters."""
    expression = name if library_models()[name].kind == "add" else f"{name}*powerlaw"
    whole = faintfit.Model(expression)
    own = next(it for it in whole.factors if it.component.name == name).names
    searched = [it for it in whole.parameters.all.values() if it.held is None]
    truth = {it.name: float(np.clip(it.typical or 0.1, *it.bounds)) for it in searched}
    truth.pop("norm")
    free = [it for it in own if it in truth][:2]
    model = faintfit.Model(expression, fix={it: truth[it] for it in truth if it not in free})
    source = _simulated(model, {it: truth[it] for it in free}, 1, counts=COUNTS)
    best = faintfit.fit(source, model, contours=False, **WILKS)
    at_truth = faintfit.fit(source, faintfit.Model(expression, fix=truth), **WILKS)
    gain = 2 * (best.statistic.log_likelihood - at_truth.statistic.log_likelihood)
    return "works" if gain > -0.1 else f"misses the truth by {-gain:.2g} in 2ΔL"


def _outcome(name):
    try:
        return _trial(name)
    except faintfit.InputError as error:
        kind = "needs a data file" if "data file" in str(error) else "refused"
        return f"{kind}: {error}"


def run_every(names=()):
    listed = [name for name, it in library_models().items() if it.kind in ("add", "mul")]
    tally = Counter()
    for name in names or listed:
        if name in known_without_library():
            tally["built in"] += 1
            continue
        with multiprocessing.Pool(1) as pool:
            try:
                seconds, outcome = timed(partial(pool.apply_async(_outcome, [name]).get, PATIENCE))
            except multiprocessing.TimeoutError:
                seconds, outcome = PATIENCE, "too slow"
        tally[outcome.partition(":")[0]] += 1
        print(f"{name:<14}{seconds:6.1f} s  {outcome}", flush=True)
    print(dict(tally))


if __name__ == "__main__":
    match sys.argv[1:]:
        case ["sherpa"]:
            run_sherpa()
        case ["every", *names]:
            run_every(names)
        case _:
            sys.exit(__doc__)
