"""Making and writing figures."""

from pathlib import Path
from typing import TYPE_CHECKING

import faintfit
from faintfit.errors import InputError
from faintfit.files import PathLike, atomic_path, check_replaceable

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_FORMATS = {"png": "PNG", "pdf": "PDF", "svg": "SVG", "jpg": "JPEG", "jpeg": "JPEG"}
DOTS_PER_INCH = 150


def check_figure_path(path: PathLike) -> str:
    """The image format that the file's ending names. Fails if the file must not be written."""
    ending = Path(path).suffix.lower().lstrip(".")
    if ending not in _FORMATS:
        raise InputError(f"{path}: the ending names no image format. Use .png, .pdf or .svg.")
    check_replaceable(path, _FORMATS[ending])
    return ending


def write_figure(figure: "Figure", path: Path, ending: str) -> None:
    from matplotlib import rc_context

    # A study tells its own figures from the user's by this.
    signature = {"Software": f"faintfit {faintfit.__version__}"} if ending == "png" else None
    with rc_context({"pdf.fonttype": 42}):  # TrueType, whose text can be searched and edited
        figure.savefig(path, format=ending, dpi=DOTS_PER_INCH, metadata=signature)


def save_figure(figure: "Figure", path: PathLike) -> None:
    ending = check_figure_path(path)
    with atomic_path(path) as scratch:
        write_figure(figure, scratch, ending)
