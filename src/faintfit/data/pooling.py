"""Several measurements of one background, added up as if they came from one larger region."""

import math
import os
from collections.abc import Sequence
from itertools import combinations

import numpy as np

from faintfit.arrays import Mask
from faintfit.data.observation import Background
from faintfit.errors import InputError
from faintfit.files import PathLike
from faintfit.flags import Caution, Flag
from faintfit.formats.names import means_none
from faintfit.stats.residuals import signed_deviance
from faintfit.units import check_positive

# Two backgrounds disagree if they differ by both of these. Real regions differ by about 7%.
_LEAST_SIGMA, _LEAST_RATIO = 3.5, 1.2


def background_files(given: PathLike | Sequence[PathLike] | None) -> list[PathLike]:
    """List the names in `bkg`, which is one or several. "none" is kept, but must stand alone."""
    if given is None:
        return []
    names = list(given) if isinstance(given, list | tuple) else [given]
    files = [name for name in names if isinstance(name, str | os.PathLike)]
    if len(files) < len(names):
        raise InputError(f"bkg: {given!r:.60} is no file's name. Give one, or a list of them.")
    if len(files) > 1 and any(map(means_none, files)):
        raise InputError(
            "--bkg: 'none' contradicts the other backgrounds. Give it alone, or files."
        )
    return files


def scale_for_each(given: float | Sequence[float] | None, count: int) -> list[float | None]:
    """List the values of `bkg_scale`. One for several backgrounds is ambiguous, and refused."""
    if given is None:
        return [None] * count
    scales: list[float] = np.ravel(given).tolist()
    if len(scales) != count:
        raise InputError(
            f"--bkg-scale: has {len(scales)} value{'s' * (len(scales) != 1)} for {count} "
            f"background{'s' * (count != 1)}. Give one for each, in the same order."
        )
    for scale in scales:
        check_positive(bkg_scale=scale)
    return list(scales)


def numbered_inputs(key: str, values: Sequence[object]) -> dict[str, object]:
    """Name the values for an observation's `inputs`: bkg, bkg2, bkg3 and so on."""
    return {f"{key}{number if number > 1 else ''}": it for number, it in enumerate(values, 1)}


def _disagreement(names: str, first: Background, second: Background, used: Mask) -> list[Caution]:
    counts = np.array([each.counts[used].sum() for each in (first, second)])
    # What one count of the second stands for in the first's region.
    weights = first.counts[used] + second.counts[used] + 1e-9
    scale = np.average(second.scale[used] / first.scale[used], weights=weights, keepdims=True)
    sigma = abs(signed_deviance(counts[:1], np.zeros(1), counts[1:] * scale, scale).item())
    ours, theirs = (float(each.counts[used] @ each.scale[used]) for each in (first, second))
    if sigma < _LEAST_SIGMA or math.isclose(ours, theirs, rel_tol=1 - 1 / _LEAST_RATIO):
        return []
    text = (
        f"{names}: are pooled, but give {ours:.1f} and {theirs:.1f} counts in the source region "
        f"({sigma:.1f}σ apart). Check their scales, and that neither holds a source."
    )
    return [Caution(Flag.BACKGROUND_SCALE, text)]


def pool(
    names: Sequence[str], backgrounds: Sequence[Background], usable: Mask
) -> tuple[Background, list[Caution]]:
    """Add up the backgrounds' counts, and their areas times exposures, which are 1 over scales."""
    if len(backgrounds) == 1:
        return backgrounds[0], []
    for name, background in zip(names, backgrounds, strict=True):
        if background.known:
            raise InputError(
                f"{name}: is not whole counts, so it is a model and cannot be pooled with other "
                "backgrounds. Give it alone."
            )
    warnings = []
    for (earlier, first), (later, second) in combinations(zip(names, backgrounds, strict=True), 2):
        alike = first.counts.sum() > 1 and np.array_equal(first.counts, second.counts)
        if alike:
            raise InputError(
                f"{later}: has the counts of {earlier}, and would be counted twice. "
                "Give each background once."
            )
        warnings += _disagreement(f"{earlier} and {later}", first, second, usable)
    counts = np.sum([each.counts for each in backgrounds], axis=0)
    scale = 1 / np.sum([1 / each.scale for each in backgrounds], axis=0)
    return Background(counts, scale), warnings
