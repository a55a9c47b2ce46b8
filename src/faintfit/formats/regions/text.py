"""Regions in the text formats of DS9 and CIAO."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, replace

from faintfit.errors import InputError
from faintfit.flags import Caution, Flag
from faintfit.formats.regions.named_shapes import NO_IMAGE, BadShape, make_shape
from faintfit.formats.regions.shapes import Field, Patch, Region, Shape, overlap
from faintfit.formats.regions.sky import FRAMES, SkyProjection

_UNPLACEABLE = ("detector", "amplifier", "linear", "tile", "wcs0", *(f"wcs{c}" for c in "abcdp"))
_SYSTEMS = ("physical", "image", *FRAMES, *_UNPLACEABLE)
_DRAWINGS = ("point", "text", "line", "vector", "ruler", "compass", "projection", "segment")
_TOKEN = re.compile(
    r"(?P<signs>[-+!*&|\s]*+)(?P<name>(?:[a-z]++ ++(?=point))?[a-z][a-z0-9]*+)\s*+"
    r"(?:\((?P<closed>[^()]*+)\)|(?P<open>(?<=\s)[-+.\d][^()]*+$)|$)(?=[-+!*&|\sa-z]|$)"
)
_QUOTED = r"""\{[^{}]*\}|"[^"]*"|'[^']*'"""
_LABEL = re.compile(rf"\btext\s*=\s*({_QUOTED})|{_QUOTED}", re.IGNORECASE)
_MARK = re.compile(r"(?<![\w=])(include|source|background)\b(?:\s*=\s*([01]))?")
# Among properties, a semicolon is text unless a statement follows it.
_NEXT_STATEMENT = re.compile(
    rf"{_QUOTED}|(;)(?=\s*+[-+]?(?:\w++\s*+[(;]|global\s|(?:{'|'.join(_SYSTEMS)})\s*$))",
    re.IGNORECASE,
)
_END_OF_GEOMETRY = re.compile(r"[;#]|$")
_PROPERTIES = re.compile(r"[;\s]*+#")
_GLOBAL = re.compile(r"\s*global\b", re.IGNORECASE)
_END_OF_GLOBAL = re.compile(rf"{_QUOTED}|(;)")
# What word processors and web pages make of minus, arcminute and arcsecond signs.
_TYPOGRAPHY = str.maketrans("\u2212\u2013\u2033\u201d\u201c\u2032\u2019\u00a0", '--"""\'\' ')


@dataclass(frozen=True)
class _Marks:
    """The DS9 properties that change what a shape means."""

    excluded: bool = False
    background: bool = False

    def updated(self, properties: str) -> "_Marks":
        excluded, background = self.excluded, self.background
        for word, value in _MARK.findall(re.sub(_QUOTED, "", properties).lower()):
            if word == "include":
                excluded = value == "0"
            else:
                background = (word == "background") == (value != "0")
        return _Marks(excluded, background)


@dataclass(frozen=True)
class _Item:
    shape: Shape
    marks: _Marks
    joined: bool  # intersected with the shape before it
    label: str = ""


def _semicolon(pattern: re.Pattern[str], line: str, start: int) -> int:
    """Where the pattern's first group first matches; the line's end if it does not."""
    return next((match.start() for match in pattern.finditer(line, start) if match[1]), len(line))


def _statements(line: str) -> Iterator[tuple[str, str]]:
    """The geometry and the DS9 properties of each statement. Semicolons separate them."""
    at = 0
    while at < len(line):
        if match := _GLOBAL.match(line, at):
            geometry, start = "global", match.end()
            end = _semicolon(_END_OF_GLOBAL, line, start)
        else:
            match = _END_OF_GEOMETRY.search(line, at)
            assert match  # the end of the line always does
            geometry, start, end = line[at : match.start()], match.end(), match.start()
            if not geometry.strip():
                if line.startswith("#", end):
                    return
            elif comment := _PROPERTIES.match(line, end):
                start = comment.end()
                end = _semicolon(_NEXT_STATEMENT, line, start)
        yield geometry.translate(_TYPOGRAPHY).lower().strip(" \t|"), line[start:end]
        at = end + 1


