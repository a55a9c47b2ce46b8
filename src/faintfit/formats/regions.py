"""DS9 and CIAO regions: text files, FITS tables, or an expression given in place of a file."""

import os
import re
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from faintfit.errors import InputError
from faintfit.files import PathLike
from faintfit.flags import Caution, Flag
from faintfit.formats.fits_io import open_fits
from faintfit.formats.region_shapes import NO_IMAGE, BadShape, make_shape
from faintfit.formats.shapes import Field, Part, Region, Shape, overlap
from faintfit.formats.sky import FRAMES, SkyProjection
from faintfit.formats.text import decode, may_be_text

_UNPLACEABLE = ("detector", "amplifier", "linear", "tile", "wcs0", *(f"wcs{c}" for c in "abcdp"))
_DRAWINGS = ("point", "text", "line", "vector", "ruler", "compass", "projection", "segment")
_TOKEN = re.compile(
    r"(?P<signs>[-+!*&|\s]*)(?P<name>(?:[a-z]+ +(?=point))?[a-z][a-z0-9]*)\s*"
    r"(?:\((?P<closed>[^()]*)\)|(?P<open>(?<=\s)[-+.\d][^()]*$)|$)[|\s]*?(?=[-+!*&|a-z]|$)"
)
_LABEL = re.compile(r"""\btext\s*=\s*(?:\{([^}]*)\}|"([^"]*)"|'([^']*)')""", re.IGNORECASE)
# What word processors and web pages make of minus, arcminute and arcsecond signs.
_TYPOGRAPHY = str.maketrans("\u2212\u2013\u2033\u201d\u201c\u2032\u2019\u00a0", '--"""\'\' ')


@dataclass(frozen=True)
class _Item:
    shape: Shape
    excluded: bool
    joined: bool  # intersected with the shape before it
    label: str = ""
    background: bool = False


def _statements(text: str) -> Iterator[tuple[int, str, str]]:
    """Line number, geometry and DS9 properties. Semicolons separate statements."""
    for number, line in enumerate(text.split("\n"), 1):
        geometry, _, properties = line.partition("#")
        if geometry.lower().split()[:1] == ["global"]:
            continue
        *earlier, last = geometry.translate(_TYPOGRAPHY).lower().rstrip("; \t").split(";")
        yield from ((number, statement, "") for statement in earlier)
        # A statement may also follow the properties of another.
        hidden = re.sub(r"\{[^}]*\}|\"[^\"]*\"", lambda match: "_" * len(match[0]), properties)
        following = re.search(r";(?=\s*[-+]?\w+\s*[(;])", hidden) if last.strip() else None
        yield number, last, properties[: following.start()] if following else properties
        if following:
            yield from ((number, *rest[1:]) for rest in _statements(properties[following.end() :]))


def _items(text: str, name: str, sky: SkyProjection | None) -> tuple[list[_Item], bool]:
    """The shapes in order, and whether the text is in DS9's dialect."""
    items = []
    frame, is_ds9 = "physical", bool(re.search(r"(?i)format: *ds9", text))
    for number, statement, properties in _statements(text):
        label = _LABEL.search(properties)
        flags = re.sub(r"\{[^}]*\}|\"[^\"]*\"", "", properties).lower()
        rest = statement.strip(" \t|")
        try:
            while rest:
                token = _TOKEN.match(rest)
                if token is None:
                    raise BadShape("is not a region. Write shapes such as circle(4096,4096,10)")
                rest = rest[token.end() :]
                word, signs = token["name"], token["signs"]
                numbers = token["closed"] if token["closed"] is not None else token["open"]
                if numbers is None and word in ("physical", "image", *FRAMES, *_UNPLACEABLE):
                    frame, is_ds9 = word, True
                    continue
                if word.split()[-1] in (*_DRAWINGS, "composite"):
                    rest = rest if token["closed"] is not None else ""
                    continue
                if frame == "image":
                    raise BadShape(NO_IMAGE)
                if frame in _UNPLACEABLE:
                    raise BadShape(f"is in {frame} coordinates. Save it in physical or fk5 ones")
                items.append(
                    _Item(
                        make_shape(word, re.findall(r"[^,\s]+", numbers or ""), frame, sky),
                        excluded=bool(
                            re.search("[-!]", signs) or re.search(r"include\s*=\s*0", flags)
                        ),
                        joined=bool(re.search("[*&]", signs)),
                        label="".join(label.groups("")).strip() if label else "",
                        background=bool(re.search(r"\bbackground\b|\bsource\s*=\s*0", flags)),
                    )
                )
        except BadShape as error:
            raise InputError(f"{name}, line {number}: {error}.") from None
    return items, is_ds9


