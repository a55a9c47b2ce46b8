"""Make the observation of one of a field's sources in one view."""

import math
from dataclasses import replace
from functools import cached_property

import numpy as np

from faintfit.arrays import Floats, Ints, Mask
from faintfit.data.events.field import cautions
from faintfit.data.events.field.measuring import Measurement, measure
from faintfit.data.events.field.model import FieldModel
from faintfit.data.events.field.psf import BAND_ENERGIES
from faintfit.data.events.field.surroundings import PolarGrid, Surroundings
from faintfit.data.events.field.targets import Target, circle_of
from faintfit.data.events.method import Method
from faintfit.data.events.photon_records import photons_of
from faintfit.data.observation import Background, Observation
from faintfit.data.photons import Photons
from faintfit.data.pile_up import pile_up_in_events
from faintfit.errors import InputError
from faintfit.flags import Caution, Flag, code_of
from faintfit.formats.regions.shapes import Region

_NEAREST, _FURTHEST = 5.0, 12.0  # radii of the aperture, for the background's outer edge
_BACKGROUND_COUNTS = 100  # for which it is moved outwards
_LEAST_LIGHT = 0.03  # of a source's, without which a view says nothing of it
_HIGHEST = 12.0  # keV, beyond which the PSF is taken not to change


def _at_energies(energies: Floats, in_bands: Floats) -> Floats:
    """Follow a positive value between the bands' energies, and beyond them."""
    logs, ends = np.log(in_bands), np.array([0.0, *BAND_ENERGIES, _HIGHEST])
    slopes = np.diff(logs) / np.diff(BAND_ENERGIES)
    beyond = logs[[0, -1]] + (slopes[[0, -1]] * (ends[[0, -1]] - ends[[1, -2]])).clip(-0.3, 0.3)
    return np.asarray(np.exp(np.interp(energies, ends, np.r_[beyond[0], logs, beyond[1]])))


