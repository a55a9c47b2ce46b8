"""Rebuild models/tables/absorption.npz, gaunt.npz and xspec.npz from XSPEC's library."""

import numpy as np
import xspec_library as xspec

from faintfit.models.abundances import TABLES
from faintfit.models.library.listing import library_folder, library_models

TOLERANCE = 1e-4


def needed_knots(x, y):
    """The points between which linear interpolation keeps to TOLERANCE in every column of y."""
    y = y.reshape(len(x), -1)
    kept = {0, len(x) - 1}
    spans = [(0, len(x) - 1)]
    while spans:
        first, last = spans.pop()
        weight = (x[first : last + 1, None] - x[first]) / (x[last] - x[first])
        error = np.abs(y[first] + weight * (y[last] - y[first]) - y[first : last + 1]).max(axis=1)
        if not np.isfinite(error).all():
            raise ValueError("XSPEC's output cannot be tabulated: it holds zeros or NaN")
        if error.max() > TOLERANCE:
            worst = first + int(error.argmax())
            kept.add(worst)
            spans += [(first, worst), (worst, last)]
    return np.array(sorted(kept))


def scaled_depth(absorber, energies):
    """E³ times the optical depth of unit column, from the narrowest bins that the model takes.

    Some models work in single precision, so each stretch is measured at a depth near 1.
    """
    depths = []
    for start in range(0, len(energies), 20_000):
        stretch = energies[start : start + 20_000]
        column = stretch[0] ** 3 / 2
        ends = np.nextafter(stretch.astype(np.float32), np.inf) if absorber == "wabs" else stretch
        edges = np.column_stack([stretch, ends]).ravel()
        passed = xspec.evaluate(absorber.replace("ztbabs", "zTBabs"), edges, [column, 0.0])[::2]
        depths.append(-np.log(passed) / column)
    return np.concatenate(depths) * energies**3


def sample_energies(absorber):
    """A grid that resolves tbabs's resonances, with every float32 number across each edge."""
    energies = np.geomspace(0.0137, 99.0, 1_000_001).astype(np.float32)  # tbabs ends at 100 keV
    jumps = np.abs(np.diff(np.log(scaled_depth(absorber, energies.astype(float))))) > 1e-3
    numbers = energies.view(np.int32)
    across = [np.arange(numbers[i], numbers[i + 1], dtype=np.int32) for i in np.flatnonzero(jumps)]
    return np.unique(np.concatenate([numbers, *across])).view(np.float32).astype(float)


def absorption_table():
    table = {}
    for absorber in xspec.ABUNDANCE_TABLE:
        xspec.use_abundances(xspec.ABUNDANCE_TABLE[absorber])
        energies = sample_energies(absorber)
        scaled = scaled_depth(absorber, energies)
        knots = needed_knots(energies, np.log(scaled))
        table[f"{absorber}_energy"] = energies[knots]
        table[f"{absorber}_depth_e3"] = scaled[knots]
        print(f"{absorber}: {len(knots)} points")
    return table


def gaunt_table():
    log_kt = np.linspace(np.log(0.001), np.log(200), 2500)
    log_edges = np.linspace(np.log(1e-5), np.log(1000), 6001)
    log_ratio = (log_edges[1:] + log_edges[:-1]) / 2
    log_gaunt = np.empty((len(log_kt), len(log_ratio)))
    for row, kt in zip(log_gaunt, np.exp(log_kt), strict=True):
        # Rounded as XSPEC will round them, so that the narrow bins' widths are exact.
        edges = (kt * np.exp(log_edges[log_edges < np.log(50)])).astype(np.float32).astype(float)
        plain = np.exp(-edges / kt) / (edges * np.sqrt(kt))
        trapezia = np.diff(edges) * (plain[1:] + plain[:-1]) / 2
        gaunt = xspec.evaluate("bremss", edges, [kt]) / trapezia
        # XSPEC drops to zero at 50 kT, or at 30 kT when cold. Continue as a power law from there.
        last = np.flatnonzero(gaunt)[-1] - 2
        row[: last + 1] = np.log(gaunt[: last + 1])
        slope = (row[last] - row[last - 30]) / (log_ratio[last] - log_ratio[last - 30])
        row[last:] = row[last] + slope * (log_ratio[last:] - log_ratio[last])
    rows = needed_knots(log_kt, log_gaunt[:, ::10])
    columns = needed_knots(log_ratio, log_gaunt[rows].T)
    print(f"gaunt: {len(rows)} by {len(columns)} points")
    return {
        "log_kt": log_kt[rows],
        "log_ratio": log_ratio[columns],
        "log_gaunt": log_gaunt[np.ix_(rows, columns)].astype(np.float32),
    }


def names_and_abundances():
    """The models' names in XSPEC's order, which decides what an abbreviation means."""
    models = library_models()
    table = {"names": list(models), "kinds": [each.kind for each in models.values()]}
    for line in (library_folder() / "spectral/manager/abundances.dat").read_text().splitlines():
        name, _, numbers = line.partition(":")
        if name in TABLES and name not in table:
            table[name] = np.array(numbers.split(), float)
    return table


if __name__ == "__main__":
    np.savez(xspec.MODEL_TABLES / "absorption.npz", **absorption_table())
    np.savez(xspec.MODEL_TABLES / "gaunt.npz", **gaunt_table())
    np.savez_compressed(xspec.MODEL_TABLES / "xspec.npz", **names_and_abundances())
