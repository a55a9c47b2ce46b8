"""How often the flags of event lists are raised. docs/flags.md has the results.

python benchmarks/event_flags.py [clumps] [real-clumps] [pile-up] [cuts]

`real-clumps` and `pile-up` read the tests' real observations from FAINTFIT_SHARED.
"""

import math
import sys
from dataclasses import replace

import numpy as np
from measuring import SHARED
from scipy.stats import poisson

import faintfit
from faintfit.data.events.clumps import find_clumps
from faintfit.data.events.unrecorded_cuts import channels_within_list
from faintfit.data.pile_up import pile_up_in_events, pile_up_in_spectrum
from faintfit.formats.events.event_list import read_event_table
from faintfit.formats.names import FileName
from faintfit.formats.ogip.spectrum import open_spectrum
from faintfit.formats.regions.reading import read_region
from faintfit.formats.regions.shapes import Centred, Patch, Region

REAL_DATA = SHARED / "data"
TRIALS, FEWER_TRIALS = 1000, 200
COUNTS = (5, 20, 100, 500, 3000)
# An annulus from 2 to 4 times the radius of a source region that holds 84% of a King profile.
INNER, OUTER, CORE, SLOPE = 60.0, 120.0, 5.5, 1.55
SKIES = {
    "even": lambda x, y: np.ones(len(x)),
    "a gradient of 2 to 1": lambda x, y: (3 + x / OUTER) / 4,
    "a chip gap": lambda x, y: abs(x - 40) > 8,
    "a third beyond the chip's edge": lambda x, y: x < 45,
    "one chip twice as bright": lambda x, y: np.where(x > 45, 1.0, 0.5),
    "only the source's wings": lambda x, y: (np.hypot(x, y) / INNER) ** (-2 * SLOPE),
    "only wings, elongated 1.3 to 1": lambda x, y: (np.hypot(x, 1.3 * y) / INNER) ** (-2 * SLOPE),
}
# The radius of a source region in each list, in pixels.
LISTS = {
    "events-orion/orion_evt2.fits": 4,
    "events-burst/acisf23022_000N027_r0122_regevt3.fits.gz": 20,
    "events-mos/mos1_exp1_clean_evts.fits": 600,
    "events-mos-pair/mos1_events.fits.gz": 600,
    "events-mos-pair/mos2_events.fits.gz": 600,
    "events-swift/sw00085374001xpcw3po_cl.evt.gz": 20,
    "events-swift/sw00085374005xpcw3po_cl.evt.gz": 20,
}


def annulus(x: float, y: float, inner: float, outer: float) -> Region:
    return Region((Patch((Centred(x, y, outer, outer, hole=(inner, inner)),)),))


def drawn(sky, count: int, rng: np.random.Generator) -> np.ndarray:
    x, y = rng.uniform(-OUTER, OUTER, (2, 12 * count + 200))
    kept = annulus(0, 0, INNER, OUTER).contains(x, y) & (rng.random(len(x)) < sky(x, y))
    return np.column_stack([x, y])[kept][:count]


def star(count: int, rng: np.random.Generator) -> np.ndarray:
    """Those of a star's photons that fall into the annulus, from anywhere in it."""
    centre = drawn(SKIES["even"], 1, rng)[0]
    radii = CORE * np.sqrt(rng.random(count) ** (1 / (1 - SLOPE)) - 1)
    offsets = radii * np.exp(2j * math.pi * rng.random(count))
    places = centre + np.column_stack([offsets.real, offsets.imag])
    return places[annulus(0, 0, INNER, OUTER).contains(*places.T)]


def print_rates(label: str, trials: int, draw) -> None:
    region, rng, cells = annulus(0, 0, INNER, OUTER), np.random.default_rng(0), []
    for count in COUNTS:
        found = (
            find_clumps(draw(count, rng), region, region.area(), (0, 0)) for _ in range(trials)
        )
        cells.append(f"{100 * np.mean([bool(each) for each in found]):.1f}")
    print(f"| {label} | {' | '.join(cells)} |", flush=True)


def clumps() -> None:
    for label, sky in SKIES.items():
        print_rates(label, TRIALS, lambda count, rng, sky=sky: drawn(sky, count, rng))
    for photons in (10, 30, 100, 300):
        print_rates(
            f"a star of {photons} counts",
            FEWER_TRIALS,
            lambda count, rng, n=photons: np.vstack(
                [drawn(SKIES["even"], count, rng), star(n, rng)]
            ),
        )


