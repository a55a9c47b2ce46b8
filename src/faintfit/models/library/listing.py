"""The library's list of models, model.dat, with the parameters of each."""

import importlib.util
import re
import shlex
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cache
from pathlib import Path

from faintfit.models.parameter import Range

HOW_TO_INSTALL = (
    "`pip install 'faintfit[xspec]'` adds XSPEC's library. A table, as atable{FILE}, or a Python "
    "function, as faintfit.Function, serves too."
)


@dataclass(frozen=True)
class ListedParameter:
    """One line of the list. A switch or a scale, which XSPEC never fits, has no `limits`."""

    name: str
    unit: str
    default: float
    limits: Range | None = None
    usual: Range | None = None  # XSPEC's soft limits
    frozen: bool = True


@dataclass(frozen=True)
class ListedModel:
    name: str  # as XSPEC spells it
    kind: str  # "add", "mul", "con", ...
    parameters: tuple[ListedParameter, ...]


def library_folder() -> Path | None:
    """Return the folder of the installed library, without loading it."""
    spec = importlib.util.find_spec("xspectrampoline")
    if spec is None or spec.origin is None:
        return None
    return next(Path(spec.origin).parent.glob("LibXSPEC*"), None)


def _parameter(line: str) -> ListedParameter:
    name, *words = shlex.split(line)
    unit, default, *numbers = words if len(words) > 1 else ("", *words)
    if name[0] in "$*":
        return ListedParameter(name[1:], unit.strip(), float(default))
    least, low, high, most, step = map(float, numbers[:5])
    return ListedParameter(
        name, unit.strip(), float(default), (least, most), (low, high), step <= 0
    )


@cache
def read_listing(path: Path) -> Mapping[str, ListedModel]:
    """Return the models of a model.dat by their names in lower case, in its order."""
    models = {}
    for block in re.split(r"\n\s*\n", path.read_text().strip()):
        heading, *lines = block.strip().splitlines()
        name, _, _, _, _, kind = heading.split()[:6]
        models[name.lower()] = ListedModel(name, kind, tuple(map(_parameter, lines)))
    return models


def library_models() -> Mapping[str, ListedModel]:
    """Return the installed library's models; none if it is not installed."""
    folder = library_folder()
    return read_listing(folder / "spectral/manager/model.dat") if folder else {}
