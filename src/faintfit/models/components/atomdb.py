"""Derive a plasma table from an AtomDB release: for `atomdb=`, and for the packaged table."""

import re
import warnings
import zlib
from pathlib import Path
from typing import Any

import numpy as np

from faintfit.arrays import Floats
from faintfit.errors import InputError
from faintfit.files import PathLike
from faintfit.models.abundances import ELEMENTS
from faintfit.models.components.plasma_table import CELL_WIDTH, PlasmaTable, Polyline, Rows

KEV_ANGSTROM = 12.39841984
NORM = 1e14  # XSPEC's norm is 1e-14 of the emission measure over 4πD²
COLDEST = 0.008  # keV; also the limit of XSPEC's apec
CELLS = 2**16 - 1

# In units of hydrogen's continuum in the same cell, which no choice of abundances removes:
WEAK_LINE = 0.1  # a weaker line is spread over its cell
NEGLIGIBLE = 1e-5  # an element's weaker cell is dropped

_REMEDY = "Give a folder with one release's apec_vX_coco.fits and apec_vX_line.fits."
_Points = tuple[Floats, Floats]


def find_release(folder: PathLike) -> tuple[Path, Path]:
    """The continuum and line files of the one equilibrium release in `folder`."""
    try:
        names = sorted(path.name for path in Path(folder).iterdir())
    except OSError as error:
        raise InputError(f"{folder}: cannot be listed ({error.strerror}). {_REMEDY}") from None
    found: dict[str, dict[str, Path]] = {}
    for name in names:
        match = re.fullmatch(r"(.+)_(coco|line)\.fits(\.gz)?", name)
        if match and not name.startswith("."):
            found.setdefault(match[1], {}).setdefault(match[2], Path(folder, name))
    releases = [stem for stem, kinds in found.items() if len(kinds) == 2]
    # A release comes with links named apec_coco.fits and apec_line.fits to its own files.
    pairs = {(found[s]["coco"].resolve(), found[s]["line"].resolve()): s for s in releases}
    if not pairs:
        raise InputError(f"{folder}: holds no pair of AtomDB files. {_REMEDY}")
    if len(pairs) > 1:
        raise InputError(f"{folder}: holds several releases ({', '.join(releases)}). {_REMEDY}")
    (stem,) = pairs.values()
    return found[stem]["coco"], found[stem]["line"]


def derive_table(coco_path: Path, line_path: Path) -> PlasmaTable:
    """Read AtomDB's continuum, pseudo-continuum and lines."""
    temperatures, coco = _read(coco_path, "Z rmJ N_Cont E_Cont Continuum N_Pseudo E_Pseudo Pseudo")
    line_temperatures, lines = _read(line_path, "Lambda Epsilon Element")
    if not np.array_equal(temperatures, line_temperatures):
        raise InputError(f"{line_path}: its temperatures differ from {coco_path.name}'s. {_REMEDY}")
    warm = np.flatnonzero(temperatures >= COLDEST)
    if len(warm) < 2 or np.any(np.diff(temperatures) <= 0):
        raise InputError(f"{coco_path}: its temperatures do not form a rising grid. {_REMEDY}")
    rows = [row for node in warm for row in _split_elements(coco[node], lines[node], coco_path)]
    continuum, strong, cells = zip(*rows, strict=True)
    spans = {(float(x[0]), float(x[-1])) for x, _ in continuum if len(x)}
    if len(spans) > 1:
        raise InputError(f"{coco_path}: its continua span different energies. {_REMEDY}")
    return PlasmaTable(
        version=coco_path.name.partition("_coco")[0].removeprefix("apec_v"),
        temperatures=temperatures[warm],
        energy_range=spans.pop(),
        continuum=_stack(continuum, np.float32),
        lines=_stack(strong, np.float32),
        cells=_stack(cells, np.uint16),
    )


def _read(path: Path, columns: str) -> tuple[Floats, list[dict[str, Any]]]:
    """The temperatures, and the named columns of the extension that belongs to each."""
    from astropy.io import fits

    try:
        with (
            warnings.catch_warnings(action="ignore"),
            # Otherwise each step back in a gzipped file unpacks it again from its start.
            fits.open(path, memmap=False, decompress_in_memory=True) as hdus,
        ):
            temperatures = np.array(hdus[1].data["kT"], dtype=float)
            extensions = [hdus[2 + node].data for node in range(len(temperatures))]
            tables = [{name: np.array(e[name]) for name in columns.split()} for e in extensions]
    except (OSError, EOFError, zlib.error, LookupError, TypeError, ValueError) as error:
        raise InputError(
            f"{path}: is not a whole AtomDB equilibrium file ({error}). Download it again."
        ) from None
    return temperatures, tables


def _split_elements(
    coco: dict[str, Any], lines: dict[str, Any], path: Path
) -> list[tuple[_Points, _Points, _Points]]:
    """Continuum, strong lines and cells of each element at one temperature."""
    nothing = (np.zeros(0), np.zeros(0))

    def curve(number: int, count: str, x: str, y: str) -> _Points:
        rows = np.flatnonzero((coco["Z"] == number) & (coco["rmJ"] == 0))
        if len(rows) == 0 or coco[count][rows[0]] < 2:
            return nothing
        used = (rows[0], slice(coco[count][rows[0]]))
        return coco[x][used].astype(float), NORM * coco[y][used].astype(float)

    hydrogen = curve(1, "N_Cont", "E_Cont", "Continuum")
    if len(hydrogen[0]) == 0:
        raise InputError(f"{path}: has no continuum summed over the ions of hydrogen. {_REMEDY}")
    edges = CELL_WIDTH * np.arange(CELLS + 1)
    floor = -np.diff(Polyline(*hydrogen).integral_above(edges))

    real = lines["Lambda"] > KEV_ANGSTROM / edges[-1]
    energies = KEV_ANGSTROM / lines["Lambda"][real].astype(float)
    photons = NORM * lines["Epsilon"][real].astype(float)
    emitter = lines["Element"][real]
    cell = (energies / CELL_WIDTH).astype(int)
    strong = photons > WEAK_LINE * floor[cell]

    rows = []
    for number in range(1, len(ELEMENTS) + 1):
        weak = (emitter == number) & ~strong
        spread = np.bincount(cell[weak], photons[weak], CELLS).astype(float)
        pseudo = curve(number, "N_Pseudo", "E_Pseudo", "Pseudo")
        if pseudo[1].any():
            reach = _cells_reached(*pseudo)
            spread[:reach] -= np.diff(Polyline(*pseudo).integral_above(edges[: reach + 1]))
        kept = np.flatnonzero(spread > np.maximum(NEGLIGIBLE * floor, np.finfo(np.float32).tiny))
        own = (emitter == number) & strong
        continuum = curve(number, "N_Cont", "E_Cont", "Continuum")
        rows.append((continuum, (energies[own], photons[own]), (kept.astype(float), spread[kept])))
    return rows


def _cells_reached(energies: Floats, density: Floats) -> int:
    end = energies[min(np.flatnonzero(density)[-1] + 1, len(energies) - 1)]
    return min(int(end / CELL_WIDTH) + 1, CELLS)


def _stack(rows: tuple[_Points, ...], x_type: type) -> Rows:
    return Rows(
        starts=np.cumsum([0, *(len(x) for x, _ in rows)]),
        x=np.concatenate([x for x, _ in rows]).astype(x_type),
        y=np.concatenate([y for _, y in rows]).astype(np.float32),
    )
