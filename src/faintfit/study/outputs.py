"""A study's folder: NAME.json and NAME.png, never in place of a user's files."""

from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from faintfit.files import (
    atomic_path,
    check_writable,
    json_object,
    make_folder,
    not_ours,
    opening,
    write_text,
)
from faintfit.report.figures import DOTS_PER_INCH, write_figure
from faintfit.results.findings import json_text

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def _figure(result: dict[str, Any]) -> "Figure":
    from faintfit.study.figures import draw

    return draw(result)


def _is_figure_of(png: bytes, result: dict[str, Any] | None) -> bool:
    """Whether a file that opens with `png` is our figure of `result`, the JSON beside it."""
    if b"tEXtSoftware\0faintfit" in png:
        return True
    # Version 0.1.0, which wrote no "versions", signed no figure. Each has a size of its own.
    if result is None or "versions" in result or b"tEXtSoftware\0Matplotlib" not in png:
        return False
    try:
        pixels = _figure(result).get_size_inches() * DOTS_PER_INCH
    except (KeyError, TypeError, ValueError, IndexError):
        return False
    return bool(np.allclose(np.frombuffer(png[16:24], ">u4"), pixels, atol=1))


def _check_ours(name: str, folder: Path) -> None:
    data, image = folder / f"{name}.json", folder / f"{name}.png"
    check_writable(data)
    check_writable(image)
    earlier = json_object(data)
    ours = earlier is not None and earlier.get("experiment") == name and "schema_version" in earlier
    if opening(data) and not ours:
        raise not_ours(data)
    if (png := opening(image)) and not _is_figure_of(png, earlier):
        raise not_ours(image)


def prepare_folder(folder: Path, names: Iterable[str]) -> None:
    """Make the folder, and fail now if the files of these experiments could not be written."""
    make_folder(folder)
    for name in names:
        _check_ours(name, folder)


def save(result: dict[str, Any], folder: Path) -> None:
    name = result["experiment"]
    _check_ours(name, folder)  # again, as an experiment can take hours
    write_text(folder / f"{name}.json", json_text(result))
    with atomic_path(folder / f"{name}.png") as scratch:
        write_figure(_figure(result), scratch, "png")
