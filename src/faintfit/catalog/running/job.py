"""What a worker does with one source. It only reads: the caller stores what comes back."""

import threading
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache, partial
from typing import Any
from weakref import WeakKeyDictionary

import faintfit
from faintfit.catalog.copied_columns import copied_cells
from faintfit.catalog.per_spectrum import about_the_numbers, for_spectra, listed_numbers
from faintfit.catalog.rows import ResultColumns
from faintfit.catalog.running.digest import digest
from faintfit.catalog.running.row_options import (
    row_distance,
    row_model,
    row_settings,
    with_galactic_column,
)
from faintfit.catalog.running.source_reading import read_source
from faintfit.catalog.sources.source_rows import SourceRow
from faintfit.catalog.store.batch_folder import KEY_LENGTH
from faintfit.catalog.store.stores import Store
from faintfit.catalog.tables import Row
from faintfit.data.observation import Observation
from faintfit.data.reading import ResponseCache
from faintfit.engines.choice import check_models
from faintfit.engines.settings import Settings
from faintfit.errors import InputError
from faintfit.formats.ogip.response import Response
from faintfit.forward.grids import ModelOnResponse
from faintfit.inference.fitting import fit_observations
from faintfit.inference.variability.blocks import cut_in_time
from faintfit.models.model import Model
from faintfit.parallel import Progress, one_blas_thread
from faintfit.results.findings import Findings

# In each worker. Three folded models serve a table that alternates between XMM-Newton's cameras.
_RESPONSE_BYTES, _MODELS, _MODEL_BYTES = 64 * 2**20, 3, 24 * 2**20
# A field's spectra name a dozen canned matrices, of up to 50 MB each once they are read.
_CANNED_RESPONSE_BYTES = 512 * 2**20


@dataclass(frozen=True)
class Outcome:
    row: Row
    key: str | None = None  # None if the source failed
    encoded: Any = None  # the result as its store keeps it; None if it is already stored


def _of_the_photons(observation: Observation) -> list[Any]:
    """Pick what a result takes from the photons. Their origin changes if a file is moved."""
    photons = observation.photons
    regions = (photons, *photons.backgrounds) if photons else ()
    return [
        (it.channel, it.time, it.clock, it.scale, it.zones, it.zone, it.weight) for it in regions
    ]


class _WorkerCache:
    """A process keeps these responses and folded models from source to source."""

    def __init__(self, response_bytes: int) -> None:
        self.responses = ResponseCache(response_bytes)
        self._digests: WeakKeyDictionary[Response, str] = WeakKeyDictionary()
        self._models: dict[tuple[Response, str], ModelOnResponse] = {}  # the last used stands last
        self._lock = threading.Lock()

    def digest(self, observation: Observation) -> str:
        response = observation.response
        with self._lock:
            known = self._digests.get(response)
            if known is None:
                known = self._digests[response] = digest(response)
        return digest(
            {**vars(observation), "response": known, "photons": _of_the_photons(observation)}
        )

    def on_response(self, components: str, response: Response, model: Model) -> ModelOnResponse:
        key = response, digest(components, model.describe())
        with self._lock:
            kept = self._models.pop(key, None) or ModelOnResponse(response, model, _MODEL_BYTES)
            self._models[key] = kept
            if len(self._models) > _MODELS:
                del self._models[next(iter(self._models))]
        return kept


# An executor offers no other way to keep something on a worker between tasks.
@lru_cache(maxsize=1)
def _worker_cache(response_bytes: int) -> _WorkerCache:
    return _WorkerCache(response_bytes)


def _identity(source: SourceRow) -> Row:
    cells: Row = {"name": source.name, "spectrum": source.spectrum}
    cells |= zip(("x", "y"), source.pixel or (), strict=False)
    cells |= zip(("ra", "dec"), source.position or (), strict=False)
    return cells | copied_cells(source.copied)


