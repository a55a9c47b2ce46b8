"""Fit faint X-ray spectra with the unbinned Poisson likelihood.

    observation = faintfit.read_spectrum("source.pha")
    result = faintfit.fit(observation, faintfit.Model("apec"), distance=140)

The names in `__all__` are the public interface. Each is imported when it is first used.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:  # "as" tells a type checker that the name is public
    from faintfit.catalog.batch import fit_catalog as fit_catalog
    from faintfit.catalog.results import Catalog as Catalog
    from faintfit.cluster import dask_executor as dask_executor
    from faintfit.data.events.energies import read_energies as read_energies
    from faintfit.data.events.field.reading import read_field as read_field
    from faintfit.data.events.reading import read_events as read_events
    from faintfit.data.events.writing import write_events as write_events
    from faintfit.data.observation import Observation as Observation
    from faintfit.data.packaged import example_spectrum as example_spectrum
    from faintfit.data.packaged import packaged_instrument as packaged_instrument
    from faintfit.data.reading import ResponseCache as ResponseCache
    from faintfit.data.reading import read_instrument as read_instrument
    from faintfit.data.reading import read_spectrum as read_spectrum
    from faintfit.data.spectrum_writing import write_spectrum as write_spectrum
    from faintfit.errors import InputError as InputError
    from faintfit.export.sherpa_models import add_sherpa_models as add_sherpa_models
    from faintfit.forward.simulation import simulate as simulate
    from faintfit.inference.comparison import compare as compare
    from faintfit.inference.fitting import fit as fit
    from faintfit.inference.likelihood import Likelihood as Likelihood
    from faintfit.inference.plotting import plot_results as plot_results
    from faintfit.inference.result import Result as Result
    from faintfit.models.custom import Emission as Emission
    from faintfit.models.custom import Function as Function
    from faintfit.models.galactic_map import galactic_column as galactic_column
    from faintfit.models.model import Model as Model
    from faintfit.models.parameter import Parameter as Parameter
    from faintfit.models.parsing import component as component
    from faintfit.planning.planner import plan as plan
    from faintfit.population.fitting import fit_population as fit_population
    from faintfit.population.result import Population as Population
    from faintfit.results.schema import result_schema as result_schema
    from faintfit.stacking.fitting import stack as stack
    from faintfit.stats.binning import Binning as Binning
    from faintfit.study.runner import run_study as run_study

__version__ = "0.15.0"
_HOMES = {
    "catalog.batch": ("fit_catalog",),
    "catalog.results": ("Catalog",),
    "cluster": ("dask_executor",),
    "errors": ("InputError",),
    "data.events.energies": ("read_energies",),
    "data.spectrum_writing": ("write_spectrum",),
    "data.events.writing": ("write_events",),
    "data.events.field.reading": ("read_field",),
    "data.events.reading": ("read_events",),
    "data.observation": ("Observation",),
    "data.packaged": ("example_spectrum", "packaged_instrument"),
    "data.reading": ("ResponseCache", "read_instrument", "read_spectrum"),
    "export.sherpa_models": ("add_sherpa_models",),
    "forward.simulation": ("simulate",),
    "inference.comparison": ("compare",),
    "inference.fitting": ("fit",),
    "inference.likelihood": ("Likelihood",),
    "inference.plotting": ("plot_results",),
    "inference.result": ("Result",),
    "models.custom": ("Emission", "Function"),
    "models.galactic_map": ("galactic_column",),
    "models.parameter": ("Parameter",),
    "models.parsing": ("component",),
    "models.model": ("Model",),
    "planning.planner": ("plan",),
    "population.fitting": ("fit_population",),
    "population.result": ("Population",),
    "results.schema": ("result_schema",),
    "stacking.fitting": ("stack",),
    "stats.binning": ("Binning",),
    "study.runner": ("run_study",),
}
__all__ = sorted(name for names in _HOMES.values() for name in names)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]


def _load(name: str) -> Any:
    for module, names in _HOMES.items():
        if name in names:
            return getattr(import_module(f"{__name__}.{module}"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


if not TYPE_CHECKING:  # a type checker should still see misspelt names
    __getattr__ = _load
