"""Write an observation's counts as a simulated event list, with the regions that extract it."""

import math
from pathlib import Path
from typing import Any

import numpy as np

from faintfit.arrays import Floats, Ints, Mask
from faintfit.data.event_channels import energies_of_channels, epic_step
from faintfit.data.observation import Observation
from faintfit.data.photons import Photons
from faintfit.data.reading import as_observation
from faintfit.data.spectrum_writing import observation_cards
from faintfit.errors import InputError
from faintfit.files import PathLike
from faintfit.formats.events import intervals
from faintfit.formats.ogip.replacing import SIGNATURE
from faintfit.formats.ogip.response import Response
from faintfit.formats.ogip.writing import (
    Cards,
    Column,
    beside,
    response_files,
    table_hdu,
    write_all,
)
from faintfit.stats.timing.clock import Clock

_CENTRE, _RADIUS, _INNER = 4096.5, 20.0, 30.0  # pixels
_PIXEL = 1 / 3600  # degrees
_DS9 = f"# Region file format: DS9 version 4.1\n# {SIGNATURE} for simulated events\nphysical\n"


def _scatter(count: int, inner: float, outer: float, rng: np.random.Generator) -> Floats:
    """Draw (2, count) even positions in a ring, clear of its edges by more than any rounding."""
    radius = np.sqrt(inner**2 + (outer**2 - inner**2) * rng.uniform(1e-6, 1 - 1e-6, count))
    angle = rng.uniform(0, 2 * math.pi, count)
    return _CENTRE + radius * np.array([np.cos(angle), np.sin(angle)])


def _pi_column(
    observation: Observation, index: Ints, rng: np.random.Generator
) -> tuple[Column, Cards]:
    """Make the mission's own PI column, and the cards that record the channels left out."""
    response: Response = observation.response
    lo, hi = (1e3 * edge.astype(float) for edge in energies_of_channels(response))
    column: Column
    if step := epic_step(response, observation.telescope):
        first = np.rint(lo).astype(int)
        last = first + step - 1
        column = ("PI", "J", first[index] + rng.integers(step, size=len(index)), "eV")
    elif observation.telescope in ("EROSITA", "XMM"):
        first, last = np.round(lo, 3), np.round(hi, 3)
        column = (
            "PI",
            "D",
            lo[index] + (hi - lo)[index] * rng.uniform(0.01, 0.99, len(index)),
            "eV",
        )
    else:
        first = last = response.channels
        column = ("PI", "J", response.channels[index], "chan")
    cards: Cards = {"TLMIN4": first.min().item(), "TLMAX4": last.max().item()}
    if not observation.usable.all():
        runs = np.flatnonzero(np.diff(np.r_[0, observation.usable, 0])).reshape(-1, 2)
        ranges = (f"{first[a:b].min()}:{last[a:b].max()}" for a, b in runs)
        cards |= {"DSTYP1": "PI", "DSVAL1": ",".join(ranges)}
    return column, cards


def _are_whole(photons: Photons, observation: Observation) -> bool:
    """Whether these photons and their good time would give the observation back."""
    assert photons.clock is not None
    seconds, background = intervals.duration(photons.clock.stretches), observation.background
    counts = np.rint(background.counts).astype(int) if background else observation.counts
    around = [it.time is not None and it.add_up_to(counts) for it in photons.backgrounds]
    return observation.exposure < 1.0001 * seconds and around == [True] * bool(background)


def _in_order_of_channels(photons: Photons, usable: Mask) -> Floats:
    """Return the times of the photons in usable channels, in the order of those."""
    kept = photons.only(usable[photons.channel])
    assert kept.time is not None
    return kept.time[np.argsort(kept.channel, kind="stable")]


