"""faintfit beside its peers, on the same work. Needs `pip install ".[peers]"` and a quiet machine.

python benchmarks/run.py [commands] [kernel] [searches] [growth] [composed] [table] [release]
                         [background] [wstat] [calibrated] [posterior] [evidence] [survey]
                         [store] [stacker] [population] [population-backgrounds]
                         [joint] [likelihood] [sharing] [components] [jobs]
"""

import sys

import background
import commands
import components
import composed
import growth
import jobs
import joint
import population
import population_backgrounds
import posterior
import refits
import release
import shared_thresholds
import store
import survey
from measuring import report

PARTS = {
    "commands": commands.run,
    "jobs": jobs.run,
    "kernel": refits.run_kernel,
    "searches": refits.run_searches,
    "growth": growth.run,
    "composed": composed.run_two_absorbers,
    "components": components.run,
    "table": composed.run_large_table,
    "release": release.run,
    "background": background.run_cost,
    "wstat": background.run_bias,
    "calibrated": composed.run_calibrated,
    "joint": joint.run_many_spectra,
    "likelihood": joint.run_likelihood,
    "posterior": posterior.run_speed,
    "evidence": posterior.run_agreement,
    "survey": survey.run,
    "sharing": shared_thresholds.run,
    "store": store.run_size,
    "stacker": population.run_agreement,
    "population": population.run_scale,
    "population-backgrounds": population_backgrounds.run,
}

if __name__ == "__main__":
    if set(sys.argv[1:]) - set(PARTS):
        sys.exit(__doc__)
    report("work", "faintfit", "peer")
    for name in sys.argv[1:] or PARTS:
        PARTS[name]()
