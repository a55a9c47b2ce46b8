"""faintfit's components under XSPEC's names, for a Sherpa that was built without XSPEC's."""

from collections.abc import Callable, Iterator, Sequence
from functools import lru_cache, partial
from typing import Any

import numpy as np

from faintfit.arrays import Floats
from faintfit.errors import InputError
from faintfit.export.xspec_model import ANGR_OVER_WILM, COUNTERPARTS, VAPEC_ELEMENTS
from faintfit.models.components.abundances import ELEMENTS
from faintfit.models.components.built_in import BUILT_IN, Apec
from faintfit.models.expression import BinnedComponent, Component

Limits = dict[str, tuple[float, float]]
Evaluate = Callable[[dict[str, float], Floats, Floats], Floats]
_LOWEST_ENERGY = 1e-3  # keV; a response's first bin may start at 0


@lru_cache(maxsize=32)
def _binned(component: Component, stretch: float, lo: bytes, hi: bytes) -> BinnedComponent:
    edges = (stretch * np.maximum(np.frombuffer(each), _LOWEST_ENERGY) for each in (lo, hi))
    bounds = [(1.0, 1.0) if it.name == "abund" else it.limits for it in component.parameters]
    return component.on_grid(next(edges), next(edges), bounds)


def _evaluate(ours: str, table: str, values: dict[str, float], lo: Floats, hi: Floats) -> Floats:
    component, given = BUILT_IN[ours], [values[name] for name in COUNTERPARTS[ours].parameters]
    if ours == "apec":
        divisors = ANGR_OVER_WILM if table == "wilm" else {}
        scales = tuple(values.get(it, 1.0) / divisors.get(it, 1.0) for it in ELEMENTS)
        component, given = Apec(scales=scales), [*given, 1.0]
    stretch = 1 + values.get("Redshift", 0.0)
    spectrum = _binned(component, stretch, lo.tobytes(), hi.tobytes())(*np.array(given)[:, None])[0]
    return spectrum * values["norm"] / stretch if component.additive else spectrum


def _stand_ins(table: str) -> Iterator[tuple[str, Limits, Evaluate]]:
    yield (
        "constant",
        {"factor": (0.0, 1e10)},
        lambda values, lo, _: np.full(len(lo), values["factor"]),
    )
    for ours, counterpart in COUNTERPARTS.items():
        component = BUILT_IN[ours]
        for name in filter(None, dict.fromkeys((counterpart.at_rest, counterpart.redshifted))):
            pairs = zip(counterpart.parameters, component.parameters, strict=False)
            limits: Limits = {theirs: parameter.limits for theirs, parameter in pairs}
            limits |= dict.fromkeys(VAPEC_ELEMENTS if ours == "apec" else (), (0.0, 1e4))
            limits |= {"Redshift": (0.0, 20.0)} if name == counterpart.redshifted else {}
            limits |= {"norm": (0.0, 1e24)} if component.additive else {}
            yield name, limits, partial(_evaluate, ours, table)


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


def add_sherpa_models(abundance_table: str = "angr") -> None:
    """Give Sherpa `xstbabs`, `xsvapec` and the others that `Result.script` uses.

    They are computed by faintfit. `vapec`'s abundances are relative to the table "angr" or "wilm".
    """
    from sherpa.astro import ui

    if abundance_table not in ("angr", "wilm"):
        raise InputError(f"abundance_table: {abundance_table!r} is unknown. Give angr or wilm.")
    for name, limits, evaluate in _stand_ins(abundance_table):
        ui.add_model(sherpa_class(f"xs{name}", limits, evaluate))
