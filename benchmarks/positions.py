"""Fits with a PSF: their coverage, power, false alarms and cost, in simulation and on real photons.

python benchmarks/positions.py [coverage|detection|false|wrong|growth|moved|radii|blank ...]
"""

import sys
import time
from concurrent.futures import ProcessPoolExecutor
from functools import cache, partial
from itertools import permutations
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
from astropy.io import fits
from measuring import SHARED

import faintfit
from faintfit.engines.settings import Settings
from faintfit.inference.detection import excess_significance
from faintfit.inference.fitting import fold

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "tests"))
from simulated_fields import TRUTH, King, Star, Telescope, lattice
from small_instrument import instrument

PSF, HARD = King(), {"kT": 5.0, "nH": 2.0}
HALF = PSF.radius(0.5)
CROWDED, SPARSE = 480 / (np.pi * 30**2), 0.004  # counts in a square arcsecond
ORION, PAIR, EPIC = (SHARED / "data" / it for it in ("events-orion", "events-mos-pair", "xmm-epic"))
ACIS = {"rmf": ORION / "acisi_aimpt_cy0.rmf", "arf": ORION / "acisi_aimpt_cy0.arf"}
QUIET = {"progress": False, "contours": False, "threads": 1}
# A star's counts, its neighbour's, their distance in half-light radii, and the background.
CASES = {
    "alone, 40 counts": (40, 0, 0, SPARSE),
    "alone, 300 counts": (300, 0, 0, SPARSE),
    "alone, 300 on a high background": (300, 0, 0, CROWDED / 3),
    "pair, 300 and 300": (300, 300, 1, SPARSE),
    "pair, 100 and 100": (100, 100, 1, SPARSE),
    "pair, 300 and 300 on a high background": (300, 300, 1, CROWDED / 3),
    "100 beside 3000, at 3 radii": (100, 3000, 3, SPARSE),
}


def gathered(task, items):
    with ProcessPoolExecutor() as pool:
        return [row for rows in pool.map(task, items) for row in rows]


def measured(telescope, stars, side, background, seed, radius=3 * HALF, psf=PSF, **options):
    events = telescope.observe(stars, side, background, seed)
    if not options.get("find"):
        options["region"] = telescope.regions(stars, radius)
    return faintfit.read_field(events, psf=str(psf), **telescope.files, **options).sources


def holds(result, truth):
    """Whether the printed intervals of kT, nH and the flux hold the truth; and the flux over it."""
    found = {**result.parameters, "flux": result.flux}
    if not result.detected:
        return [np.nan] * 4
    kind = "calibrated" if "calibrated" in result.flux.intervals else result.interval_kind
    ends = {name: found[name].intervals[kind] for name in truth}
    inside = [low <= truth[name] <= high for name, (low, high) in ends.items()]
    return [*inside, result.flux.value / truth["flux"]]


def covered(case, seed):
    counts, others, apart, background = CASES[case]
    (places, side), rng = lattice(7, 25 * HALF), np.random.default_rng(seed)
    stars = [Star(x, y, counts) for x, y in places]
    for star in stars[: len(stars) * bool(others)]:
        way = apart * HALF * np.exp(2j * np.pi * rng.random())
        stars.append(Star(star.x + way.real, star.y + way.imag, others, HARD))
    with TemporaryDirectory() as folder:
        telescope = Telescope(instrument(), folder)
        sources = measured(telescope, stars, side, background, seed, aperture_correction=True)
        truth = TRUTH | {"flux": telescope.spectrum(stars[0])[1]}
    fitted = (each.observations for each in sources[: len(places)])
    return [holds(faintfit.fit(it, **QUIET), truth) if it else [np.nan] * 4 for it in fitted]


def coverage(fields=8):
    print("percent of default 68% intervals that hold kT, nH and the flux; median flux over truth")
    for number, case in enumerate(CASES):
        rows = np.array(gathered(partial(covered, case), 100 * number + np.arange(fields)), float)
        seen = rows[~np.isnan(rows[:, 0])]
        shares = np.round(100 * seen[:, :3].mean(axis=0)).tolist()
        print(f"  {case}: {shares}, {np.median(seen[:, 3]):.3f} ({len(seen)} of {len(rows)})")


def chance(observations):
    return excess_significance(fold(observations, None, Settings())).p_value


def chances(counts, background, seed):
    places, side = lattice(10, 100.0)
    stars = [Star(x, y, counts / PSF.enclosed(30)) for x, y in places]
    with TemporaryDirectory() as folder:
        telescope = Telescope(faintfit.packaged_instrument(), folder)
        sources = measured(telescope, stars, side, background, seed, 30.0)
    return [chance(each.observations) for each in sources]


