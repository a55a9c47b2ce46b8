"""What a worker does with one source. It only reads: the caller stores what comes back."""

import threading
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache, partial
from pathlib import Path
from typing import Any
from weakref import WeakKeyDictionary

import faintfit
from faintfit.catalog import store
from faintfit.catalog.digest import digest
from faintfit.catalog.page import plot_script
from faintfit.catalog.rows import POSITION, summarise
from faintfit.catalog.source_table import SourceRow
from faintfit.catalog.tables import Row
from faintfit.data.observation import Observation
from faintfit.data.reading import ResponseCache, read_spectrum
from faintfit.engines.settings import Settings
from faintfit.errors import InputError
from faintfit.flags import Caution, Flag
from faintfit.formats.response import Response
from faintfit.forward.grids import ModelOnResponse
from faintfit.inference.fitting import conclude, fold
from faintfit.models.flux import contradict
from faintfit.models.model import Model
from faintfit.parallel import Progress, one_blas_thread
from faintfit.results.findings import json_text

# In each worker. Three folded models serve a table that alternates between XMM-Newton's cameras.
_RESPONSE_BYTES, _MODELS, _MODEL_BYTES = 64 * 2**20, 3, 24 * 2**20


@dataclass(frozen=True)
class Outcome:
    row: Row
    key: str | None = None  # None if the source failed
    files: tuple[str, str] | None = None  # result and plot; None if they are already stored


class _Workbench:
    """What one process keeps from source to source."""

    def __init__(self) -> None:
        self.responses = ResponseCache(_RESPONSE_BYTES)
        self._digests: WeakKeyDictionary[Response, str] = WeakKeyDictionary()
        self._models: dict[tuple[Response, str], ModelOnResponse] = {}  # the last used stands last
        self._lock = threading.Lock()

    def digest(self, observation: Observation) -> str:
        response = observation.response
        with self._lock:
            known = self._digests.get(response)
            if known is None:
                known = self._digests[response] = digest(response)
        return digest({**vars(observation), "response": known})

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
def _workbench() -> _Workbench:
    return _Workbench()


def _identity(source: SourceRow) -> Row:
    position = dict(zip(POSITION, source.position, strict=False))
    return {"name": source.name, "spectrum": source.spectrum, **position}


def _failure(source: SourceRow, message: str) -> Outcome:
    return Outcome({**_identity(source), "status": "error", "message": message})


def lost(source: SourceRow, error: BaseException) -> Outcome:
    """The outcome of a source that never came back from its worker."""
    # Dask's class is known by name, as Dask is optional; its text holds random task names.
    if (kind := type(error).__name__) in ("WorkerDied", "KilledWorker"):
        cause = f" ({error})" if kind == "WorkerDied" else ""
        what = f"its worker died each time{cause}, perhaps for lack of memory. Fit it alone"
    else:
        what = f"its worker failed ({kind}: {error}). Check that workers have the same faintfit"
    return _failure(source, f"{source.spectrum}: {what}.")


@dataclass(frozen=True)
class Job:
    """Everything that the sources of one run share."""

    folder: Path
    model: Model
    components: str  # their digest
    settings: Mapping[str, Any]  # for `fit`
    reading: Mapping[str, Any]  # bkg, rmf, arf and allow_mismatch, where a row has none
    version: str
    tried: Sequence[Model] | None = None  # to compare with `model`

    def fit_source(self, source: SourceRow) -> Outcome:
        if source.problem:
            return _failure(source, source.problem)
        bench = _workbench()
        try:
            # One thread a worker fills the cores, and sums in the same order on every worker.
            with one_blas_thread():
                return self._fit(source, bench)
        except InputError as error:
            return _failure(source, str(error))
        except Exception as error:
            return _failure(
                source,
                f"{source.spectrum}: the fit failed ({type(error).__name__}: {error}). "
                "Run `faintfit fit` on it alone to see where.",
            )

    def _read(self, source: SourceRow, responses: ResponseCache) -> Observation:
        if source.extracted is not None:
            response = responses.read(
                self.reading["rmf"],
                self.reading.get("arf"),
                allow_mismatch=self.reading.get("allow_mismatch", False),
            )
            return replace(source.extracted, response=response)
        options = {**self.reading, **_given(source, "bkg", "rmf", "arf")}
        return replace(
            read_spectrum(source.spectrum, responses=responses, **options), name=source.name
        )

    def _fit(self, source: SourceRow, bench: _Workbench) -> Outcome:
        if faintfit.__version__ != self.version:
            raise InputError(
                f"{source.spectrum}: its worker has faintfit {faintfit.__version__}, not "
                f"{self.version}. Install the same version on every machine."
            )
        own = _given(source, "redshift", "nh_galactic")
        model = replace(self.model, **own)
        tried = None if self.tried is None else [replace(each, **own) for each in self.tried]
        described = [each.describe() for each in (model, *(tried or ()))], tried is None
        distance, overruled = _distance(source, self.settings["distance"])
        settings = {**self.settings, "distance": distance}
        observation = self._read(source, bench.responses)
        observation = replace(observation, warnings=observation.warnings + overruled)
        key = digest(self.version, self.components, described, settings, bench.digest(observation))[
            : store.KEY_LENGTH
        ]

        result, files = store.find(self.folder, key), None
        if result is None:
            chosen = Settings(**{**settings, "threads": 1})
            on_response = partial(bench.on_response, self.components)
            folding = fold(observation, model, chosen, on_response)
            result = conclude(folding, tried, chosen, Progress(), on_response).to_dict()
            files = json_text(result), plot_script(key, result)
        row = {**_identity(source), **summarise(result), "result": store.result_file(key)}
        return Outcome(row, key, files)


def _distance(source: SourceRow, for_all: float | None) -> tuple[float | None, tuple[Caution, ...]]:
    """A row's own distance or redshift wins over the distance that was given for all rows.

    That stays where the redshift agrees with it, since a small redshift is a poor distance.
    """
    if source.distance is not None:
        return source.distance, ()
    if for_all is None or not contradict(for_all, source.redshift or 0.0):
        return for_all, ()
    text = (
        f"This row's redshift, {source.redshift:g}, contradicts --distance {for_all:g}. "
        "The luminosity uses the redshift."
    )
    return None, (Caution(Flag.DISTANCE_MISMATCH, text),)


def _given(source: SourceRow, *names: str) -> dict[str, Any]:
    return {name: value for name in names if (value := getattr(source, name)) is not None}