def _assemble(items: list[_Item], name: str, is_ds9: bool) -> Region:
    """In DS9 an exclusion cuts every shape; in CIAO, only the one before it."""
    parts: list[Part] = []
    everywhere: list[Shape] = []
    for item in items:
        if item.excluded and (not parts or (is_ds9 and not item.joined)):
            everywhere.append(item.shape)
        elif item.excluded:
            parts[-1] = replace(parts[-1], holes=(*parts[-1].holes, item.shape))
        elif item.joined and parts:
            parts[-1] = replace(parts[-1], shapes=(*parts[-1].shapes, item.shape))
        else:
            parts.append(Part((item.shape,), (), item.label, item.background))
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


def _exclusion_misses_a_shape(parts: list[Part]) -> bool:
    # A hole that is another part's shape is how crowded sources are kept apart.
    included = {shape for part in parts for shape in part.shapes}
    return any(
        overlap(hole.bounds, earlier.bounds) and hole not in earlier.holes
        for index, part in enumerate(parts)
        for hole in part.holes
        if hole not in included
        for earlier in parts[:index]
    )


def parse_region(text: str, name: str, sky: SkyProjection | None = None) -> Region:
    """The region that a DS9 or CIAO text describes, in the events' pixels."""
    items, is_ds9 = _items(text, name, sky)
    return _assemble(items, name, is_ds9)


def region_from_table(table: Any, name: str) -> Region:
    """A FITS region table in pixels. Rows of one COMPONENT are intersected."""
    names = {column.upper() for column in table.columns.names}
    if not {"SHAPE", "X", "Y"} <= names:
        raise InputError(f"{name}: has no SHAPE, X and Y columns. Give a region file.")
    items, previous = [], None
    for number, row in enumerate(table.data, 1):
        x, y, sizes, angles = (
            np.atleast_1d(row[key]).tolist() if key in names else [0.0]
            for key in ("X", "Y", "R", "ROTANG")
        )
        word = str(row["SHAPE"]).strip().lower()
        kind = word.lstrip("!")
        corners = [pair for pair in zip(x, y, strict=False) if np.isfinite(pair).all()]
        if corners and corners[0] in corners[1:]:  # padding follows the closing corner
            corners = corners[: corners.index(corners[0], 1)]
        numbers = {
            "circle": [x[0], y[0], *sizes[:1]],
            "annulus": [x[0], y[0], *sizes[:2]],
            "box": [x[0], y[0], *sizes[:2]],
            "pie": [x[0], y[0], *sizes[:2], *angles[:2]],
            "rectangle": [value for pair in corners[:2] for value in pair],
            "polygon": [value for pair in corners for value in pair],
            "field": [],
        }.get(kind, [x[0], y[0], *sizes[:2], angles[0]])
        try:
            shape = make_shape(kind, [repr(value) for value in numbers], "physical", None)
        except BadShape as error:
            raise InputError(f"{name}, row {number}: {error}.") from None
        component = row["COMPONENT"] if "COMPONENT" in names else number
        excluded = word.startswith("!")
        if excluded and "COMPONENT" in names and component != previous:
            items.append(_Item(Field(), False, False))
        items.append(_Item(shape, excluded, joined=component == previous or excluded))
        previous = component
    return replace(_assemble(items, name, is_ds9=False), warnings=())


def read_region(source: PathLike, sky: SkyProjection | None = None) -> Region:
    """Read a region file, or an expression such as "circle(4096,4096,10)"."""
    name = os.fspath(source)
    # os.path, unlike Path, takes an expression too long to be a file name.
    if re.match(r"[-+!\s\w;]*\(.*\)\s*(#.*)?$", name, re.DOTALL) and not os.path.exists(name):  # noqa: PTH110
        return parse_region(name, name, sky)
    if may_be_text(source):
        return parse_region(decode(source)[0], name, sky)
    with open_fits(source) as hdus:
        # Event lists and spectra carry a record of their own region, which is not meant here.
        if not any(hdu.name in ("EVENTS", "SPECTRUM") for hdu in hdus):
            for hdu in hdus[1:]:
                if "SHAPE" in (str(value).upper() for value in hdu.header["TTYPE*"].values()):
                    return region_from_table(hdu, name)
    raise InputError(f"{name}: is a FITS file, but not a region. Check the order of the arguments.")
