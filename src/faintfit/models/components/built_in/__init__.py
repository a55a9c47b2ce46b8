"""The built-in components. Each file here defines one, as `COMPONENT`, and is found by itself."""

import importlib
import pkgutil
from collections.abc import Mapping
from functools import cache
from types import MappingProxyType

from faintfit.models.expression import Component


@cache
def built_in() -> Mapping[str, Component]:
    """Return every built-in component, by its name."""
    modules = (
        importlib.import_module(f"{__name__}.{it.name}") for it in pkgutil.iter_modules(__path__)
    )
    return MappingProxyType({each.COMPONENT.name: each.COMPONENT for each in modules})


def is_built_in(component: Component) -> bool:
    return type(built_in().get(component.name)) is type(component)
