"""The peer's work: a loop over sources with Sherpa's `fit` and `conf`, and XSPEC's tbabs.

Each argument is one source: its spectra, with commas between. They are those that
`Result.script` writes, so that both programs fit the same likelihood. Prints JSON, and imports
nothing from faintfit.
"""

import json
import logging
import sys
import time
import warnings

from sherpa_peer import tbabs, xspec


def analyse(ui, files):
    started = time.perf_counter()
    ui.clean()
    power_law = ui.create_model_component("powlaw1d", "power_law")
    power_law.gamma.set(2.0, min=-2, max=6)
    power_law.ampl.set(1e-5, min=0)
    source = tbabs("tbabs", 0.1) * power_law
    for number, file in enumerate(files, 1):
        ui.load_pha(number, file)
        ui.ignore_bad(number)
        ui.set_source(number, source)
    loaded = time.perf_counter()
    ui.set_stat("wstat")
    ui.fit()
    ui.set_conf_opt("sigma", 0.9945)
    ui.conf()
    found = ui.get_conf_results()
    at = found.parnames.index("power_law.gamma")
    steps = found.parmins[at], found.parmaxes[at]
    return {
        "cstat": ui.calc_stat(),
        "gamma_interval": [step and found.parvals[at] + step for step in steps],
        "reading_seconds": loaded - started,
        "seconds": time.perf_counter() - started,
    }


def main():
    warnings.simplefilter("ignore")
    with xspec.output_to_stderr():
        from sherpa.astro import ui

        logging.getLogger("sherpa").setLevel(logging.ERROR)
        xspec.transmission("tbabs", [1.0, 2.0], 1.0)
        results = [analyse(ui, source.split(",")) for source in sys.argv[1:]]
    print(json.dumps(results))


if __name__ == "__main__":
    main()
