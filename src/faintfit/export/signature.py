"""An export replaces only an earlier export."""

from faintfit.files import PathLike, check_writable, not_ours, opening
from faintfit.formats.ogip.replacing import SIGNATURE


def check_signed(path: PathLike) -> None:
    check_writable(path)
    if (first := opening(path)) and SIGNATURE.encode() not in first:
        raise not_ours(path)
