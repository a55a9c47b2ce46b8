"""One shape of a region file, from its name and the words in its brackets."""

import cmath
import math
import re
from dataclasses import dataclass, replace

from faintfit.formats.regions.shapes import (
    Centred,
    Field,
    Nested,
    Patch,
    Polygon,
    Region,
    Sector,
    Shape,
)
from faintfit.formats.regions.sky import FRAMES, SkyProjection

_NUMBER = r"[+-]?(?:\d+(?:\.\d*)?|\.\d+)(?:e[+-]?\d+)?"
_WITH_UNIT = re.compile(rf"({_NUMBER})(''|[\"'drpi]|)")
_SEXAGESIMAL = re.compile(r"([+-]?)(\d+)([:hd])(\d+)[:m](\d+(?:\.\d*)?)s?")
_DEGREES = {"d": 1.0, "'": 1 / 60, '"': 1 / 3600, "''": 1 / 3600, "r": 180 / math.pi}
_LARGEST = 1e9  # pixels; keeps every product of coordinates finite
_NAMES = (
    *("circle", "annulus", "ellipse", "box", "rotbox", "rectangle", "polygon", "pie", "panda"),
    *("sector", "rotrectangle", "diamond", "elliptannulus", "boxannulus"),
)
_NO_AREA = "has no area. Give sizes above zero, the inner before the outer"
NO_IMAGE = (
    "is in pixels of an image, which cannot be placed on the events without that image. "
    "Save the region in physical or fk5 coordinates"
)


class BadShape(Exception):
    """A shape cannot be read. The caller adds the file and line to the cause and remedy."""


def _quantity(word: str) -> tuple[float, str]:
    match = _WITH_UNIT.fullmatch(word)
    if not match or abs(float(match[1])) > _LARGEST:
        raise BadShape(f"has {word[:30]!r} where a number belongs. Correct it")
    if match[2] == "i":
        raise BadShape(NO_IMAGE)
    return float(match[1]), match[2]


@dataclass(frozen=True)
class _WordReader:
    """Turns the words of one shape into pixels."""

    frame: str
    projection: SkyProjection | None

    @property
    def sky(self) -> SkyProjection:
        if self.projection is None:
            raise BadShape(
                "is in sky coordinates, but the events' X and Y columns have none (TCRVL). "
                "Save the region in physical coordinates"
            )
        return self.projection

    def _degrees(self, word: str, is_longitude: bool) -> float | None:
        """A coordinate in degrees, or None if it is given in pixels."""
        if match := _SEXAGESIMAL.fullmatch(word):
            sign, whole, mark, minutes, seconds = match.groups()
            if max(float(minutes), float(seconds)) > 60:
                raise BadShape(f"has over 60 minutes or seconds in {word!r}. Correct it")
            in_hours = is_longitude and self.frame not in ("galactic", "ecliptic")
            scale = 15 if mark == "h" or (mark == ":" and in_hours) else 1
            value = scale * (float(whole) + float(minutes) / 60 + float(seconds) / 3600)
            return -value if sign == "-" else value
        value, unit = _quantity(word)
        if unit in _DEGREES:
            return value * _DEGREES[unit]
        return value if self.frame in FRAMES and not unit else None

    def _place(self, words: list[str]) -> tuple[float, float, str] | None:
        longitude, latitude = self._degrees(words[0], True), self._degrees(words[1], False)
        if longitude is None and latitude is None:
            return None
        if longitude is None or latitude is None:
            raise BadShape("mixes sky and pixel coordinates. Give both in the same system")
        if abs(latitude) > 90 or abs(longitude) > 360:
            raise BadShape("is not a place on the sky. Check the coordinate system")
        return longitude, latitude, self.frame if self.frame in FRAMES else "icrs"

    def point(self, words: list[str]) -> tuple[float, float]:
        place = self._place(words)
        if place is None:
            return _quantity(words[0])[0], _quantity(words[1])[0]
        x, y = self.sky.pixel(*place)
        if not abs(x) + abs(y) < _LARGEST:
            raise BadShape("lies far from this observation. Check that the files belong together")
        return x, y

    def lengths(self, words: list[str]) -> list[float]:
        lengths = []
        for value, unit in map(_quantity, words):
            if value < 0:
                raise BadShape("has a negative size. Correct it")
            unit = unit or ("d" if self.frame in FRAMES else "p")
            lengths.append(value if unit == "p" else self.sky.length(value * _DEGREES[unit]))
        return lengths

    def angle(self, word: str, centre: list[str]) -> float:
        value, unit = _quantity(word)
        value *= _DEGREES.get(unit, 1.0)
        place = self._place(centre) if self.frame in FRAMES else None
        return value if place is None else self.sky.angle(value, *place)

    def wedge(self, words: list[str], centre: list[str]) -> tuple[float, float]:
        """The first angle of a wedge and its span, anticlockwise."""
        start, stop = (self.angle(word, centre) for word in words)
        if self.frame in FRAMES and self.sky.step[0] * self.sky.step[1] > 0:
            start, stop = stop, start  # a mirrored sky
        return start, round(stop - start, 9) % 360 or 360.0


