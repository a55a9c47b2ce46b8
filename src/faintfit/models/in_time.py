"""A model with light curves, as it stands for some observations."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import chain, cycle

import numpy as np

from faintfit.arrays import Floats
from faintfit.models.binned import Values
from faintfit.models.components.light_curve import LightCurve, Outburst, Watch
from faintfit.models.expression import Component
from faintfit.models.model import Model
from faintfit.models.terms import Factor


def curve_of(factor: Factor) -> LightCurve:
    assert isinstance(factor.component, LightCurve)
    return factor.component


def curve_values(factor: Factor, values: Values) -> Sequence[Floats]:
    """Pick a light curve's values, as columns of one length."""
    return np.broadcast_arrays(*(np.reshape(values[name], (-1, 1)) for name in factor.names))


def start_names(model: Model) -> list[str]:
    return list(dict.fromkeys(term.curve.names[0] for term in model.terms if term.curve))


def watched(model: Model, watch: Watch, outbursts: Sequence[Outburst] = ()) -> Model:
    """Bind a model's light curves to the good time. Each takes its hint from the next outburst.

    A start that is given in mission seconds is counted from the watch's zero.
    """
    if not (starts := start_names(model)):
        return model
    hints: Iterator[Outburst] = chain(outbursts, cycle(outbursts[:1]))

    def bound(component: Component) -> Component:
        if isinstance(component.unshifted, LightCurve):
            return component.unshifted.watched(watch, next(hints, None))
        return component

    def is_start(name: str) -> bool:
        return name in starts or name.rpartition("_")[0] in starts

    fix = {name: watch.since_zero(it) if is_start(name) else it for name, it in model.fix.items()}
    ranges = {
        name: (watch.since_zero(low), watch.since_zero(high)) if is_start(name) else (low, high)
        for name, (low, high) in model.ranges.items()
    }
    return replace(model, emission=model.given.mapped(bound), fix=fix, ranges=ranges)
