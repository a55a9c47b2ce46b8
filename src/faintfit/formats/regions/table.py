"""Regions that are FITS tables: one shape a row."""

import math

import numpy as np

from faintfit.errors import InputError
from faintfit.flags import Caution, Flag
from faintfit.formats.fits.table import FitsTable
from faintfit.formats.regions.named_shapes import BadShape, make_shape
from faintfit.formats.regions.shapes import Field, Patch, Region, Shape, is_bounded
from faintfit.formats.regions.sky import Frames, SkyProjection, projection_of

_OTHER_NAMES = dict.fromkeys(("rhombus", "rotrhombus", "rotdiamond"), "diamond")


def _shape(kind: str, x: list[float], y: list[float], r: list[float], turns: list[float]) -> Shape:
    kind = _OTHER_NAMES.get(kind, kind)
    if kind == "pie" and not any(size > 0 for size in r):  # only CIAO's has radii
        kind = "sector"
    if kind in ("pie", "sector") and not (len(turns) > 1 and abs(turns[1] - turns[0]) > 0):
        # CFITSIO takes them from R, and so may the program that wrote this.
        raise BadShape(f"has a {kind} without two angles in ROTANG. Put them there")
    corners = [pair for pair in zip(x, y, strict=False) if np.isfinite(pair).all()]
    if corners and corners[0] in corners[1:]:  # padding follows the closing corner
        corners = corners[: corners.index(corners[0], 1)]
    outline, centre = [value for pair in corners for value in pair], [*x[:1], *y[:1]]
    # Where a shape needs no angle, the cell may be undefined.
    angle = [turns[0]] if turns and not math.isnan(turns[0]) else []
    numbers = {
        "circle": [*centre, *r[:1]],
        "annulus": [*centre, *r[:2]],
        "pie": [*centre, *r[:2], *turns[:2]],
        "sector": [*centre, *turns[:2]],
        "rectangle": [*outline[:4], *angle],
        "rotrectangle": [*outline[:4], *angle],
        "elliptannulus": [*centre, *r[:4], *turns[:2]],
        "boxannulus": [*centre, *r[:4], *turns[:2]],
        "polygon": outline,
        "field": [],
    }.get(kind, [*centre, *r[:2], *angle])
    return make_shape(kind, [repr(value) for value in numbers], "physical", None)


def _axes(table: FitsTable) -> tuple[str, str]:
    """The event columns in whose plane the shapes lie."""
    first, _, second = table.header.text("MFORM1").upper().replace(" ", "").partition(",")
    if first and second:
        return first, second
    return ("DETX", "DETY") if table.has("DETX", "DETY") and not table.has("X") else ("X", "Y")


def _numbers(table: FitsTable, column: str, row: int) -> list[float]:
    return table.cell(column, row).tolist() if table.has(column) else []


def _shapes(table: FitsTable, columns: tuple[str, str]) -> list[tuple[Shape, bool]]:
    """Each row's shape, and whether it is excluded."""
    if not table.has("SHAPE", *columns):
        raise InputError(f"{table.name}: has no SHAPE, X and Y columns. Give a region file.")
    if not table.rows:
        raise InputError(f"{table.name}: holds no shape. Add a circle, ellipse, box or polygon.")
    for column in (*columns, "R"):
        if table.has(column) and table.unit(column).lower().startswith(("deg", "arc", "rad")):
            raise InputError(
                f"{table.name}: its column {column} is in {table.unit(column)!r}. "
                "Save the region in physical coordinates, or as DS9 text."
            )
    in_radians = table.has("ROTANG") and table.unit("ROTANG").lower().startswith("rad")
    found = []
    for row in range(table.rows):
        word = table.text("SHAPE", row).lower()
        x, y, sizes, angles = (_numbers(table, key, row) for key in (*columns, "R", "ROTANG"))
        if in_radians:
            angles = list(map(math.degrees, angles))
        try:
            found.append((_shape(word.lstrip("!"), x, y, sizes, angles), word.startswith("!")))
        except BadShape as error:
            raise InputError(f"{table.name}, row {row + 1}: {error}.") from None
    return found


def _parts(table: FitsTable, shapes: list[tuple[Shape, bool]]) -> tuple[Patch, ...]:
    """Intersect the rows of each COMPONENT. Without that column, an exclusion cuts every shape."""

    def split(rows: list[tuple[Shape, bool]]) -> tuple[tuple[Shape, ...], tuple[Shape, ...]]:
        included = tuple(shape for shape, excluded in rows if not excluded)
        return included or (Field(),), tuple(shape for shape, excluded in rows if excluded)

    if not table.has("COMPONENT"):
        included, holes = split(shapes)
        return tuple(Patch((shape,), holes) for shape in included)
    components: dict[float, list[tuple[Shape, bool]]] = {}
    for component, row in zip(table.scalars("COMPONENT").tolist(), shapes, strict=True):
        components.setdefault(component, []).append(row)
    return tuple(Patch(*split(rows)) for rows in components.values())


def _other_projection(table: FitsTable, part: Patch, sky: SkyProjection) -> tuple[Caution, ...]:
    """Warn if the region's pixels are another place on the sky here, as for another observation."""
    own = projection_of(table)
    if own is None or not is_bounded(part.bounds):
        return ()
    place = own.position(*part.centre)
    offset = math.dist(sky.pixel(*place, "icrs"), part.centre) if abs(place[1]) <= 90 else math.nan
    if offset < sky.length(0.5 / 3600):
        return ()
    text = (
        f"{table.name}: its own sky coordinates put it {offset:.3g} pixels from where its X and Y "
        "lie among these events. X and Y were used. Check that it was made for this event list."
    )
    return (Caution(Flag.REGION_PLACE, text),)


def region_from_table(
    table: FitsTable, frames: Frames, axes: tuple[str, str] | None = None
) -> Region:
    """Read a region into the sky's pixels. `axes` are the event columns it cut, if known."""
    stated = _axes(table)
    parts = _parts(table, _shapes(table, stated if table.has(*stated) else ("X", "Y")))
    warnings: tuple[Caution, ...] = ()
    if axes is None and stated == ("X", "Y") and frames.sky:
        warnings = _other_projection(table, parts[0], frames.sky)
    return frames.on_sky(Region(parts, table.name, warnings=warnings), axes or stated)
