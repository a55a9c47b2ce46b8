"""Time and peak memory for reading a large simulated event list.

    python benchmarks/events.py [--events 10000000]

Each case runs in a process of its own. The peer is the least that a script could do: Astropy's
reader, two distance cuts and two histograms, with no good time, response or checks.
Exits with 1 if a case takes 2 GB or more, or if its counts differ from the peer's.
"""

import argparse
import gzip
import json
import resource
import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
from astropy.io import fits

from faintfit.data.events.reading import read_events, read_sources
from faintfit.data.packaged import packaged_instrument
from faintfit.formats.ogip.writing import response_files, write_all

CENTRE, SECONDS, CHIPS, SOURCES = 26000, 100_000.0, 12, 1000
MEMORY_LIMIT = 2e9


def make_files(folder, count):
    """The columns of an EPIC-pn list, with 200 good intervals on each chip."""
    rng = np.random.default_rng(0)
    x, y = rng.integers(10000, 42000, (2, count), dtype=np.int32)
    columns = [
        fits.Column("TIME", "D", array=np.sort(rng.uniform(0, SECONDS, count))),
        fits.Column("X", "J", array=x),
        fits.Column("Y", "J", array=y),
        fits.Column("PI", "I", array=rng.integers(200, 12000, count, dtype=np.int16)),
        fits.Column("PATTERN", "B", array=rng.integers(0, 5, count, dtype=np.uint8)),
        fits.Column("CCDNR", "B", array=(x - 10000) * CHIPS // 32000 + 1),
        fits.Column("FLAG", "J"),
        fits.Column("TIME_RAW", "D"),
        *(fits.Column(name, "I") for name in ("RAWX", "RAWY", "DETX", "DETY", "PHA", "PAT_ID")),
    ]
    events = fits.BinTableHDU.from_columns(columns, name="EVENTS")
    events.header.update(TELESCOP="XMM", INSTRUME="EPN", ONTIME=SECONDS, LIVETIME=0.9 * SECONDS)
    edges = np.linspace(0, SECONDS, 201)
    good = [
        fits.Column("START", "D", array=edges[:-1]),
        fits.Column("STOP", "D", array=edges[1:] - 1e-6),
    ]
    times = [fits.BinTableHDU.from_columns(good, name=f"STDGTI{n + 1:02d}") for n in range(CHIPS)]
    fits.HDUList([fits.PrimaryHDU(), events, *times]).writeto(folder / "pn.fits")
    with (folder / "pn.fits").open("rb") as plain, gzip.open(folder / "pn.FTZ", "wb", 1) as packed:
        shutil.copyfileobj(plain, packed)
    write_all(response_files(packaged_instrument().response, folder / "pn.fits"))
    places = rng.integers(11000, 41000, (SOURCES, 2))
    (folder / "src.reg").write_text("".join(f"circle({a},{b},150)\n" for a, b in places))
    (folder / "bkg.reg").write_text("".join(f"annulus({a},{b},300,450)\n" for a, b in places))


def peer(folder):
    data = fits.getdata(folder / "pn.fits", "EVENTS")
    radius = np.hypot(data["X"] - CENTRE, data["Y"] - CENTRE)
    regions = (radius <= 600, (radius >= 1200) & (radius <= 2400))
    return [int(np.bincount(data["PI"][inside] // 5).sum()) for inside in regions]


def one_source(folder, name="pn.fits", **options):
    regions = {
        "region": f"circle({CENTRE},{CENTRE},600)",
        "bkg_region": f"annulus({CENTRE},{CENTRE},1200,2400)",
    }
    found = read_events(
        folder / name, rmf=folder / "pn.rmf", arf=folder / "pn.arf", **regions | options
    )
    return [int(found.counts.sum()), int(found.background.counts.sum()) if found.background else 0]


def many_sources(folder):
    files = {"region": "src.reg", "bkg_region": "bkg.reg", "rmf": "pn.rmf", "arf": "pn.arf"}
    sources = read_sources(
        folder / "pn.fits", **{key: folder / name for key, name in files.items()}
    )
    return sum(source.observation is not None for source in sources)


CASES = {
    "Astropy and NumPy": peer,
    "one source": one_source,
    "one source, gzipped": lambda folder: one_source(folder, "pn.FTZ"),
    "with cuts and a whole-field flare search": lambda folder: one_source(
        folder, bkg_region=None, cuts=["PATTERN<=3", "FLAG==0"], remove_flares=True
    ),
    f"{SOURCES} sources, each with a background": many_sources,
}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--events", type=int, default=10_000_000)
    parser.add_argument("--child", nargs=2, help=argparse.SUPPRESS)
    arguments = parser.parse_args()
    if arguments.child:
        case, folder = arguments.child[0], Path(arguments.child[1])
        start = time.process_time()
        answer = CASES[case](folder) if case in CASES else make_files(folder, arguments.events)
        peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (
            1 if sys.platform == "darwin" else 1024
        )
        print(json.dumps([time.process_time() - start, peak, answer]))
        return 0
    with tempfile.TemporaryDirectory() as folder:
        command = [sys.executable, __file__, f"--events={arguments.events}", "--child"]
        subprocess.check_output([*command, "make", folder])
        size = Path(folder, "pn.fits").stat().st_size
        results = [json.loads(subprocess.check_output([*command, case, folder])) for case in CASES]
    print(f"{arguments.events:,} events, {size / 1e6:.0f} MB")
    for case, (seconds, peak, _) in zip(CASES, results, strict=True):
        ratio = seconds / results[0][0]
        print(f"{case:42}{seconds:6.2f} CPU s {ratio:6.1f} x peer {peak / 1e6:6.0f} MB")
    agree = results[0][2] == results[1][2] == results[2][2]
    print("counts equal the peer's" if agree else "COUNTS DIFFER from the peer's")
    return 0 if agree and all(peak < MEMORY_LIMIT for _, peak, _ in results[1:]) else 1


if __name__ == "__main__":
    sys.exit(main())