class Sight:
    """One source in one view. `background` is the user's region for it, if they gave one."""

    def __init__(
        self,
        model: FieldModel,
        target: Target,
        view: int,
        background: Region | None,
        method: Method,
    ) -> None:
        self._model, self._target, self._index, self._method = model, target, view, method
        self.view, self.region = model.views[view], target.regions[view]
        self._background = background
        x, y, rim = circle_of(self.view, self.region)
        half = model.shape(target.light, view).half_radius
        self.grid = PolarGrid.around(x, y, half, rim, max(self._outer_edge(x, y, rim), 8 * half))
        self.around = Surroundings(model, target.light, view, self.grid, rim, background is None)

    def _outer_edge(self, x: float, y: float, rim: float) -> float:
        """Return how far from an aperture's middle its background reaches."""
        if self._background is None:
            density = self._model.diffuse[self._index].means.sum()
            enough = math.sqrt(_BACKGROUND_COUNTS / (math.pi * density))
            return min(max(enough, _NEAREST * rim), _FURTHEST * rim)
        bounds = np.array([self.view.in_field(self._background).bounds, self.view.bounds])
        low, high = bounds[:, ::2].max(axis=0), bounds[:, 1::2].min(axis=0)
        return max(math.hypot(*np.maximum((x, y) - low, high - (x, y))), 2 * rim)

    def _cells_in(self, region: Region) -> Mask:
        return self.view.in_field(region).contains(*self.grid.middles)

    @cached_property
    def inside(self) -> Mask:
        return self._cells_in(self.region) & ~self.around.of_others & (self.around.areas > 0)

    @cached_property
    def measurement(self) -> Measurement:
        around, name = self.around, self.region.name
        in_region = around.own.shares @ self._cells_in(self.region)
        if in_region.min() <= _LEAST_LIGHT * around.exposures.max():
            raise InputError(
                f"{name}: gets almost none of a source's light in {self.view.table.name}. Check "
                "that it lies on the detector, and is no smaller than the PSF's core."
            )
        outside = ~self._cells_in(self.region)
        if self._background is not None:
            outside &= self._cells_in(self._background)
            if not (around.areas @ outside) > 0:
                raise InputError(
                    f"{self._background.name}: has no exposed part. Give --bkg-region auto."
                )
        outside = (outside | around.of_others) & ~around.too_coarse & (around.areas > 0)
        if self.inside.any() and outside.any():
            found = measure(around, self.inside, outside, self._method.uses_positions)
            if (found.shares > _LEAST_LIGHT * (around.own.shares @ self.inside)).all():
                return found
        raise InputError(
            f"{name}: cannot be told from a neighbour or from its background. List sources that "
            "are closer than a third of the PSF's half-light radius as one."
        )

    def _photons(self, members: Ints) -> tuple[Photons, float | None]:
        extractor, rows = self.view.extractor, self.view.events.rows[members]
        channels = extractor.channels.indices(rows)
        photons = photons_of(extractor.timeline, rows, channels, self._method.keeps_places)
        return photons, extractor.timeline.select(rows)[1]

    def _reference(self, seconds: float) -> Floats:
        """Return the share of the source's counts, in each band, for which the ARF stands."""
        light, region = self._target.light, self.view.in_field(self.region)
        in_region = self.around.share_within(region, self.around.own.shape)
        if not self._method.corrects_aperture:
            return in_region
        exposure = self.around.exposures[self.inside].max()
        if self.view.exposure_map is not None and not self._method.has_own_areas:
            # The map already holds any difference between the chips' live times.
            exposure = seconds / (self.view.seconds_at_peak or seconds)
        if self.region.holds(*self.view.pixel_at(light.x, light.y)):
            return np.full(len(BAND_ENERGIES), exposure)
        # A ring leaves out a piled-up core, whose lost counts must not enter the correction.
        point = self._model.point_shape(light, self._index)
        return np.asarray(exposure * in_region / self.around.share_within(region, point))

    def _warnings(self, name: str, rows: Ints, seconds: float) -> list[Caution]:
        light, view, method = self._target.light, self.view, self._method
        usual = float(self._model.diffuse[self._index].means.sum())
        found = [
            *view.warnings,
            *self.region.warnings,
            *pile_up_in_events(name, view.table, rows, seconds),
        ]
        found += cautions.about_the_surroundings(name, self.around, self.inside, usual)
        if method.corrects_aperture and not method.has_own_areas:
            found += cautions.about_the_vignetting(name, view, view.off_axis(light.x, light.y))
        return found

    def _inputs(self, seconds: float, shares: Floats) -> dict[str, object]:
        view, found, light = self.view, self.measurement, self._target.light
        amounts, areas = self.around.own.amounts, self.grid.areas / view.pixel**2
        inputs = {
            **view.extractor.instrument.inputs,
            "exposure": seconds,
            "region": self.region.name,
            "region_area": float(areas @ self.inside),
            "bkg_region": self._background.name if self._background else "auto",
            "bkg_scale": float(found.scales.mean()),
            "psf": view.psf.name,
            "psf_width": self._model.widths[self._index],
            "half_light_radius": self.around.own.shape.half_radius,
            "off_axis": view.off_axis(light.x, light.y),
            "zones": found.zones.count,
            "aperture_correction": self._method.corrects_aperture,
            "area_factor": float(amounts @ shares / amounts.sum()),
        }
        if image := view.exposure_map:
            is_applied = self._method.corrects_aperture and not self._method.has_own_areas
            inputs |= {"exposure_map": image.name, "map_gives_vignetting": is_applied}
        return inputs

    def observation(self, name: str) -> Observation:
        view, found = self.view, self.measurement
        instrument, events = view.extractor.instrument, view.events
        near = events.near(self.grid.x, self.grid.y, self.grid.edges[-1])
        cells = self.grid.cells_of(events.x[near], events.y[near])
        zone, weights = found.zone[cells], found.weights[cells]
        (on, ours), (off, theirs) = (self._photons(near[it]) for it in (zone >= 0, weights > 0))
        if not len(on.channel):  # no event tells which chip the aperture is on
            on, ours = replace(on, clock=off.clock), theirs
        if not (seconds := view.extractor.exposure or ours):
            raise InputError(f"{view.table.name}: states no live time. Give it with --exposure.")
        energies = (instrument.response.channel_lo + instrument.response.channel_hi) / 2
        scales = np.interp(energies, BAND_ENERGIES, found.scales)
        factors = np.interp(energies, BAND_ENERGIES, found.corrections)
        if view.exposure_map is None and ours and theirs:
            factors *= ours / theirs
        off = replace(off, weight=weights[weights > 0] * factors[off.channel])
        shares = found.shares / self._reference(ours or seconds)
        warnings = self._warnings(name, events.rows[near[zone >= 0]], ours or seconds)
        size = len(energies)
        if self._method.uses_positions:
            on = replace(on, zone=zone[zone >= 0], zones=found.zones)
        return replace(
            instrument,
            counts=np.bincount(on.channel, minlength=size),
            exposure=seconds,
            area_scale=instrument.area_scale * _at_energies(energies, shares),
            background=Background(
                off.summed(size) / (scales * factors), scales * factors, systematic=found.systematic
            ),
            inputs=self._inputs(seconds, shares),
            # The view knows better what a cut of the list does to an area.
            warnings=(
                *(it for it in instrument.warnings if code_of(it) != Flag.REGION_AREA),
                *warnings,
            ),
            region_size=None
            if self._method.corrects_aperture
            else view.extractor.finder.area(self.region),
            photons=replace(on, backgrounds=(off,)),
        )
