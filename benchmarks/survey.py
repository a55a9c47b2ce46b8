"""The joint catalogue of a real XMM-Newton field, beside a Sherpa loop on a sample of it."""

import json
import shutil
import sys
import tempfile
from pathlib import Path

import numpy as np
from measuring import FAINTFIT, HERE, SHARED, WILKS_OPTIONS, report, require, run_command, timed

import faintfit

FIELD = SHARED / "data/xmm-field"
EVERY = 8  # the sample is every so many of the detected sources


def copy_canned_matrices(directory):
    """The field's headers name 13 matrices, for which copies of three stand in."""
    directory.mkdir()
    for row in range(1, 10):
        shutil.copy(next(FIELD.glob("epn_*")), directory / f"epn_e3_ef20_sdY{row}.rmf")
    for name in (f"m{camera}_e13_im_pall_{kind}.rmf" for camera in "12" for kind in "ow"):
        shutil.copy(SHARED / f"data/xmm-epic/MOS{name[1]}.rmf.gz", directory / name)


def run():
    with tempfile.TemporaryDirectory() as scratch:
        scratch = Path(scratch)
        copy_canned_matrices(scratch / "canned")
        command = [*FAINTFIT, "batch", FIELD / "*SRSPEC*", "--group-by", "SRCNUM", *WILKS_OPTIONS]
        command += ["--response-dir", scratch / "canned", "--model", "powerlaw"]
        run_command([*FAINTFIT, "demo", "--plot", scratch / "demo.png"])  # compiles the kernels
        # The command waits for its workers, so its peak is that of the largest process.
        seconds, (_, peak) = timed(lambda: run_command([*command, "--out", scratch / "out"]))
        catalog = faintfit.Catalog.load(scratch / "out")
        table = catalog.table()
        detected = table[table["status"] == "ok"]
        sample, sources = detected[EVERY // 2 :: EVERY], []
        for row in sample:
            catalog.result(row["name"]).script(scratch / f"{row['name']}.py")
            sources.append(",".join(map(str, sorted(scratch.glob(f"{row['name']}_?.pha")))))
        peer = json.loads(run_command([sys.executable, HERE / "sherpa_survey.py", *sources])[0])

    gaps = np.array([each["cstat"] for each in peer]) - np.array(sample["cstat"])
    require(gaps.min() > -0.05 and np.median(np.abs(gaps)) < 0.05, f"cstat differs by {gaps}")
    errors = [
        abs(end - row[name]) / (row["gamma_hi"] - row["gamma_lo"])
        for row, each in zip(sample, peer, strict=True)
        for end, name in zip(each["gamma_interval"], ("gamma_lo", "gamma_hi"), strict=True)
        if end is not None
    ]
    require(np.median(errors) < 0.03, "the intervals of gamma")
    # Sherpa is not charged for the undetected sources, nor for its start.
    scale = detected["n_spectra"].sum() / sample["n_spectra"].sum()
    whole = scale * sum(each["seconds"] for each in peer)
    fitting = whole - scale * sum(each["reading_seconds"] for each in peer)
    work = f"{len(table)} sources in {table['n_spectra'].sum()} spectra, jointly"
    report(work, f"{seconds:.1f} s", f"Sherpa {whole:.0f} s", whole / seconds, 50)
    report("  if Sherpa's reading were free", "", f"Sherpa {fitting:.0f} s", fitting / seconds)
    report("  largest process (target: under 1000 MB)", f"{peak:.0f} MB")
    report(f"  of {len(sample)} sampled, Sherpa stops higher in cstat", "", f"{(gaps > 0.1).sum()}")
