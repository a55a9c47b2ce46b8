"""Normalised templates, stored in tiles for the kernel."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar, Self

import numpy as np

from faintfit.arrays import Floats, Ints
from faintfit.stats.kernels.simd import LANES

_CACHE_LINE = 64


def _tile_slots(shape: tuple[int, ...]) -> Ints:
    """The flat index of the template in each lane of each tile; edges repeat their last one.

    Square tiles hold alike templates, which keeps their envelopes tight.
    """
    rows, columns = shape if len(shape) == 2 else (1, int(np.prod(shape)))
    high = 1 if rows == 1 else LANES if columns == 1 else 4
    wide = LANES // high
    row = np.minimum(np.arange(-(-rows // high) * high), rows - 1).reshape(-1, 1, high, 1)
    column = np.minimum(np.arange(-(-columns // wide) * wide), columns - 1).reshape(1, -1, 1, wide)
    return (row * columns + column).reshape(-1, LANES)


def empty_tiles(templates: int, channels: int, dtype: Any) -> Floats:
    """An array (tiles, channels, lanes), aligned so that no vector straddles two cache lines."""
    shape = (-(-templates // LANES), channels, LANES)
    size = math.prod(shape) * np.dtype(dtype).itemsize
    memory = np.empty(size + _CACHE_LINE, np.uint8)
    skip = -memory.ctypes.data % _CACHE_LINE
    return memory[skip : skip + size].view(dtype).reshape(shape)


def _tiled(templates: Floats, slots: Ints, dtype: Any) -> Floats:
    tiles = empty_tiles(slots.size, templates.shape[1], dtype)
    step = max(1, 4096 // templates.shape[1])
    for first in range(0, len(slots), step):
        tiles[first : first + step] = templates[slots[first : first + step]].transpose(0, 2, 1)
    return tiles


def spread_out(places: Floats, first: int, number: int) -> Ints:
    """Up to `number` of `places`, each as far as can be from those chosen before it."""
    chosen, distance = [first], np.full(len(places), np.inf)
    while len(chosen) < min(number, len(places)):
        distance = np.minimum(distance, np.square(places - places[chosen[-1]]).sum(axis=1))
        chosen.append(int(distance.argmax()))
    return np.array(chosen)


@dataclass(frozen=True, eq=False)
class Lattice:
    """Templates (shapes, columns, channels) or (models, channels): each channel's share of 1.

    float32 is for simulated data and float64 for real data. To keep the kernel's products finite,
    the background of a channel is never taken below `floor` times the data set's counts. In
    float32 that flattens the likelihood only where a template gives a count 1e-8 of the chance
    that the best template gives it; in float64, where the chance is below 1e-70.
    """

    DOUBLE_FLOOR: ClassVar[float] = 1e-70
    shape: tuple[int, ...]
    slots: Ints  # the flat index of the template in each lane of each tile
    tiles: Floats
    floor: Floats

    @classmethod
    def of(cls, templates: Floats, dtype: Any = np.float32) -> Self:
        """Lay the templates out in square tiles."""
        shape, flat = templates.shape[:-1], templates.reshape(-1, templates.shape[-1])
        if dtype == np.float32:
            floor = np.maximum(flat.max(axis=0).astype(float) * 1e-8, 1e-30)
        else:
            floor = np.full(flat.shape[1], cls.DOUBLE_FLOOR)
        slots = _tile_slots(shape)
        return cls(shape, slots, _tiled(flat, slots, dtype), floor)

    @classmethod
    def of_tiles(cls, tiles: Floats, shape: tuple[int, int]) -> Self:
        """Wrap float64 tiles that hold the templates in turn, with the first index fastest."""
        turns = np.minimum(np.arange(len(tiles) * LANES), math.prod(shape) - 1)
        slots = (turns % shape[0] * shape[1] + turns // shape[0]).reshape(-1, LANES)
        return cls(shape, slots, tiles, np.full(tiles.shape[1], cls.DOUBLE_FLOOR))

    @property
    def single(self) -> bool:
        return bool(self.tiles.dtype == np.float32)

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    @cached_property
    def envelopes(self) -> Floats:
        """The largest value in each channel of each tile, itself in tiles."""
        peaks = self.tiles[:, :, 0].copy()
        for first in range(0, len(peaks), 4):  # a few tiles at a time stay in cache
            block = peaks[first : first + 4]
            for lane in range(1, LANES):
                np.maximum(block, self.tiles[first : first + 4, :, lane], out=block)
        return _tiled(peaks, _tile_slots((len(self.tiles),)), self.tiles.dtype)

    def to_slots(self, values: Floats) -> Floats:
        """Lay (..., *shape) values out as (..., tiles, lanes)."""
        leading = values.shape[: values.ndim - len(self.shape)]
        return np.ascontiguousarray(
            values.reshape(*leading, -1).take(self.slots, axis=-1), dtype=float
        )

    def from_slots(self, values: Floats) -> Floats:
        """Lay (..., tiles, lanes) values out as (..., *shape)."""
        flat = np.empty((*values.shape[:-2], self.size))
        flat[..., self.slots] = values
        return flat.reshape(*values.shape[:-2], *self.shape)