def _failure(source: SourceRow, message: str) -> Outcome:
    return Outcome({**_identity(source), "status": "error", "message": message})


def lost(source: SourceRow, error: BaseException) -> Outcome:
    """Make the failed row of a source that never came back from its worker."""
    # Dask's class is known by name, as Dask is optional; its text holds random task names.
    if (kind := type(error).__name__) in ("WorkerDied", "KilledWorker"):
        cause = f" ({error})" if kind == "WorkerDied" else ""
        what = f"its worker died each time{cause}, perhaps for lack of memory. Fit it alone"
    else:
        what = f"its worker failed ({kind}: {error}). Check that workers have the same faintfit"
    return _failure(source, f"{source.spectrum}: {what}.")


@dataclass(frozen=True)
class Job:
    """A job holds everything that the sources of one run share."""

    store: Store
    model: Model
    components: str  # their digest
    settings: Settings
    columns: ResultColumns
    reading: Mapping[str, Any]  # for `read_spectrum`, where a row gives no file
    version: str
    tried: Sequence[Model] | None = None  # to compare with `model`
    looks_up_column: bool = False  # --nh-galactic auto
    is_grouped: bool = False

    def fit_source(self, source: SourceRow) -> Outcome:
        if source.problem:
            return _failure(source, source.problem)
        canned = self.is_grouped or "response_dir" in self.reading
        cache = _worker_cache(_CANNED_RESPONSE_BYTES if canned else _RESPONSE_BYTES)
        try:
            # One thread a worker fills the cores, and sums in the same order on every worker.
            with one_blas_thread():
                return self._fit(source, cache)
        except InputError as error:
            return _failure(source, error.with_flags)
        except Exception as error:
            return _failure(
                source,
                f"{source.spectrum}: the fit failed ({type(error).__name__}: {error}). "
                "Run `faintfit fit` on it alone to see where.",
            )

    def _fit(self, source: SourceRow, cache: _WorkerCache) -> Outcome:
        if faintfit.__version__ != self.version:
            raise InputError(
                f"{source.spectrum}: its worker has faintfit {faintfit.__version__}, not "
                f"{self.version}. Install the same version on every machine."
            )
        distance, overruled = row_distance(source, self.settings.distance)
        first, *others = read_source(source, self.reading, self.settings.band, cache.responses)
        observations = [replace(first, warnings=first.warnings + source.notes + overruled), *others]
        source, observations = with_galactic_column(
            source, observations, distance, self.looks_up_column
        )
        models = [self.model, *(self.tried or ())]
        numbers = listed_numbers([each.inputs for each in observations])
        if cut := cut_in_time(observations, self.settings):
            numbers = list(range(1, len(cut.edges)))
        if notes := about_the_numbers(self.model, numbers):
            observations[0] = replace(observations[0], warnings=observations[0].warnings + notes)
        model, *rivals = (
            for_spectra(row_model(it, source, len(numbers)), numbers) for it in models
        )
        tried = None if self.tried is None else rivals
        settings = row_settings(self.settings, models, source, distance, numbers)
        check_models(model, tried, settings)
        # Choosing the default abundances changes no number, but it ends a warning.
        described = [(it.describe(), it.abund_is_chosen) for it in (model, *rivals)], tried is None
        data = list(map(cache.digest, observations))
        key = digest(self.version, self.components, described, settings, data)[:KEY_LENGTH]

        result: Findings
        if (stored := self.store.find(key)) is not None:
            # No column needs the curves, which are most of a result.
            result, encoded = (
                Findings.from_dict(
                    stored | dict.fromkeys(("spectra", "regions", "light_curves"), ())
                ),
                None,
            )
        else:
            on_response = partial(cache.on_response, self.components)
            result = fit_observations(observations, model, tried, settings, Progress(), on_response)
            encoded = self.store.encode(key, result)
        row = self.columns.cells(result) | _identity(source) | {"result": self.store.reference(key)}
        return Outcome(row, key, encoded)