def real_clumps() -> None:
    """Half of the events are searched, and the other half tell whether a clump is real."""
    for name, radius in LISTS.items():
        events, rng = read_event_table(REAL_DATA / name), np.random.default_rng(0)
        places = rng.permutation(np.column_stack([events.x, events.y]).astype(float))
        places = places[(np.abs(places) < 1e6).all(axis=1)]
        low, high = np.quantile(places, [0.05, 0.95], axis=0)
        flagged = unconfirmed = 0
        for x, y in rng.uniform(low, high, (FEWER_TRIALS, 2)):
            region = replace(annulus(x, y, 2 * radius, 4 * radius), limit=events.footprint)
            searched, kept = (
                half[region.contains(*half.T)] for half in (places[::2], places[1::2])
            )
            if found := find_clumps(searched, region, area := region.area(), (x, y)):
                first = found[0]
                circle = replace(annulus(first.x, first.y, 0, first.radius), limit=region)
                again = np.count_nonzero(circle.contains(*kept.T))
                expected = max(len(kept) - again, 1) * circle.area() / (area - circle.area())
                flagged += 1
                unconfirmed += poisson.sf(again - 1, expected) > 0.01
        print(f"{name}: of {FEWER_TRIALS}, {flagged} flagged and {unconfirmed} unconfirmed")


def pile_up() -> None:
    """Every spectrum at its gross rate, Orion's stars, and the whole field of each list."""
    spectra = 0
    for path in sorted(REAL_DATA.glob("*/*")):
        try:
            table = open_spectrum(FileName.given(path))
            spectrum = table.read()
        except faintfit.InputError:
            continue
        if not any(word in path.name.lower() for word in ("bg", "back", "bkg")):
            spectra += 1
            for warning in pile_up_in_spectrum(table, spectrum.counts.sum() / spectrum.exposure):
                print(warning[:200])
    print(f"{spectra} spectra")
    for name in LISTS:
        events = read_event_table(REAL_DATA / name)
        exposure = next(iter(events.good_time.values())).exposure
        regions = {name: np.arange(events.count)}
        if "orion" in name:
            stars = read_region(REAL_DATA / "events-orion/src.reg", events.frames).parts
            regions = {
                f"star {n}": np.flatnonzero(it.contains(events.x, events.y))
                for n, it in enumerate(stars, 1)
            }
        for label, rows in regions.items():
            found = pile_up_in_events(label, events, rows, exposure)
            print(found[0][:200] if found else f"{label}: not flagged")


def cuts() -> None:
    """Power laws on the packaged EPIC-pn, without a background, whole and cut to 0.5-4 keV."""
    instrument, model = (
        replace(faintfit.packaged_instrument(), background=None),
        faintfit.Model("powerlaw"),
    )
    kept = (instrument.response.channel_lo >= 0.5) & (instrument.response.channel_hi <= 4)
    for is_cut, trials in ((False, TRIALS), (True, FEWER_TRIALS)):
        for count in (30, 130, 500, 5000):
            rng, left_out, flagged = np.random.default_rng(0), 0, 0
            for seed in range(trials):
                truth = {"gamma": rng.uniform(1, 3), "nH": 10 ** rng.uniform(-2, 0.5)}
                source = faintfit.simulate(instrument, model, truth, counts=count, seed=seed)
                counts = source.counts * kept if is_cut else source.counts
                usable, notes = channels_within_list("list", counts, source)
                listed = replace(source, counts=counts, usable=usable, inputs={"events": "list"})
                left_out += bool(notes)
                flagged += (
                    not notes
                    and "empty_band_edge" in faintfit.fit(listed, model, errors="wilks").flags
                )
            print(
                f"{'cut' if is_cut else 'whole'}, {count} counts: channels_dropped "
                f"{left_out / trials:.1%}, else empty_band_edge {flagged / trials:.1%}",
                flush=True,
            )


PARTS = {"clumps": clumps, "real-clumps": real_clumps, "pile-up": pile_up, "cuts": cuts}

if __name__ == "__main__":
    if set(sys.argv[1:]) - set(PARTS):
        sys.exit(__doc__)
    for part in sys.argv[1:] or PARTS:
        PARTS[part]()
