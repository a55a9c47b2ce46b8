"""The template spectra, an example's neighbours, and the error of interpolating the lattice."""

from functools import partial
from typing import Any

import numpy as np

from faintfit.arrays import Floats
from faintfit.stats.statistics import chi2_distance
from faintfit.study.bench import Bench
from faintfit.study.tasks import Batch, Study

REALIZATIONS = 500
EXAMPLE = (1.5, 1.0)  # kT and nH; the nearest template is used
COUNTS = 100
NEIGHBOUR_DISTANCE = 5.0
PAPER_INTERPOLATION_ERROR = 1e-5
_SPECTRA_SHOWN = 12


def _interpolation_errors(bench: Bench, batch: Batch) -> Floats:
    """d_χ² from the exact to the interpolated spectrum at random places, for one count."""
    places = bench.random_places(batch.size, batch.rng())
    return chi2_distance(bench.exact(*bench.parameters(places)), bench.interpolated(places))


def _spectra(bench: Bench, indices: Any) -> list[dict[str, Any]]:
    return [
        {"kT": bench.kt[i], "nH": bench.nh[i], "density": bench.templates[i] / bench.widths}
        for i in indices
    ]


def run(study: Study) -> dict[str, Any]:
    bench, size = study.bench(), study.realizations(REALIZATIONS)
    example = int(np.argmin(np.hypot(np.log(bench.kt / EXAMPLE[0]), np.log(bench.nh / EXAMPLE[1]))))
    distances = COUNTS * chi2_distance(bench.templates[example], bench.templates)
    near = np.flatnonzero(distances <= NEIGHBOUR_DISTANCE)
    across = np.linspace(0, bench.points - 1, 4).astype(int)
    batches = study.batches("templates", size, 50)
    errors = np.concatenate(study.map("templates", partial(_interpolation_errors, bench), batches))
    has_background = study.settings.background_counts > 0
    return {
        "realizations": size,
        "roughness": bench.roughness,
        "interpolation_error": {
            "median": np.median(errors),
            "quantile_90": np.quantile(errors, 0.9),
            "max": errors.max(),
            "paper": PAPER_INTERPOLATION_ERROR,
            "share_below_paper": np.mean(errors < PAPER_INTERPOLATION_ERROR),
        },
        "neighbours": {
            "counts": COUNTS,
            "within": NEIGHBOUR_DISTANCE,
            "kT": bench.kt[near],
            "nH": bench.nh[near],
            "distance": distances[near],
            "spectra": _spectra(bench, near[:: -(-len(near) // _SPECTRA_SHOWN)]),
        },
        "example": _spectra(bench, [example])[0],
        "spectra": _spectra(bench, (across[:, None] * bench.points + across).ravel()),
        "energy": bench.energies,
        "background_density": bench.background(1.0) / bench.widths if has_background else None,
    }


def describe(result: dict[str, Any]) -> str:
    error, near, example = result["interpolation_error"], result["neighbours"], result["example"]
    points = result["settings"]["lattice_points"]
    return (
        f"{points} × {points} templates of {len(result['energy'])} channels; "
        f"mean roughness {result['roughness']:.3g} keV⁻³.\n"
        f"{len(near['kT'])} lie within d_χ² ≤ {near['within']:g} of kT = {example['kT']:.2f}, "
        f"nH = {example['nH']:.2f} at {near['counts']} counts: "
        f"kT {min(near['kT']):.2f} to {max(near['kT']):.2f}, "
        f"nH {min(near['nH']):.2f} to {max(near['nH']):.2f}.\n"
        f"Interpolation error (d_χ² for one count) at {result['realizations']} random places: "
        f"median {error['median']:.1e}, 90% below {error['quantile_90']:.1e}, "
        f"largest {error['max']:.1e}.\n"
        f"{error['share_below_paper']:.0%} are below the paper's {error['paper']:.0e}."
    )
