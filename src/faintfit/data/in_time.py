"""An observation's photons in time: their arrivals, and the parts of it between two times."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise

import numpy as np

from faintfit.arrays import Ints
from faintfit.data.observation import Background, Observation
from faintfit.data.photons import Photons
from faintfit.data.selection import Selection
from faintfit.errors import InputError
from faintfit.formats.events import intervals
from faintfit.models.components.light_curve import time_zero
from faintfit.stats.timing.arrivals import Arrivals, Stream
from faintfit.stats.timing.clock import Clock

# A huge background region is thinned, but not below so many photons or beyond this scale.
_ENOUGH_PHOTONS, _NOISELESS_SCALE = 5000, 0.02


def clock_of(observation: Observation) -> Clock | None:
    return observation.photons.clock if observation.photons else None


def required_clock(observation: Observation, what: str) -> Clock:
    """Return the observation's clock, or refuse `what` needs one."""
    if (clock := clock_of(observation)) is None:
        raise InputError(
            f"{observation.name or 'observation'}: has no times of photons, which {what} needs. "
            "Give an event list with a TIME column and good time intervals."
        )
    return clock


def _is_simultaneous(background: Photons, clock: Clock) -> bool:
    """Whether a background region was watched for most of the time that a source region was."""
    if background.clock is None:
        return False
    return clock.during(background.clock.stretches[:, :2]).exposure > clock.exposure / 2


def _joint_scale(regions: Sequence[Photons]) -> float:
    """Return what one photon stands for when these background regions are added up."""
    return 1 / sum(1 / each.scale for each in regions)


def _background_regions(observation: Observation) -> tuple[Photons, ...]:
    """Return the photons of the background, unless a caller has put another in its place."""
    regions, background = (
        observation.photons.backgrounds if observation.photons else (),
        observation.background,
    )
    if not regions or background is None:
        return ()
    if regions[0].weight is not None:
        sums = regions[0].summed(len(background.counts))
        return regions if np.allclose(sums, background.counts * background.scale) else ()
    scale = _joint_scale(regions)
    is_same = background.counts.sum() == sum(len(each.channel) for each in regions)
    return regions if is_same and np.allclose(background.scale[observation.usable], scale) else ()


def _stream(clock: Clock, regions: Sequence[Photons], selection: Selection) -> Stream:
    """Gather the photons of the selected channels, which are numbered as the selection has them."""
    channel = np.concatenate(list(map(selection.photon_channels, regions)))
    time = np.concatenate([each.time for each in regions if each.time is not None])
    return Stream.of(clock, time[channel >= 0], channel[channel >= 0])


def cells_in_order_of_arrival(selection: Selection) -> Ints:
    """Return the cell of each photon of the source region, as `arrivals_of` orders them."""
    photons = selection.observation.photons
    assert photons is not None and photons.time is not None
    order = np.argsort(photons.time, kind="stable")
    channels = selection.photon_channels(photons)[order]
    if selection.cells is None or photons.zone is None:
        return channels[channels >= 0]
    return selection.cells.numbers(channels[channels >= 0], photons.zone[order][channels >= 0])


def arrivals_of(selection: Selection) -> Arrivals | None:
    """Return the arrivals in the selection's channels, or None if the photons have no times.

    A background from another time says nothing of this one's light curve, and is left out.
    """
    observation = selection.observation
    photons, clock = observation.photons, clock_of(observation)
    if photons is None or clock is None:
        return None
    on = _stream(clock, [photons], selection)
    regions = [each for each in _background_regions(observation) if _is_simultaneous(each, clock)]
    regions = [each.evenly_weighted() for each in regions]
    if not regions or (theirs := regions[0].clock) is None:
        return Arrivals(on)
    good, scale = intervals.merged(clock.stretches[:, :2]), _joint_scale(regions)
    size = sum(len(each.channel) for each in regions)
    stride = max(min(int(_NOISELESS_SCALE / scale), size // _ENOUGH_PHOTONS), 1)
    regions = [each.only(slice(None, None, stride)) for each in regions]
    regions = [it.only(intervals.covers(good, it.time)) for it in regions if it.time is not None]
    ratio = stride * scale * theirs.exposure / clock.exposure
    return Arrivals(on, _stream(theirs.during(good), regions, selection), ratio)


def _between(photons: Photons, start: float, stop: float) -> Photons:
    assert photons.time is not None and photons.clock is not None
    is_last = stop >= photons.clock.span[1]  # a photon at the very end of the good time is good
    kept = photons.only((photons.time >= start) & ((photons.time < stop) | is_last))
    good = None if kept.good_time is None else intervals.intersection(kept.good_time, (start, stop))
    return replace(kept, clock=photons.clock.during((start, stop)), good_time=good)


def _counts(regions: Sequence[Photons], size: int) -> Ints:
    return np.bincount(np.concatenate([each.channel for each in regions]), minlength=size)


def _background_between(region: Photons, clock: Clock, start: float, stop: float) -> Photons:
    """Cut a background region to the same times, unless it was hardly watched then."""
    share = clock.share_between(start, stop)
    if region.clock is not None and _is_simultaneous(region, clock):
        theirs = region.clock.share_between(start, stop)
        if theirs > 0.1 * share:
            region, share = _between(region, start, stop), share / theirs
    weight = None if region.weight is None else region.weight * share
    return replace(region, scale=region.scale * share, weight=weight)


def part_between(observation: Observation, start: float, stop: float) -> Observation:
    """Return the observation from `start` to `stop`, with the background of those times."""
    photons, clock, size = observation.photons, clock_of(observation), len(observation.counts)
    assert photons is not None and clock is not None
    share, background = clock.share_between(start, stop), observation.background
    regions = tuple(
        _background_between(each, clock, start, stop) for each in _background_regions(observation)
    )
    inputs = {
        **observation.inputs,
        "time": [[start, stop]],
        "exposure": observation.exposure * share,
    }
    if background and regions and photons.backgrounds[0].weight is not None:
        scales = background.scale * (regions[0].scale / photons.backgrounds[0].scale)
        background = replace(background, counts=regions[0].summed(size) / scales, scale=scales)
    elif background and regions:
        inputs["bkg_scale"] = scale = _joint_scale(regions)
        background = Background(_counts(regions, size).astype(float), np.full(size, scale))
    elif background:
        background = replace(background, scale=background.scale * share)
    kept = replace(_between(photons, start, stop), backgrounds=regions)
    return replace(
        observation,
        counts=_counts([kept], size),
        exposure=observation.exposure * share,
        background=background,
        inputs=inputs,
        photons=kept,
    )


def parts_between(observation: Observation, edges: Sequence[float]) -> list[Observation]:
    """Cut an observation at these times. Each part is named by its seconds from the start."""
    zero = time_zero([required_clock(observation, "a block")])
    return [
        replace(
            part_between(observation, start, stop),
            name=f"{start - zero:.0f}–{stop - zero:.0f} s",
        )
        for start, stop in pairwise(edges)
    ]
