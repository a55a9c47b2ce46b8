"""Digests of what a result depends on: the data as read, the model and the settings."""

import hashlib
from collections.abc import Mapping
from dataclasses import fields, is_dataclass
from typing import Any

import numpy as np
from scipy.sparse import csr_array

from faintfit.models.model import Model


def _feed(hasher: Any, value: Any) -> None:
    if isinstance(value, csr_array):
        value = (value.shape, value.indptr, value.indices, value.data)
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
    """Of nested dataclasses, mappings, sequences, arrays and plain values."""
    hasher = hashlib.sha256()
    _feed(hasher, values)
    return hasher.hexdigest()


def emission_digest(model: Model) -> str:
    """A user's function or AtomDB folder may change under its old name, so it is sampled."""
    if isinstance(model.emission, str) and model.atomdb is None:
        return ""
    edges = np.geomspace(0.1, 50.0, 2001)
    binned = model.on_grid(edges[:-1], edges[1:])
    spaced = np.geomspace if model.log_shape else np.linspace
    shapes = spaced(*model.bounds(model.shape_name), 65) if binned.nodes is None else binned.nodes
    return digest(binned.emission(shapes))
