"""Digests of what a result depends on: the data as read, the model and the settings."""

import hashlib
from collections.abc import Mapping, Sequence
from dataclasses import fields, is_dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array

from faintfit.arrays import Floats
from faintfit.catalog.store.ownership import file_digest
from faintfit.models.components.plasma import PlasmaComponent
from faintfit.models.custom import Emission, Function
from faintfit.models.expression import Component
from faintfit.models.library.component import LibraryComponent
from faintfit.models.model import Model
from faintfit.models.parameter import Parameter

_SAMPLES = 65
_WORDS_IN_A_LINE = 1021  # a prime, so that no matrix repeats with it


def _condensed(values: NDArray[Any]) -> tuple[Any, ...]:
    """Lay out a large array's words in lines, and add them up both ways.

    A changed or moved number changes these sums, and they take a fifth of SHA-256's time.
    """
    content = np.ascontiguousarray(values).view(np.uint8)
    whole = len(content) - len(content) % (8 * _WORDS_IN_A_LINE)
    lines = content[:whole].view(np.uint64).reshape(-1, _WORDS_IN_A_LINE)
    return str(values.dtype), lines.sum(axis=0), lines.sum(axis=1), content[whole:]


def _feed(hasher: Any, value: Any) -> None:
    if value is None or isinstance(value, str | float | int):  # most are, and need no more tests
        hasher.update(f"{value!a},".encode())
        return
    if isinstance(value, csr_array):
        value = (value.shape, value.indptr, _condensed(value.indices), _condensed(value.data))
    elif is_dataclass(value):
        value = {each.name: getattr(value, each.name) for each in fields(value)}
    if isinstance(value, np.ndarray):
        hasher.update(f"{value.dtype}{value.shape}".encode())
        hasher.update(np.ascontiguousarray(value))
    elif isinstance(value, Mapping):
        _feed(hasher, sorted(value.items()))
    elif isinstance(value, list | tuple):
        hasher.update(f"[{len(value)}]".encode())
        for item in value:
            _feed(hasher, item)
    else:
        hasher.update(f"{value!a},".encode())


def digest(*values: Any) -> str:
    """Hash nested dataclasses, mappings, sequences, arrays and plain values."""
    hasher = hashlib.sha256()
    _feed(hasher, values)
    return hasher.hexdigest()


def _sampled(component: Component, parameters: Sequence[Parameter]) -> Floats:
    """Evaluate a component along the diagonal of its ranges and at scattered points."""
    shares = np.random.default_rng(0).random((len(parameters), 2 * _SAMPLES))
    shares[:, :_SAMPLES] = np.linspace(0, 1, _SAMPLES)
    points = [each.along_range(own) for each, own in zip(parameters, shares, strict=True)]
    edges = np.geomspace(0.1, 50.0, 2001)
    return component.on_grid(edges[:-1], edges[1:], [each.bounds for each in parameters])(*points)


def components_digest(model: Model) -> str:
    """A table, a function, an AtomDB folder or XSPEC's library may change under its old name."""
    contents: list[Any] = [file_digest(Path(table.path)) for table in model.tables]
    for factor in (factor for term in model.terms for factor in term.factors):
        component = factor.component
        own = [model.parameters.all[it] for it in factor.names]
        is_own_plasma = isinstance(component, PlasmaComponent) and component.choice.atomdb
        if isinstance(component, Emission | Function) or is_own_plasma:
            contents.append(_sampled(component, own))
        elif isinstance(component, LibraryComponent):  # which may be slow, so one point must do
            held = [replace(it, held=it.trial_value) for it in own]
            contents.append(_sampled(component, held)[:1])
    return digest(contents) if contents else ""