def _ellipse_or_box(name: str, words: list[str], read: _WordReader) -> Centred:
    """An ellipse or a box. Several pairs of sizes give the ring between the first and last."""
    rest, box = words[2:], name != "ellipse"
    angle = read.angle(rest.pop() if len(rest) % 2 else "0", words)
    halves = [size / 2 if box else size for size in read.lengths(rest)]
    if any(sides != sorted(sides) for sides in (halves[::2], halves[1::2])):
        raise BadShape(_NO_AREA)
    shape = Centred(*read.point(words), halves[-2], halves[-1], angle, box)
    return replace(shape, hole=(halves[0], halves[1])) if len(halves) > 2 else shape


def _ring(name: str, words: list[str], read: _WordReader) -> Shape:
    """An elliptannulus or boxannulus, from the inner sizes, the outer, and the angle of each."""
    kind = "box" if name == "boxannulus" else "ellipse"
    angles = words[6:] or ["0"]
    if read.angle(angles[0], words) == read.angle(angles[-1], words):
        return _ellipse_or_box(kind, [*words[:6], angles[0]], read)
    inner = _ellipse_or_box(kind, [*words[:4], angles[0]], read)
    outer = _ellipse_or_box(kind, [*words[:2], *words[4:6], angles[1]], read)
    return Nested(Region((Patch((outer,), (inner,)),)))


def _rectangle(words: list[str], read: _WordReader) -> Centred:
    """A rectangle, from two opposite corners of it as it lies after turning."""
    (x0, y0), (x1, y1) = read.point(words[:2]), read.point(words[2:])
    angle = read.angle(words[4], words) if len(words) > 4 else 0.0
    cos, sin = math.cos(math.radians(angle)), math.sin(math.radians(angle))
    dx, dy = (x1 - x0) / 2, (y1 - y0) / 2
    halves = abs(dx * cos + dy * sin), abs(dy * cos - dx * sin)
    return Centred((x0 + x1) / 2, (y0 + y1) / 2, *halves, angle, box=True)


def _diamond(words: list[str], read: _WordReader) -> Polygon:
    """A diamond, whose corners are the middles of the sides of the box with the same numbers."""
    box = _ellipse_or_box("box", words, read)
    turn = cmath.rect(1, math.radians(box.angle))
    corners = (turn * reach for reach in (box.a, 1j * box.b, -box.a, -1j * box.b))
    return Polygon(tuple((box.x + corner.real, box.y + corner.imag) for corner in corners))


def _round(name: str, words: list[str], read: _WordReader) -> Shape | None:
    x, y = read.point(words)
    rest = words[2:]
    if name == "circle" and len(rest) == 1:
        (radius,) = read.lengths(rest)
        return Centred(x, y, radius, radius)
    if name == "annulus" and len(rest) >= 2:
        inner, *_, outer = radii = read.lengths(rest)
        if radii != sorted(radii):
            raise BadShape(_NO_AREA)
        return Centred(x, y, outer, outer, hole=(inner, inner))
    if name == "sector" and len(rest) == 2:
        return Sector(x, y, read.wedge(rest, words))
    if (name, len(rest)) in (("pie", 4), ("panda", 6)):
        sizes, angles = (rest[:2], rest[2:]) if name == "pie" else (rest[3:5], rest[:2])
        inner, outer = read.lengths(sizes)
        return Centred(x, y, outer, outer, hole=(inner, inner), wedge=read.wedge(angles, words))
    return None


def _shape(name: str, words: list[str], read: _WordReader) -> Shape | None:
    """The shape with this name, or None if the number of words does not suit it."""
    if name == "polygon" and len(words) >= 6 and len(words) % 2 == 0:
        return Polygon(tuple(read.point(words[i : i + 2]) for i in range(0, len(words), 2)))
    if name in ("rectangle", "rotrectangle") and len(words) in (4, 5):
        return _rectangle(words, read)
    if name == "diamond" and len(words) in (4, 5):
        return _diamond(words, read)
    if name in ("elliptannulus", "boxannulus") and len(words) in (6, 7, 8):
        return _ring(name, words, read)
    if name in ("ellipse", "box", "rotbox") and len(words) >= 4:
        return _ellipse_or_box(name, words, read)
    return _round(name, words, read) if len(words) > 2 else None


def make_shape(name: str, words: list[str], frame: str, sky: SkyProjection | None) -> Shape:
    """Build a shape in pixels. CIAO lets names be cut to their first letters."""
    if name == "field" and not words:
        return Field()
    name = next((full for full in _NAMES if len(name) > 2 and full.startswith(name)), name)
    if name not in _NAMES:
        raise BadShape(
            f"has the shape {name[:30]!r}, which is not supported. "
            "Use circle, annulus, ellipse, box, polygon or pie"
        )
    # DS9's n=4 follows a ring's sizes, and divides it into four that cover the same ground.
    place = {"annulus": 4, "ellipse": 6, "box": 6}.get(name, len(words))
    if place < len(words) and re.fullmatch(r"n=[1-9]\d*", words[place]):
        words = words[:place] + words[place + 1 :]
    shape = _shape(name, words, _WordReader(frame, sky))
    if shape is None:
        raise BadShape(
            f"has {len(words)} numbers, which do not make a {name}. "
            "Check them, and write decimals with a point"
        )
    x_from, x_to, y_from, y_to = shape.bounds
    hollow = isinstance(shape, Centred) and (shape.hole[0] >= shape.a or shape.hole[1] >= shape.b)
    if hollow or x_from == x_to or y_from == y_to:
        raise BadShape(_NO_AREA)
    return shape
