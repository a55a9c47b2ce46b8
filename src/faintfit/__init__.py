"""Fit faint X-ray spectra with the unbinned Poisson likelihood.

    observation = faintfit.read_spectrum("source.pha")
    result = faintfit.fit(observation, faintfit.Model("apec"), distance=140)

The names in `__all__` are the public interface. Each is imported when it is first used.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from faintfit.catalog.batch import fit_catalog
    from faintfit.catalog.results import Catalog
    from faintfit.cluster import dask_executor
    from faintfit.data.events.energies import read_energies
    from faintfit.data.events.reading import read_events
    from faintfit.data.events.writing import write_events
    from faintfit.data.observation import Observation
    from faintfit.data.packaged import example_spectrum, packaged_instrument
    from faintfit.data.reading import ResponseCache, read_instrument, read_spectrum
    from faintfit.data.spectrum_writing import write_spectrum
    from faintfit.errors import InputError
    from faintfit.export.sherpa_models import add_sherpa_models
    from faintfit.forward.simulation import simulate
    from faintfit.inference.comparison import compare
    from faintfit.inference.fitting import fit
    from faintfit.inference.likelihood import Likelihood
    from faintfit.inference.result import Result
    from faintfit.models.custom import Emission, Function
    from faintfit.models.galactic_map import galactic_column
    from faintfit.models.model import Model
    from faintfit.models.parameter import Parameter
    from faintfit.models.parsing import component
    from faintfit.population.fitting import fit_population
    from faintfit.population.result import Population
    from faintfit.results.schema import result_schema
    from faintfit.stacking.fitting import stack
    from faintfit.stats.binning import Binning
    from faintfit.study.runner import run_study

__version__ = "0.10.0"
__all__ = [
    "Binning",
    "Catalog",
    "Emission",
    "Function",
    "InputError",
    "Likelihood",
    "Model",
    "Observation",
    "Parameter",
    "Population",
    "ResponseCache",
    "Result",
    "add_sherpa_models",
    "compare",
    "component",
    "dask_executor",
    "example_spectrum",
    "fit",
    "fit_catalog",
    "fit_population",
    "galactic_column",
    "packaged_instrument",
    "read_energies",
    "read_events",
    "read_instrument",
    "read_spectrum",
    "result_schema",
    "run_study",
    "simulate",
    "stack",
    "write_events",
    "write_spectrum",
]

_HOMES = {
    "catalog.batch": ("fit_catalog",),
    "catalog.results": ("Catalog",),
    "cluster": ("dask_executor",),
    "errors": ("InputError",),
    "data.events.energies": ("read_energies",),
    "data.spectrum_writing": ("write_spectrum",),
    "data.events.writing": ("write_events",),
    "data.events.reading": ("read_events",),
    "data.observation": ("Observation",),
    "data.packaged": ("example_spectrum", "packaged_instrument"),
    "data.reading": ("ResponseCache", "read_instrument", "read_spectrum"),
    "export.sherpa_models": ("add_sherpa_models",),
    "forward.simulation": ("simulate",),
    "inference.comparison": ("compare",),
    "inference.fitting": ("fit",),
    "inference.likelihood": ("Likelihood",),
    "inference.result": ("Result",),
    "models.custom": ("Emission", "Function"),
    "models.galactic_map": ("galactic_column",),
    "models.parameter": ("Parameter",),
    "models.parsing": ("component",),
    "models.model": ("Model",),
    "population.fitting": ("fit_population",),
    "population.result": ("Population",),
    "results.schema": ("result_schema",),
    "stacking.fitting": ("stack",),
    "stats.binning": ("Binning",),
    "study.runner": ("run_study",),
}


def __dir__() -> list[str]:
    return [*__all__, "__version__"]


def _load(name: str) -> Any:
    for module, names in _HOMES.items():
        if name in names:
            return getattr(import_module(f"{__name__}.{module}"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


if not TYPE_CHECKING:  # a type checker should still see misspelt names
    __getattr__ = _load
