"""The cost of the check and the blocks, and their false alarms on real photons and with --vary.

python benchmarks/variability.py [speed|shuffled|blank|dither|vary ...]
"""

import sys
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from functools import cache, partial
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
from astropy.io import fits
from astropy.stats import bayesian_blocks
from measuring import SHARED, in_turn, report

import faintfit
from faintfit.data.events.reading import read_sources
from faintfit.data.selection import select
from faintfit.inference.variability.check import examine
from faintfit.stats.timing.arrivals import Arrivals, Stream
from faintfit.stats.timing.blocks import find_blocks
from faintfit.stats.timing.clock import Clock

ORION, PAIR = SHARED / "data/events-orion", SHARED / "data/events-mos-pair"
ACIS = {"rmf": ORION / "acisi_aimpt_cy0.rmf", "arf": ORION / "acisi_aimpt_cy0.arf"}
pn = cache(faintfit.packaged_instrument)


@cache
def stars():
    found = read_sources(ORION / "orion_evt2.fits", region=ORION / "src.reg", **ACIS)
    return [each.observation for each in found]


def flaring(size):
    """A fifth of these photons come in three flares."""
    rng = np.random.default_rng(size)
    flares = rng.choice([0.2, 0.5, 0.8], size // 5) + rng.exponential(0.01, size // 5)
    times = 1e5 * np.append(rng.random(size - size // 5), flares % 1)
    return Stream.of(Clock.of_intervals([0, 1e5]), times, rng.integers(500, size=size))


def speed():
    few, many = flaring(10_000), flaring(100_000)
    times = in_turn(
        3,
        few=lambda: find_blocks(Arrivals(few)),
        many=lambda: find_blocks(Arrivals(many)),
        astropy=lambda: bayesian_blocks(few.time, fitness="events", p0=0.01),
    )[0]
    ours, theirs, more = (times[name] for name in ("few", "astropy", "many"))
    report("check and blocks, 10,000 photons", f"{ours:.3f} s", f"{theirs:.2f} s", theirs / ours, 1)
    report("100,000 photons, against 30 times that", f"{more:.2f} s", "", 30 * ours / more, 1)
    fit = partial(faintfit.fit, threads=1, progress=False)
    for number in (17, 14, 9, 3, 16, 8):
        star = stars()[number - 1]
        both = {"timed": partial(fit, star), "plain": partial(fit, replace(star, photons=None))}
        timed, plain = in_turn(15, **both)[0].values()
        work = f"Orion's star {number}, {star.counts.sum()} counts: with times, without"
        report(work, f"{1e3 * timed:.0f} ms", f"{1e3 * plain:.0f} ms", plain / timed, 0.8)


def with_times(star, times):
    return replace(star, photons=replace(star.photons, time=times))


def shuffled():
    """Each star's real photons get random frames of the real list."""
    rng, frames = (
        np.random.default_rng(0),
        np.unique(fits.getdata(ORION / "orion_evt2.fits")["time"]),
    )
    frames = frames[np.diff(frames, prepend=0) > 1]
    for least, most in ((0, 300), (300, 10_000)):
        found = [
            examine(select(with_times(star, rng.choice(frames, len(star.photons.time))))).varies
            for star in stars()
            if least < star.counts.sum() < most
            for _ in range(400)
        ]
        print(
            f"shuffled stars of {least} to {most} counts: {np.mean(found):.1%} of {len(found)} vary"
        )


def blank():
    """Circles all over two real MOS fields, on the background of a ring around each."""
    found = []
    for camera in ("mos1", "mos2"):
        events = PAIR / f"{camera}_events.fits.gz"
        middle = [np.median(fits.getdata(events)[axis]) for axis in "XY"]
        grid = np.mgrid[-12_000:12_001:1000, -12_000:12_001:1000].reshape(2, -1).T
        places = [middle + each for each in grid if np.hypot(*each) < 12_000]
        with TemporaryDirectory() as folder:
            shapes = {"region": "circle({},{},300)", "bkg_region": "annulus({},{},400,900)"}
            for name, shape in shapes.items():
                Path(folder, name).write_text("\n".join(shape.format(*each) for each in places))
            rmf = SHARED / f"data/xmm-epic/{camera.upper()}.rmf.gz"
            files = {name: f"{folder}/{name}" for name in shapes}
            sources = read_sources(events, rmf=rmf, arf="none", **files)
        found += [examine(select(each.observation)) for each in sources if each.observation]
    varies, bursts = np.mean([(it.varies, it.burst.p_value < 0.00135) for it in found], axis=0)
    print(
        f"{len(found)} places in real MOS fields: {varies:.1%} vary, {bursts:.2%} have a 3σ burst"
    )


def dither():
    """Steady stars lose their photons while a dither of 707 s carries them over an edge."""
    rng = np.random.default_rng(0)
    for number in (17, 9, 16):
        star, found = stars()[number - 1], []
        for _ in range(300):
            times = rng.uniform(*star.photons.clock.span, 4 * len(star.photons.time))
            swing = np.sin(2 * np.pi * (times / 707.1 + rng.random()))
            seen = swing < rng.uniform(-0.5, 0.9) + rng.normal(0, 0.15, len(times))
            found.append(
                examine(select(with_times(star, np.resize(times[seen], len(star.photons.time)))))
            )
        varying = [each.possible_cause is not None for each in found if each.varies]
        print(
            f"dither, {star.counts.sum()} counts: {len(varying) / len(found):.0%} vary, and "
            f"{(len(varying) - sum(varying)) / len(found):.1%} do so without dither being named"
        )


def chosen_blocks(counts, seed):
    """The p-values of a kT that does not change, in the blocks of a flare and in the same given."""
    model = faintfit.Model("apec + flare*apec", tie={"kT2": "kT1"})
    truth = {"kT1": 2, "nH": 0.2, "start": 15_000, "rise": 1500, "decay": 4000}
    star = faintfit.simulate(
        pn(),
        model,
        truth | {"n_src1": 120, "n_src2": counts},
        exposure=4e4,
        background_counts=30,
        seed=seed,
    )
    edges, rng = examine(select(star)).edges, np.random.default_rng(seed)
    while not counts and len(edges) == 2:  # wait for a false alarm
        star = with_times(star, rng.uniform(*star.photons.clock.span, len(star.photons.time)))
        edges = examine(select(star)).edges
    if len(edges) == 2:
        return None
    fit = partial(
        faintfit.fit,
        star,
        faintfit.Model(vary=["kT"]),
        errors="wilks",
        simulations=99,
        contours=False,
        threads=1,
    )
    return [
        fit(**each).changes["kT"].p_value for each in ({"blocks": True}, {"split": edges[1:-1]})
    ]


def vary():
    """Flares are cut for their rate. Steady stars are cut by chance, also for their spectrum."""
    for counts, trials in ((60, 600), (0, 100)):
        with ProcessPoolExecutor() as pool:
            found = list(filter(None, pool.map(partial(chosen_blocks, counts), range(trials))))
        print(f"a flare of {counts} counts at a steady kT: {len(found)} that are cut")
        for name, chances in zip(("--blocks", "--split"), np.transpose(found), strict=True):
            shares = (f"{np.mean(chances <= it):.1%} at {it:.0%}" for it in (0.01, 0.05, 0.2))
            print(f"  of those, kT differs with {name}:", ", ".join(shares))


if __name__ == "__main__":
    for name in sys.argv[1:] or ("speed", "shuffled", "blank", "dither", "vary"):
        globals()[name]()
