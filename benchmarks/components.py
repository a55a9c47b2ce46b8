"""What each built-in component costs beside `powerlaw`, with two free parameters."""

from functools import partial

from measuring import WILKS, in_turn, report

import faintfit
from faintfit.models.components.built_in import built_in

COUNTS, MOST = 200, 2.0


def _source(expression, free):
    """Simulate the typical values, and give a model that searches only the `free` ones."""
    listed = faintfit.Model(expression).parameters.all
    typical = {name: it.typical or 0.5 for name, it in listed.items() if it.held is None}
    del typical["norm"]
    model = faintfit.Model(expression, fix={it: typical[it] for it in typical if it not in free})
    truth = {name: typical[name] for name in free}
    return faintfit.simulate(
        faintfit.packaged_instrument(), model, truth, counts=COUNTS, seed=0
    ), model


def _pairs(component):
    """The usual pair, which spans a plane, and then two of the component's own if it has them."""
    expression = component.name if component.additive else f"{component.name}*powerlaw"
    factors = faintfit.Model(expression).factors
    own = next(it for it in factors if it.component.name == component.name)
    own = [
        name for name, it in zip(own.names, component.parameters, strict=True) if it.held is None
    ]
    yield expression, (own[0], "nH") if component.additive else ("gamma", own[0])
    if own[1:]:
        yield expression, own[:2]


def run():
    peer = _source("powerlaw", ("gamma", "nH"))
    for component in built_in().values():
        if component.name in ("powerlaw", "constant"):
            continue
        for expression, free in _pairs(component):
            ours = _source(expression, free)
            for label, options in (("Wilks", WILKS), ("default", {})):
                fit = partial(faintfit.fit, contours=False, **options)
                times, _ = in_turn(2, ours=partial(fit, *ours), peer=partial(fit, *peer))
                shown = (f"{each:.3f} s" for each in times.values())
                work = f"{expression}: {', '.join(free)}; {label}"
                report(work, *shown, times["peer"] / times["ours"], 1 / MOST)
