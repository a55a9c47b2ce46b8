"""A user's jobs as whole commands with no options, beside one fit of one component."""

import shlex
import tempfile
from contextlib import chdir

from measuring import DG_TAU, FAINTFIT, SHARED, report, run_command, timed

FIELD, ORION = SHARED / "data/xmm-field", SHARED / "data/events-orion"
PN = f"'{FIELD}/*PN*SRSPEC*' --rmf {next(FIELD.glob('epn*'), '')} --model powerlaw"
EVENTS = f"{ORION}/orion_evt2.fits --distance 414"
ACIS = f"--rmf {ORION}/acisi_aimpt_cy0.rmf --arf {ORION}/acisi_aimpt_cy0.arf"
STAR = "star.fits --region star_src.reg --bkg-region star_bkg.reg --rmf star.rmf --arf star.arf"
FLARE = "kT1=0.9,kT2=4,nH=0.3,start=15000,rise=500,decay=3000,n_src1=200,n_src2=180"
PREPARATIONS = [
    f"simulate star.fits --events --model apec+flare*apec --exposure 40000 --set {FLARE} --seed 1",
    f"batch {PN} --errors posterior --out posteriors",
]
JOBS = {
    "one component": f"fit {DG_TAU} --band 1.7 7",
    "two absorbed plasmas": f"fit {DG_TAU} --model tbabs*apec+tbabs*apec",
    "four free parameters in one term": f"fit {DG_TAU} --band 1.7 7 --model bknpower",
    "a flare in blocks": f"fit {STAR} --blocks --vary kT",
    "a flare as a light curve": f"fit {STAR} --model apec+flare*apec",
    "a batch of 112 pn spectra": f"batch {PN} --out field",
    "their stack": f"stack {PN}",
    "their population": "population posteriors --out population",
    "Orion from its event list": f"batch {EVENTS} --find {ACIS} --out orion",
}


def _run(line):
    return run_command([*FAINTFIT, *shlex.split(line)])


def run():
    with tempfile.TemporaryDirectory() as folder, chdir(folder):
        for line in (*PREPARATIONS, JOBS["two absorbed plasmas"]):  # which compiles, too
            _run(line)
        found = {name: timed(lambda line=line: _run(line)) for name, line in JOBS.items()}
    unit = found["one component"][0]
    for name, (seconds, (_, megabytes)) in found.items():
        report(name, f"{seconds:.1f} s, {megabytes:.0f} MB", f"{seconds / unit:.1f} fits of one")