def detection():
    print("percent found at 1% and at 3σ, by the counts in 30″, on 480 of EPIC-pn's background")
    for counts in (14, 18, 22):
        found = np.array(gathered(partial(chances, counts, CROWDED), 100 * counts + np.arange(4)))
        print(f"  {counts}: {np.mean(found < 0.01):.0%}, {np.mean(found < 0.00135):.0%}")
    for background in (CROWDED, SPARSE):
        found = np.array(gathered(partial(chances, 0, background), range(20)))
        print(f"  blank, on {background * np.pi * 900:.0f}: {alarms(found)}")


def alarms(found):
    shares = ", ".join(f"{np.mean(found < it):.2%} at {it:.2%}" for it in (0.1, 0.01, 0.00135))
    return f"{shares}, of {len(found)}"


def false_in(background, seed):
    with TemporaryDirectory() as folder:
        return [
            len(measured(Telescope(instrument(), folder), [], 1200, background, seed, find=True))
        ]


def false(fields=30):
    print("false sources in a blank field of 20′, where 1 is stated")
    for background in (0.0005, SPARSE, CROWDED / 3):
        found = gathered(partial(false_in, background), range(fields))
        beneath = background * np.pi * HALF**2
        print(f"  {beneath:.2f} counts in a half-light circle: {np.mean(found):.2f}")


def with_width(counts, background, corrects, factor, seed):
    places, side = lattice(6, 25 * HALF)
    stars, psf = [Star(x, y, counts) for x, y in places], King(round(5.5 * factor, 3))
    with TemporaryDirectory() as folder:
        telescope = Telescope(instrument(), folder)
        given = {"psf": psf, "aperture_correction": corrects}
        sources = measured(telescope, stars, side, background, seed, **given)
        truth = telescope.spectrum(stars[0])[1] * (1 if corrects else PSF.enclosed(3 * HALF))
    model = faintfit.Model(fix={"kT": TRUTH["kT"]})
    results = [faintfit.fit(it.observations, model, errors="wilks", **QUIET) for it in sources]
    return [
        (
            it.flux.value / truth,
            it.parameters["nH"].value / TRUTH["nH"],
            it.image.profile_p_value < 1e-3,
        )
        for it in results
    ]


def wrong():
    print(
        "with a PSF 0.8, 1 and 1.2 times as wide: flux and nH over the truth, and percent flagged"
    )
    for case in (
        (200, CROWDED / 3, False),
        (200, CROWDED / 3, True),
        (200, SPARSE, True),
        (5000, SPARSE, True),
    ):
        means = (
            np.mean(gathered(partial(with_width, *case, it), range(2)), axis=0)
            for it in (0.8, 1, 1.2)
        )
        print(f"  {case}:", " | ".join(f"{flux:.3f} {nH:.2f} {bad:.0%}" for flux, nH, bad in means))


def growth():
    print("seconds to find and measure the sources, and for each of them")
    for number in (100, 1000):
        rng, side = np.random.default_rng(number), 120.0 * np.sqrt(number)
        counts = np.minimum(20 / rng.random(number), 5000)
        stars = list(map(Star, *rng.uniform(-side / 2, side / 2, (2, number)), counts))
        with TemporaryDirectory() as folder:
            telescope = Telescope(instrument(), folder)
            events, start = telescope.observe(stars, side, SPARSE, 0), time.perf_counter()
            found = len(
                faintfit.read_field(events, find=True, psf=str(PSF), **telescope.files).sources
            )
        seconds = time.perf_counter() - start
        print(f"  {found} of {number}: {seconds:.1f}, {seconds / found:.3f}")


@cache
def isolated():
    """Orion's stars that are not piled up, and have no neighbour within 7 pixels."""
    sources = faintfit.read_field(ORION / "orion_evt2.fits", find=True, **ACIS).sources
    places = np.array([(each.image.x, each.image.y) for each in sources])
    apart = np.sort(np.hypot(*(places[:, None] - places).T), axis=1)[:, 1]
    inner = (abs(places - (4047, 4209)) < 88).all(axis=1) & (
        np.hypot(*(places - (4033, 4123)).T) > 22
    )
    return [
        (each.image.x, each.image.y)
        for each, distance, is_inner in zip(sources, apart, inner, strict=True)
        if distance > 7 and is_inner and 80 < each.observations[0].counts.sum() < 1200
    ]


def star_fits(events, places, radius=3.5):
    """Fit listed stars of a list. The model need not be right, as it is compared with itself."""
    region = "; ".join(f"circle({x},{y},{radius})" for x, y in places)
    sources = faintfit.read_field(events, region=region, aperture_correction=True, **ACIS).sources
    model = faintfit.Model("powerlaw")
    return [faintfit.fit(it.observations, model, errors="wilks", **QUIET) for it in sources]