class _StatementReader:
    """Goes through the statements, each of which may change how the later ones are read."""

    def __init__(self, is_ds9: bool, sky: SkyProjection | None) -> None:
        self.is_ds9, self.sky = is_ds9, sky
        self.frame, self.marks = "physical", _Marks()
        self.items: list[_Item] = []

    def read(self, geometry: str, properties: str) -> None:
        if geometry == "global":
            self.marks, self.is_ds9 = self.marks.updated(properties), True
            return
        at, geometry = 0, geometry.strip()
        while at < len(geometry):
            token = _TOKEN.match(geometry, at)
            if token is None:
                raise BadShape("is not a region. Write shapes such as circle(4096,4096,10)")
            at = token.end()
            word, signs = token["name"], token["signs"]
            numbers = token["closed"] if token["closed"] is not None else token["open"]
            if numbers is None and word in _SYSTEMS:
                self.frame, self.is_ds9 = word, True
            elif word.split()[-1] not in (*_DRAWINGS, "composite"):
                shape = self._shape(word, numbers or "")
                self._add(shape, signs, properties, opens_line=token.start() == 0)
            elif re.search("[*&]", signs) or geometry[at:].lstrip().startswith(("*", "&")):
                raise BadShape(f"intersects a {word}, which has no area. Leave it out")

    def _shape(self, word: str, numbers: str) -> Shape:
        if self.frame == "image":
            raise BadShape(NO_IMAGE)
        if self.frame in _UNPLACEABLE:
            raise BadShape(f"is in {self.frame} coordinates. Save it in physical or fk5 ones")
        words = re.findall(r"[^,\s]+", "=".join(map(str.strip, numbers.split("="))))
        return make_shape(word, words, self.frame, self.sky)

    def _add(self, shape: Shape, signs: str, properties: str, opens_line: bool) -> None:
        negations = signs.count("-") + signs.count("!")
        excluded = negations % 2 == 1 if re.search("[-+!*&]", signs) else self.marks.excluded
        marks = replace(self.marks, excluded=excluded).updated(properties)
        joined = bool(re.search("[*&]", signs)) or negations == 2
        # "A+!B" is A, or whatever is not B; and "!B" at the very start is whatever is not B.
        begins = opens_line and not self.items and not self.is_ds9
        if "!" in signs and marks.excluded and (begins or re.search("[+|]", signs)):
            self.items.append(_Item(Field(), replace(marks, excluded=False), joined=False))
            joined = True
        labels = (match[1] for match in _LABEL.finditer(properties) if match[1])
        self.items.append(_Item(shape, marks, joined, next(labels, "")[1:-1].strip()))


def _assemble(items: list[_Item], name: str, is_ds9: bool) -> Region:
    """Join shapes into a region. An exclusion cuts all in DS9, but only the one before in CIAO."""
    parts: list[Patch] = []
    everywhere: list[Shape] = []
    for item in items:
        if item.marks.excluded and (not parts or (is_ds9 and not item.joined)):
            everywhere.append(item.shape)
        elif item.marks.excluded:
            parts[-1] = replace(parts[-1], holes=(*parts[-1].holes, item.shape))
        elif item.joined and parts:
            parts[-1] = replace(parts[-1], shapes=(*parts[-1].shapes, item.shape))
        else:
            parts.append(Patch((item.shape,), (), item.label, item.marks.background))
    if not parts:
        raise InputError(
            f"{name}: includes no shape with an area. Add a circle, ellipse, box or polygon."
        )
    warnings: tuple[Caution, ...] = ()
    if _exclusion_misses_a_shape(parts):
        warnings = (
            Caution(
                Flag.REGION_EXCLUSION,
                f"{name}: an exclusion overlaps an earlier shape, but in CIAO's format it cuts "
                "only the shape just before it. Repeat it after each shape that it should cut.",
            ),
        )
    for index, part in enumerate(parts):
        near = (hole for hole in everywhere if overlap(hole.bounds, part.bounds))
        parts[index] = replace(part, holes=(*part.holes, *near))
    return Region(tuple(parts), name, warnings=warnings)


def _exclusion_misses_a_shape(parts: list[Patch]) -> bool:
    # A hole that is another part's shape is how crowded sources are kept apart.
    included = {shape for part in parts for shape in part.shapes}
    return any(
        overlap(hole.bounds, earlier.bounds) and hole not in earlier.holes
        for index, part in enumerate(parts)
        for hole in part.holes
        if hole not in included
        for earlier in parts[:index]
    )


def parse_text_region(text: str, name: str, sky: SkyProjection | None) -> Region:
    reader = _StatementReader(bool(re.search(r"(?i)format: *ds9", text)), sky)
    for number, line in enumerate(text.split("\n"), 1):
        try:
            for geometry, properties in _statements(line):
                reader.read(geometry, properties)
        except BadShape as error:
            raise InputError(f"{name}, line {number}: {error}.") from None
    return _assemble(reader.items, name, reader.is_ds9)
