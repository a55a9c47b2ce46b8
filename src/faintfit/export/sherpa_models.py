"""faintfit's components under XSPEC's names, for a Sherpa that was built without XSPEC's."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import lru_cache, partial
from typing import Any

import numpy as np

from faintfit.arrays import Floats
from faintfit.errors import InputError
from faintfit.models.abundances import AbundanceChoice, table_scales
from faintfit.models.components.built_in import built_in
from faintfit.models.components.parameters import ABUND, REDSHIFT
from faintfit.models.components.plasma import PlasmaComponent
from faintfit.models.expression import BinnedComponent, Component
from faintfit.models.library.component import LibraryComponent
from faintfit.models.names import named_component
from faintfit.models.parameter import Range
from faintfit.models.terms import has_shared

Limits = dict[str, tuple[float, float]]
Evaluate = Callable[[dict[str, float], Floats, Floats], Floats]
_LOWEST_ENERGY = 1e-3  # keV; a response's first bin may start at 0


@lru_cache(maxsize=32)
def _binned(
    component: Component, bounds: tuple[Range, ...], stretch: float, lo: bytes, hi: bytes
) -> BinnedComponent:
    edges = (stretch * np.maximum(np.frombuffer(each), _LOWEST_ENERGY) for each in (lo, hi))
    return component.on_grid(next(edges), next(edges), bounds)


def _evaluate(
    component: Component, table: str, values: dict[str, float], lo: Floats, hi: Floats
) -> Floats:
    given = list(values.values())[: len(component.parameters)]
    bounds = [each.limits for each in component.parameters]
    if isinstance(component, PlasmaComponent):
        scales = table_scales(table)
        given[1:] = [values[it.name] * scales[it.name] for it in component.parameters[1:]]
        bounds[1:] = [(value, value) for value in given[1:]]
    elif isinstance(component, LibraryComponent):  # held, so that nothing is interpolated
        bounds = [(value, value) for value in given]
    stretch = 1 if has_shared(component, REDSHIFT) else 1 + values.get("Redshift", 0.0)
    binned = _binned(component, tuple(bounds), stretch, lo.tobytes(), hi.tobytes())
    spectrum = binned(*np.array(given)[:, None])[0]
    return spectrum * values["norm"] / stretch if component.additive else spectrum


def _stand_ins(
    components: Iterable[Component], table: str
) -> Iterator[tuple[str, Limits, Evaluate]]:
    for component in components:
        names = component.xspec
        if names is None or has_shared(component, ABUND):  # a script writes apec as vapec
            continue
        for name in filter(None, dict.fromkeys((names.at_rest, names.redshifted))):
            if name != names.at_rest and name in built_in():  # a component of its own
                continue
            pairs = zip(names.parameters, component.parameters, strict=True)
            limits: Limits = {theirs.lstrip("*"): it.limits for theirs, it in pairs}
            if name == names.redshifted and not has_shared(component, REDSHIFT):
                limits["Redshift"] = REDSHIFT.limits
            limits |= {"norm": (0.0, 1e24)} if component.additive else {}
            yield name, limits, partial(_evaluate, component, table)


def sherpa_class(name: str, limits: Limits, evaluate: Evaluate) -> type:
    from sherpa.models import ArithmeticModel, Parameter
    from sherpa.models.model import modelCacher1d

    def initialise(self: Any, label: str = name) -> None:
        for key, (low, high) in limits.items():
            setattr(
                self, key, Parameter(label, key, min(max(1.0, low), high), low, high, low, high)
            )
        ArithmeticModel.__init__(self, label, tuple(getattr(self, key) for key in limits))

    def calc(self: Any, pars: Sequence[float], lo: Floats, hi: Floats, **_: Any) -> Floats:
        values = dict(zip(limits, pars, strict=True))
        return evaluate(values, np.asarray(lo, float), np.asarray(hi, float))

    return type(name, (ArithmeticModel,), {"__init__": initialise, "calc": modelCacher1d(calc)})


def add_sherpa_models(abundance_table: str = "angr", *library_models: str) -> None:
    """Give Sherpa `xstbabs`, `xsvapec` and the others that `Result.script` uses.

    They are computed by faintfit. `vapec`'s abundances are relative to the table "angr" or "wilm".
    `library_models` names further models, which need the extra `xspec`.
    """
    from sherpa.astro import ui

    if abundance_table not in ("angr", "wilm"):
        raise InputError(f"abundance_table: {abundance_table!r} is unknown. Give angr or wilm.")
    choice = AbundanceChoice(table=abundance_table)
    further = [named_component(name).with_abundances(choice) for name in library_models]
    for name, limits, evaluate in _stand_ins([*built_in().values(), *further], abundance_table):
        ui.add_model(sherpa_class(f"xs{name}", limits, evaluate))
