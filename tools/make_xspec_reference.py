"""Rebuild tests/models/xspec_values.npz: XSPEC's unfolded models, for the tests to fold.

Each array's name is a grid and, in JSON, the arguments of `Model` and the parameter's value; or,
for a whole term, its expression and all its values.
"""

import itertools
import json
import sys
import tempfile
from pathlib import Path

import numpy as np
import xspec_library as xspec
from astropy.io import fits

from faintfit.models.components.built_in import built_in

sys.path.insert(0, str(xspec.PROJECT / "tests"))
from table_files import write_tables_for_xspec

# Typed again here, so that a slip in the package's own list shows.
XEST = [1.0, 0.45, 0.788, 0.426, 0.832, 0.263, 0.5, 0.309, 0.417, 0.55, 0.195, 0.195, 0.195]
ODD_ELEMENTS = [{11: 40.0, 24: 30.0, 26: 0.0}.get(number, 1.0) for number in range(1, 31)]

# Arguments of Model, XSPEC's function, its parameters after the first, values of the first.
EMISSION = [
    ({"abund": "xest"}, "vapec", [*XEST, 0], [0.05, 0.12, 0.3, 0.9, 3.03, 20]),
    ({"abund": 0.2}, "apec", [0.2, 0], [1.5]),
    ({"abund": 0}, "apec", [0, 0], [0.6]),
    ({"abund": 5}, "apec", [5, 0], [0.7, 60]),
    ({"abund": "Na=40,Cr=30,Fe=0"}, "vvapec", [*ODD_ELEMENTS, 0], [1.2]),
    ({"abund": 1, "redshift": 0.37}, "apec", [1, 0.37], [0.5, 4]),
    ({"abund": 0.3, "redshift": 3}, "apec", [0.3, 3], [8]),
    ({"emission": "bremss"}, "bremss", [], [0.05, 0.25, 1.1, 7, 20]),
    ({"emission": "bremss", "redshift": 0.37}, "zbremss", [0.37], [2]),
    ({"emission": "bbody"}, "bbody", [], [0.02, 0.1, 0.8, 10]),
    ({"emission": "bbody", "redshift": 0.37}, "zbbody", [0.37], [0.5]),
    ({"emission": "powerlaw"}, "powerLaw", [], [-2, 1, 1.8, 6]),
    ({"emission": "powerlaw", "redshift": 3}, "zpowerlw", [3], [1.8]),
    ({"emission": "diskbb"}, "diskbb", [], [0.1, 0.6, 3, 10]),
]
COLUMNS = {0: [0.03, 0.5, 5, 50], 0.37: [2], 3: [20]}  # by redshift


def grids():
    pn = fits.getdata(xspec.shared_folder() / "calibration" / "xmm-pn" / "PN.arf", "SPECRESP")
    edges = {
        "pn": np.append(pn["ENERG_LO"], pn["ENERG_HI"][-1]),
        "acis": np.arange(10, 1101) / 100,  # ACIS responses use a part of this grid
        "hard": np.geomspace(3, 160, 301),
    }
    return {name: grid.astype(np.float32).astype(float) for name, grid in edges.items()}


def transmission(absorber, edges, column, redshift):
    if absorber == "tbabs" or not redshift:  # ztbabs is another model: it has no dust
        return xspec.transmission(absorber, edges * (1 + redshift), column)
    xspec.use_abundances("angr")
    return xspec.evaluate(f"z{absorber}", edges, [column, redshift])


def terms(edges, folder):
    """Expressions of one term, the values of their parameters, and XSPEC's photons."""
    xspec.use_abundances("angr")
    power = xspec.evaluate("powerLaw", edges, [1.8])
    moved = xspec.evaluate("zpowerlw", edges, [1.8, 0.7])
    for energy, sigma in ((6.403, 0.05), (0.92, 0.5), (2.347, 0), (0.6, 1.5)):
        values = {"energy": energy, "sigma": sigma, "nH": 0}
        yield "tbabs*gauss", values, xspec.evaluate("gaussian", edges, [energy, sigma])
    values = {"energy": 6.4, "sigma": 0.2, "nH": 0, "redshift": 0.7}
    yield "tbabs*gauss", values, xspec.evaluate("zgauss", edges, [6.4, 0.2, 0.7])
    for column, fraction in ((0.4, 1), (30, 0.9)):
        values = {"gamma": 1.8, "nH": column, "fraction": fraction}
        yield "pcfabs*powerlaw", values, power * xspec.evaluate("pcfabs", edges, [column, fraction])
    passed = xspec.evaluate("zpcfabs", edges, [30, 0.9, 0.7])
    yield "pcfabs*powerlaw", values | {"redshift": 0.7}, moved * passed
    for abund, redshift in ((0, 0), (0.35, 0.1), (4, 1.3)):
        values = {"kT": 1.2, "abund": abund, "nH": 0.2, "redshift": redshift}
        scales = [XEST[0], *(abund * scale for scale in XEST[1:])]
        photons = xspec.evaluate("vapec", edges, [1.2, *scales, redshift])
        yield "phabs*apec", values, photons * xspec.evaluate("zphabs", edges, [0.2, redshift])

    grid = {"Gamma": 1.83, "N_H": 3.7}
    extra = grid | {"line": 1.6, "Escale": 1.15, "redshift": 0.7}
    for name, values in (("plain", grid), ("plain", {"Gamma": 3, "N_H": 0.1}), ("moved", extra)):
        photons = xspec.table("add", folder / f"{name}.mod", edges, list(values.values()))
        yield f"tbabs*atable{{{name}.mod}}", values | {"nH": 0}, photons
    for kind, name, values, behind in (
        ("mul", "factor", extra, moved),
        ("mul", "short", grid, power),
        ("exp", "depth", grid | {"redshift": 0.7}, moved),
    ):
        passed = xspec.table(kind, folder / f"{name}.mod", edges, list(values.values()))
        named = {"Gamma1" if key == "Gamma" else key: value for key, value in values.items()}
        yield f"{kind[0]}table{{{name}.mod}}*powerlaw", named | {"gamma2": 1.8}, behind * passed