def around(hdus, x, y, path, more=None):
    """Write the 50 pixels around a place, with any `more` events."""
    events = hdus["EVENTS"].data
    rows = np.array(events[np.maximum(abs(events["x"] - x), abs(events["y"] - y)) < 25])
    rows = rows if more is None else np.concatenate([rows, more])
    cut = fits.BinTableHDU.from_columns(events.columns, hdus["EVENTS"].header, len(rows), fill=True)
    cut.data = cut.data[: len(rows)]
    for name in rows.dtype.names:
        cut.data[name] = rows[name]
    fits.HDUList([hdus[0], cut, *hdus[2:]]).writeto(path, overwrite=True, output_verify="ignore")
    return path


def values(result):
    estimates = result.flux, result.parameters["gamma"], result.parameters["nH"]
    return [(it.value, *it.intervals["profile"]) for it in estimates]


def moved_pair(pair):
    (x, y), (from_x, from_y), seed = pair
    way = 1.5 * np.exp(2j * np.pi * np.random.default_rng(seed).random())
    with TemporaryDirectory() as folder, fits.open(ORION / "orion_evt2.fits") as hdus:
        path, events = Path(folder) / "cut.fits", hdus["EVENTS"].data
        more = np.array(events[np.hypot(events["x"] - from_x, events["y"] - from_y) < 5])
        more["x"] += x + way.real - from_x
        more["y"] += y + way.imag - from_y
        both = star_fits(around(hdus, x, y, path, more), [(x, y), (x + way.real, y + way.imag)])
    return [list(map(values, both))]


def alone(place):
    with TemporaryDirectory() as folder, fits.open(ORION / "orion_evt2.fits") as hdus:
        return list(
            map(values, star_fits(around(hdus, *place, Path(folder) / "cut.fits"), [place]))
        )


def moved(number=100):
    stars, rng = isolated(), np.random.default_rng(0)
    truths = np.array(gathered(alone, stars))
    pairs = rng.permutation(list(permutations(range(len(stars)), 2)))[:number]
    items = [(stars[first], stars[second], seed) for seed, (first, second) in enumerate(pairs)]
    found, truths = np.array(gathered(moved_pair, items), float), truths[pairs]
    value, low, high = np.moveaxis(found, -1, 0)
    truth, errors = truths[..., 0], (high - low) / 2
    # The two fits share their photons, so only the variance that the blend adds is between them.
    added = np.sqrt(
        np.maximum(errors**2 - (np.diff(truths[..., 1:])[..., 0] / 2) ** 2, (0.2 * errors) ** 2)
    )
    print(f"{len(pairs)} pairs of {len(stars)} real stars, 1.5 pixels apart: flux, gamma, nH")
    print(
        "  the interval holds the value alone:",
        np.mean((low <= truth) & (truth <= high), axis=(0, 1)).round(2),
    )
    print(
        "  within twice the error:", np.mean(abs(value - truth) <= 2 * errors, axis=(0, 1)).round(2)
    )
    print("  within the added error:", np.mean(abs(value - truth) <= added, axis=(0, 1)).round(2))
    print(
        "  flux over that alone:",
        np.percentile((value / truth)[..., 0], [2.5, 16, 50, 84, 97.5]).round(2),
    )


def at_radius(places, radius):
    return [[it.flux.value for it in star_fits(ORION / "orion_evt2.fits", places, radius)]]


def radii():
    sizes = (0.8, 1.2, 2.0, 3.0, 5.0)
    fluxes = np.array(gathered(partial(at_radius, isolated()), sizes))
    print(f"{fluxes.shape[1]} real stars: their flux over that within 3 pixels")
    for radius, ratios in zip(sizes, fluxes / fluxes[3], strict=True):
        within = np.mean(abs(ratios - 1) < 0.1)
        print(
            f"  {radius}: {np.median(ratios):.3f} ± {np.std(ratios):.3f}, {within:.0%} within 10%"
        )


def blank_places(camera):
    files = {"rmf": EPIC / f"MOS{camera}.rmf.gz", "arf": EPIC / f"MOS{camera}.arf"}
    files |= {"paths": PAIR / f"mos{camera}_events.fits.gz"}
    files |= {"exposure_map": PAIR / f"mos{camera}_expmap.fits.gz"}
    known = np.array(
        [(it.image.x, it.image.y) for it in faintfit.read_field(find=True, **files).sources]
    )
    places = np.array(lattice(28, 1000.0)[0]) + np.array([25900, 27700])
    is_blank = np.hypot(*(places[:, None] - known).T).min(axis=0) > 1000
    is_blank &= np.hypot(*(places - (25900, 27700)).T) < 15000
    region = "; ".join(f"circle({x},{y},400)" for x, y in places[is_blank])
    sources = faintfit.read_field(region=region, **files).sources
    return [chance(each.observations) for each in sources if each.observations]


def blank():
    print(
        "real MOS places without a found source:", alarms(np.array(gathered(blank_places, (1, 2))))
    )


if __name__ == "__main__":
    every = (coverage, detection, false, wrong, growth, moved, radii, blank)
    for each in every:
        if each.__name__ in (sys.argv[1:] or [it.__name__ for it in every]):
            each()
