"""Regions as selection expressions of XMM-Newton's SAS: "(X,Y) IN circle(26000,26000,400)"."""

import re

from faintfit.errors import InputError
from faintfit.formats.expressions import (
    AllOf,
    AnyOf,
    BadExpression,
    Condition,
    InShape,
    Not,
    parse_condition,
)
from faintfit.formats.regions.named_shapes import BadShape, make_shape
from faintfit.formats.regions.shapes import Field, Nested, Patch, Region, Shape
from faintfit.formats.regions.sky import Frames

_COMMENT = re.compile(r"#(?!XMMEA).*", re.IGNORECASE)
_COLUMNS = re.compile(
    r"\(\s*[a-z]\w*\s*,\s*[a-z]\w*\s*\)\s*in\b|,\s*[a-z]*x\s*,\s*[a-z]*y\s*\)", re.IGNORECASE
)
# SAS's name -> ours, and how many numbers it takes
_SHAPES = {
    "circle": ("circle", 3),
    "annulus": ("annulus", 4),
    "ring": ("annulus", 4),
    "sector": ("sector", 4),
    "pie": ("sector", 4),
    "ellipse": ("ellipse", 5),
    "elliptannulus": ("elliptannulus", 8),
    "elliptring": ("elliptannulus", 8),
    "box": ("box", 5),
    "rectangle": ("rectangle", 5),
    "diamond": ("diamond", 5),
    "rhombus": ("diamond", 5),
    "polygon": ("polygon", None),
    "polygon2": ("polygon", None),
}


def is_sas_expression(text: str) -> bool:
    """Whether the text names the columns beside a shape, as only SAS does."""
    return bool(_COLUMNS.search(_COMMENT.sub("", text)))


def _shape(test: InShape, frames: Frames) -> Shape:
    if test.shape not in _SHAPES:
        raise BadShape(f"has the shape {test.shape[:30]!r}. Use one of {', '.join(_SHAPES)}")
    name, count = _SHAPES[test.shape]
    try:
        numbers = [float(word) for word in test.words]
    except ValueError:
        raise BadShape(f"has a {test.shape} that is not all numbers. Give it in pixels") from None
    if count == 5 and len(numbers) == 4:
        numbers.append(0.0)
    if count not in (None, len(numbers)):
        raise BadShape(f"has {len(numbers)} numbers, but a {test.shape} takes {count}. Check them")
    if name in ("box", "diamond"):  # SAS gives half-widths
        numbers[2:4] = [2 * half for half in numbers[2:4]]
    if name == "rectangle" and numbers[4]:
        raise BadShape("has a turned rectangle, whose place is ambiguous. Give it as a box")
    shape = make_shape(name, [repr(value) for value in numbers], "physical", None)
    return frames.on_sky(Region((Patch((shape,)),)), test.columns).parts[0].shapes[0]


def _parts(condition: Condition, frames: Frames) -> list[Patch]:
    if isinstance(condition, InShape):
        return [Patch((_shape(condition, frames),))]
    if isinstance(condition, AnyOf):
        return [part for member in condition.members for part in _parts(member, frames)]
    if isinstance(condition, Not):
        return [Patch((Field(),), tuple(map(_as_shape, _parts(condition.inner, frames))))]
    if not isinstance(condition, AllOf):
        raise BadShape("has a condition that is not a shape. Give that with --cut, or --band")
    members = [_as_part(_parts(member, frames)) for member in condition.members]
    shapes = tuple(shape for part in members for shape in part.shapes if shape != Field())
    return [Patch(shapes or (Field(),), tuple(hole for part in members for hole in part.holes))]


def _as_part(parts: list[Patch]) -> Patch:
    return parts[0] if len(parts) == 1 else Patch((Nested(Region(tuple(parts))),))


def _as_shape(part: Patch) -> Shape:
    return Nested(Region((part,))) if part.holes or part.shapes[1:] else part.shapes[0]


def parse_sas_region(text: str, name: str, frames: Frames) -> Region:
    try:
        return Region(tuple(_parts(parse_condition(_COMMENT.sub("", text)), frames)), name)
    except BadExpression as error:
        raise InputError(
            f"{name}: is not understood: {error}. Write it like "
            "'((X,Y) IN circle(26000,26000,900)) && !((X,Y) IN circle(26500,26000,200))'."
        ) from None
    except BadShape as error:
        raise InputError(f"{name}: {error}.") from None
