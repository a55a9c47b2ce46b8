"""The peer's work on models of several terms: Sherpa with XSPEC's library.

As a script, it runs `fit` and `conf` on DG Tau with tbabs*vapec + tbabs*vapec at 0.5–7 keV, and
prints JSON. It starts near the answer, which it would not find otherwise. `seconds` runs from
reading the files to the intervals, with XSPEC's tables already loaded. It imports nothing from
faintfit.
"""

import json
import logging
import time

import numpy as np
from sherpa_peer import XEST, load, norm, tbabs, vapec, xspec

BAND = (0.5, 7.0)


def analyse(ui):
    started = time.perf_counter()
    _, counts, background = load(ui, BAND)
    terms, named = [], {}
    for number, kt, column, size in (("1", 0.7, 0.1, 2e-5), ("2", 2.5, 3.0, 2e-4)):
        absorber, plasma = tbabs(f"tbabs{number}", column), vapec(f"vapec{number}", kt)
        scale = norm(f"norm{number}", size)
        terms.append(scale * absorber * plasma)
        named |= {
            absorber.nH.fullname: f"nH{number}",
            plasma.kT.fullname: f"kT{number}",
            scale.c0.fullname: f"norm{number}",
        }
    ui.set_full_model(ui.get_response()(terms[0] + terms[1]) + background)
    ui.set_stat("cstat")
    ui.set_method("levmar")
    ui.fit()
    ui.conf()
    seconds, found = time.perf_counter() - started, ui.get_conf_results()
    ends = zip(found.parnames, found.parvals, found.parmins, found.parmaxes, strict=True)
    intervals = {
        named[name]: [None if step is None else value + step for step in steps]
        for name, value, *steps in ends
    }
    return {"counts": counts, "intervals": intervals, "seconds": seconds}


def main():
    with xspec.output_to_stderr():
        from sherpa.astro import ui

        logging.getLogger("sherpa").setLevel(logging.ERROR)
        edges = np.linspace(*BAND, 10)
        xspec.vapec(edges, 3.0, XEST)
        xspec.transmission("tbabs", edges, 1.0)
        result = analyse(ui)
    print(json.dumps(result))


if __name__ == "__main__":
    main()
