"""Writing figures."""

from pathlib import Path
from typing import TYPE_CHECKING

from faintfit.errors import InputError
from faintfit.files import PathLike, atomic_path, check_writable

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_FORMATS = ("png", "pdf", "svg", "jpg", "jpeg")


def check_figure_path(path: PathLike) -> str:
    """The image format that the file's ending names. Fails if the file could not be written."""
    ending = Path(path).suffix.lower().lstrip(".")
    if ending not in _FORMATS:
        raise InputError(f"{path}: the ending names no image format. Use .png, .pdf or .svg.")
    check_writable(path)
    return ending


def save_figure(figure: "Figure", path: PathLike) -> None:
    ending = check_figure_path(path)
    with atomic_path(path) as scratch:
        figure.savefig(scratch, format=ending, dpi=150)
