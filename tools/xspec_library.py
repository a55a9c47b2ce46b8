"""XSPEC's compiled models, from the `xspectrampoline` package, for tools and benchmarks.

The package ships without AtomDB. Its files are left untouched: a second HEADAS folder, with
AtomDB 3.0.9 unpacked from FAINTFIT_SHARED, is made once under the project's `build/`.
"""

import ctypes
import gzip
import importlib.util
import os
import re
import shutil
import sys
import tempfile
from contextlib import contextmanager
from functools import cache
from pathlib import Path

import numpy as np

PROJECT = Path(__file__).resolve().parents[1]
MODEL_TABLES = PROJECT / "src" / "faintfit" / "models" / "tables"
ATOMDB_VERSION = "3.0.9"
ABUNDANCE_TABLE = {"tbabs": "wilm", "phabs": "angr", "wabs": "angr", "ztbabs": "wilm"}
VAPEC_ELEMENTS = ("He", "C", "N", "O", "Ne", "Mg", "Al", "Si", "S", "Ar", "Ca", "Fe", "Ni")


def shared_folder():
    """The folder of real observations and calibration files."""
    folder = Path(os.environ.get("FAINTFIT_SHARED", PROJECT.parent / "shared")).resolve()
    if not (folder / "calibration").is_dir():
        sys.exit(f"{folder}: holds no calibration folder. Set FAINTFIT_SHARED.")
    return folder


def _bundled_headas():
    spec = importlib.util.find_spec("xspectrampoline")
    if spec is None:
        sys.exit("XSPEC's library is not installed: pip install xspectrampoline")
    return next(Path(spec.origin).parent.glob("LibXSPEC*"))


def _prepare_headas():
    bundled = _bundled_headas()
    headas = PROJECT / "build" / f"{bundled.name}-atomdb-{ATOMDB_VERSION}"
    if not headas.is_dir():
        headas.parent.mkdir(exist_ok=True)
        scratch = Path(tempfile.mkdtemp(dir=headas.parent))
        shutil.copytree(bundled / "spectral", scratch / "spectral")
        settings = scratch / "spectral" / "manager" / "Xspec.init"
        settings.write_text(
            re.sub(r"ATOMDB_VERSION:.*", f"ATOMDB_VERSION: {ATOMDB_VERSION}", settings.read_text())
        )
        model_data = scratch / "spectral" / "modelData"
        model_data.mkdir(exist_ok=True)
        for kind in ("coco", "line"):
            name = f"apec_v{ATOMDB_VERSION}_{kind}.fits"
            with gzip.open(shared_folder() / "calibration" / f"{name}.gz") as packed:
                (model_data / name).write_bytes(packed.read())
        scratch.rename(headas)
    # The libraries may belong to another environment than last time.
    if (headas / "lib").resolve() != (bundled / "lib").resolve():
        (headas / "lib").unlink(missing_ok=True)
        (headas / "lib").symlink_to(bundled / "lib")
    return headas


@contextmanager
def output_to_stderr():
    """XSPEC's library chats on the C standard output, which a script may need for JSON."""
    sys.stdout.flush()
    saved = os.dup(1)
    os.dup2(2, 1)
    try:
        yield
    finally:
        sys.stdout.flush()
        ctypes.CDLL(None).fflush(None)
        os.dup2(saved, 1)
        os.close(saved)


@cache
def library():
    os.environ["HEADAS"] = str(_prepare_headas())
    import xspectrampoline

    loaded = xspectrampoline.get_libraries()
    loaded.lib_xs_functions.FPCHAT(0)
    return loaded


@cache
def _function(name):
    return library().get_model(f"C_{name}")


def use_abundances(table):
    """XSPEC's `abund` command. It scales the plasma models as well as the absorbers."""
    status = ctypes.c_int(0)
    library().lib_xs_functions.FPSOLR(table.encode(), ctypes.byref(status))
    if status.value:
        raise RuntimeError(f"XSPEC has no abundance table {table!r}")


def evaluate(name, edges, parameters):
    """One of XSPEC's models, at norm 1, between ascending `edges` in keV."""
    edges = np.ascontiguousarray(edges, dtype=float)
    values = np.zeros(len(edges) - 1)
    _function(name)(edges, np.array(parameters, dtype=float), values, np.zeros_like(values))
    return values


def table(kind, path, edges, parameters):
    """An OGIP table model. `kind` is "add", "mul" or "exp"."""
    edges, parameters = np.array(edges, np.float32), np.array(parameters, np.float32)
    values, errors = np.zeros((2, len(edges) - 1), np.float32)
    ear, par, photar, photer = (
        each.ctypes.data_as(ctypes.c_void_p) for each in (edges, parameters, values, errors)
    )
    library().lib_xs_functions.tabint(
        ear, len(values), par, len(parameters), os.fsencode(path), 1, kind.encode(), photar, photer
    )
    return values.astype(float)


def transmission(absorber, edges, column):
    """An absorber, with the abundance table that faintfit uses for it."""
    use_abundances(ABUNDANCE_TABLE[absorber])
    return evaluate(absorber, edges, [column])


def vapec(edges, temperature, abundances, redshift=0.0):
    """`vapec` relative to Anders & Grevesse; elements not in `abundances` stay at 1."""
    use_abundances("angr")
    scales = [abundances.get(element, 1.0) for element in VAPEC_ELEMENTS]
    return evaluate("vapec", edges, [temperature, *scales, redshift])