# A built-in component, XSPEC's model and its z form, and values in the order of the parameters.
FURTHER = [
    ("cutoffpl", "cutoffpl", "zcutoffpl", [[-1, 0.7], [1.8, 4], [5, 200]]),
    ("bknpower", "bknpower", "zbknpower", [[1, 0.703, 2.5], [4, 2.31, 0.5], [-1, 6, 5]]),
    ("logpar", "logpar", "zlogpar", [[2, 0.4, 1], [0.5, 3, 2], [3.5, -1.5, 0.7]]),
    ("bbodyrad", "bbodyrad", None, [[0.15], [0.8], [10]]),
    ("vapec", "vapec", "vapec", [[0.8, *[1] * 13], [2.5, 0.5, *np.arange(12) / 4]]),
    ("cabs", "cabs", None, [[3], [200]]),
    ("tbpcf", "TBpcf", "TBpcf", [[0.3, 1], [20, 0.8]]),
    ("ztbabs", None, "zTBabs", [[0.05], [1], [50]]),
    ("highecut", "highecut", "zhighect", [[0.8, 0.7], [4.003, 10]]),
    ("edge", "edge", "zedge", [[0.873, 0.4], [1.841, 5], [7.11, 1]]),
    ("gabs", "gabs", "zgabs", [[0.7, 0.5, 0.4], [1.513, 0.01, 0.1], [6.7, 0.1, 1]]),
]


def further_terms(edges):
    """As `terms`, for the components above. A factor multiplies a power law at redshift 0."""
    power = xspec.evaluate("powerLaw", edges, [1.8])
    for name, at_rest, moved, points in FURTHER:
        component = built_in()[name]
        xspec.use_abundances("wilm" if "tb" in name else "angr")
        for point, redshift in itertools.product(points, (0, 0.7)):
            if (function := moved if redshift else at_rest) is None:
                continue
            photons = xspec.evaluate(function, edges, [*point, redshift])
            values = dict(zip((it.name for it in component.parameters), point, strict=True))
            written, values["redshift"] = function.lower(), redshift
            if component.additive:
                yield f"cabs*{written}", values | {"nH": 0}, photons
            else:
                yield f"wabs*{written}*powerlaw", _behind_nothing(values), photons * power


def _behind_nothing(values):
    own = {"nH2" if name == "nH" else name: value for name, value in values.items()}
    return own | {"nH1" if "nH" in values else "nH": 0, "gamma": 1.8}


def main():
    table = {}
    with tempfile.TemporaryDirectory() as folder:
        write_tables_for_xspec(Path(folder))
        for grid in ("pn", "acis"):
            for expression, values, photons in terms(grids()[grid], Path(folder)):
                table[f"{grid} term {json.dumps([expression, values])}"] = photons
    for grid in ("pn", "acis"):
        for expression, values, photons in further_terms(grids()[grid]):
            table[f"{grid} further {json.dumps([expression, values])}"] = photons
    for grid, edges in grids().items():
        table[f"{grid} edges"] = edges
        xspec.use_abundances("angr")
        for model, function, rest, values in EMISSION:
            for value in values:
                name = f"{grid} emission {json.dumps([model, value])}"
                table[name] = xspec.evaluate(function, edges, [value, *rest])
        for absorber in ("tbabs", "phabs", "wabs"):
            for redshift, columns in COLUMNS.items():
                for column in columns:
                    model = {"absorber": absorber, "redshift": redshift}
                    name = f"{grid} transmission {json.dumps([model, column])}"
                    table[name] = transmission(absorber, edges, column, redshift)
    np.savez_compressed(
        xspec.PROJECT / "tests" / "models" / "xspec_values.npz",
        **{name: values.astype(np.float32) for name, values in table.items()},
    )


if __name__ == "__main__":
    main()
