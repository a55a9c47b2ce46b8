"""A printed posterior gives a median wherever it gives an interval."""

from pathlib import Path

from faintfit import Result

RESULTS = Path(__file__).resolve().parents[1] / "release/simulated-0.8.0/results"


def with_medians(name, medians):
    posterior = Result.load(RESULTS / "posterior.json").to_dict()["posterior"]
    stored = Result.load(RESULTS / f"{name}.json").to_dict()
    return str(Result.from_dict(stored | {"posterior": posterior | {"medians": medians}}))


def test_each_term_has_its_own_medians():
    medians = {"unabsorbed_flux": 3e-14, "unabsorbed_flux1": 1e-14, "unabsorbed_flux2": 2e-14}
    first, second = with_medians("composed", medians).split("\nTerm ")[1:3]
    assert "median 1.00e-14" in first and "median 2.00e-14" in second
    assert "median 2.35e+28" in first  # 4π (140 pc)² times that


def test_so_has_each_spectrum_with_a_constant():
    text = with_medians("constants", {"flux": 1e-14, "flux_spectrum2": 2e-14})
    assert "median 2.00e-14" in text.split("\n  2: ")[1].splitlines()[0]
