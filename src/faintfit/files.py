"""Outputs appear whole or not at all."""

import os
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from faintfit.errors import InputError

PathLike = str | os.PathLike[str]


def _unwritable(path: Path, cause: str) -> InputError:
    return InputError(f"{path}: cannot be written ({cause}). Free the place or choose another.")


def _scratch_beside(path: Path) -> Path:
    return path.with_name(f".{uuid.uuid4().hex}.partial")


def _target(path: PathLike) -> Path:
    """The file to replace: a link is followed, and a folder or device is refused."""
    target = Path(os.path.realpath(path))
    if target.exists() and not target.is_file():
        raise _unwritable(Path(path), "it is a folder" if target.is_dir() else "it is a device")
    return target


def check_writable(path: PathLike) -> None:
    """Fail now, before any long work, if `path` could not be written later."""
    try:
        scratch = _scratch_beside(_target(path))
        scratch.touch()
        scratch.unlink()
    except FileNotFoundError:
        raise InputError(
            f"{path}: cannot be written, as its folder does not exist. Create the folder first."
        ) from None
    except OSError as error:
        raise _unwritable(Path(path), error.strerror or str(error)) from None


@contextmanager
def atomic_path(path: PathLike) -> Iterator[Path]:
    """Yield a scratch file that replaces `path` only if the block ends without an error."""
    scratch = None
    try:
        target = _target(path)
        scratch = _scratch_beside(target)
        yield scratch
        scratch.replace(target)
    except OSError as error:
        raise _unwritable(Path(path), error.strerror or str(error)) from None
    finally:
        if scratch is not None:
            with suppress(OSError):
                scratch.unlink()


def write_text(path: PathLike, text: str) -> None:
    """Write UTF-8 text atomically."""
    with atomic_path(path) as scratch:
        scratch.write_text(text, encoding="utf-8", newline="")