def write_events(
    observation: Observation | PathLike,
    path: PathLike,
    *,
    response: bool = True,
    seed: int | None = 0,
) -> list[Path]:
    """Write NAME.fits, NAME_src.reg and NAME_bkg.reg; return every file written, the events first.

    Each count becomes an event with a made-up position, drawn with `seed`: evenly in a circle for
    the source region and in a ring for the background. Its time is made up too, unless the
    observation has `photons`. With `response`, NAME.rmf and NAME.arf are written too.
    """
    observation = as_observation(observation, "observation")
    path, rng, background = Path(path), np.random.default_rng(seed), observation.background
    usable = observation.usable
    scale = background.scale[usable] if background else np.ones(1)
    even = np.allclose(scale, scale[0], rtol=1e-6, atol=0) and np.all(
        observation.area_scale[usable] == 1
    )
    if not even or (background and background.known):
        raise InputError(
            f"{path}: an event list cannot hold a model background, an AREASCAL or a scale "
            "that depends on the channel. Write a spectrum instead."
        )
    channels, photons = np.arange(len(usable)), observation.photons
    index = np.repeat(channels, observation.counts * usable)
    places = _scatter(len(index), 0.0, _RADIUS, rng)
    files: dict[Path, list[Any] | str] = {
        beside(path, "_src.reg"): f"{_DS9}circle({_CENTRE},{_CENTRE},{_RADIUS})\n"
    }
    if background:
        outer = math.sqrt(_INNER**2 + _RADIUS**2 / scale[0])
        files[beside(path, "_bkg.reg")] = f"{_DS9}annulus({_CENTRE},{_CENTRE},{_INNER},{outer!r})\n"
        more = np.repeat(channels, np.rint(background.counts).astype(int) * usable)
        index = np.r_[index, more]
        places = np.hstack([places, _scatter(len(more), _INNER, outer, rng)])
    order, times, clock = rng.permutation(len(index)), None, None
    if photons and photons.clock and _are_whole(photons, observation):
        clock, regions = photons.clock, (photons, *photons.backgrounds)
        times = np.concatenate([_in_order_of_channels(each, usable) for each in regions])
        order = order[np.argsort(times[order], kind="stable")]
    pi, pi_cards = _pi_column(observation, index[order], rng)
    exposure = observation.exposure
    if times is None or clock is None:
        times, clock = rng.uniform(0, exposure, len(index)), Clock.of_intervals([0, exposure])
    rows = intervals.merged(clock.stretches[:, :2])
    columns: list[Column] = [
        ("TIME", "D", np.sort(times), "s"),
        ("X", "D", places[0, order], "pixel"),
        ("Y", "D", places[1, order], "pixel"),
        pi,
    ]
    span = {"TSTART": clock.start, "TSTOP": clock.span[1], "TIMEUNIT": "s"}
    cards = observation_cards(observation) | span | pi_cards | {"HDUCLAS1": "EVENTS"}
    cards |= {"ONTIME": intervals.duration(rows), "LIVETIME": exposure, "EXPOSURE": exposure}
    if clock.lead is not None:
        cards |= {"TIMEDEL": clock.frame, "TIMEPIXR": clock.lead / clock.frame}
    cards.setdefault("SIMULATD", (True, "times and positions are simulated"))
    for number, kind, step in ((2, "RA---TAN", -_PIXEL), (3, "DEC--TAN", _PIXEL)):
        sky = {"TCTYP": kind, "TCRVL": 0.0, "TCRPX": _CENTRE, "TCDLT": step, "TCUNI": "deg"}
        sky |= {"TLMIN": 0.5, "TLMAX": 2 * _CENTRE - 0.5}
        cards |= {f"{stem}{number}": value for stem, value in sky.items()}
    good: list[Column] = [("START", "D", rows[:, 0], "s"), ("STOP", "D", rows[:, 1], "s")]
    hdus = [
        table_hdu("EVENTS", columns, cards),
        table_hdu("GTI", good, span | {"HDUCLAS1": "GTI"}),
    ]
    if response:
        files |= response_files(observation.response, path)
    return write_all({path: hdus, **files})
