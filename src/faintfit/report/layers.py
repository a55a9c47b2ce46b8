"""A result as it is drawn, perhaps among others: its label, its colour, and its spectra."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import chain, cycle
from numbers import Integral

import numpy as np
from matplotlib.colors import same_color

from faintfit.errors import InputError
from faintfit.report.display import DisplayedSpectrum, summed
from faintfit.report.joint import has_many_spectra
from faintfit.report.style import COLOURS
from faintfit.report.values import printable
from faintfit.results.findings import Findings
from faintfit.results.records import FittedSpectrum, ModelSpectrum

_MARKERS = "osD^v<>"
_LONGEST_NAME = 28


@dataclass(frozen=True)
class Layer:
    """One result in a figure. Without a `colour` it is alone, and its parts differ in colour."""

    result: Findings
    label: str | None = None
    colour: str | None = None
    spectrum: int | None = None  # the only one to draw
    parameters: tuple[str, ...] | None = None

    def __post_init__(self) -> None:
        spectrum, count = self.spectrum, len(self.result.spectra)
        if not (spectrum is None or (isinstance(spectrum, Integral) and 0 <= spectrum < count)):
            raise InputError(
                f"spectrum: {spectrum!r} is none of this fit's. Give 0 to {count - 1}."
            )

    @property
    def name(self) -> str:
        """The label, or else the name of the spectrum."""
        own = printable(self.result.spectra[self.spectrum or 0].name)[-_LONGEST_NAME:]
        return own if self.label is None else printable(self.label)


def told_apart(layers: Sequence[Layer]) -> list[Layer]:
    """Give each of several layers, or one with a label, a colour and a label of its own."""
    if len(layers) == 1 and layers[0].label is None and layers[0].colour is None:
        return list(layers)
    taken, names = [it.colour for it in layers if it.colour], [it.name for it in layers]
    unused = [it for it in COLOURS if not any(same_color(it, each) for each in taken)]
    colours = chain(unused, cycle(COLOURS))
    return [
        replace(
            each,
            label=f"{number}: {name}" if names.count(name) > 1 and not each.label else name,
            colour=each.colour or next(colours),
        )
        for number, (each, name) in enumerate(zip(layers, names, strict=True), 1)
    ]


@dataclass(frozen=True, eq=False)
class Trace:
    """One spectrum as it is drawn. Without a `colour` it is alone, and its curves are named."""

    result: Findings
    fitted: FittedSpectrum
    exposure: float
    model: ModelSpectrum | None
    label: str | None = None
    colour: str | None = None
    marker: str = _MARKERS[0]

    @property
    def shown(self) -> DisplayedSpectrum:
        return DisplayedSpectrum(self.fitted)


def _sum_of_all(result: Findings, exposures: Sequence[float]) -> Trace:
    """Add up the spectra. If their models differ, the sum has their mean, without a band."""
    models = result.model_spectra
    model = next(iter(models), None)
    if len(models) > 1:
        mean = np.average([each.best for each in models], axis=0, weights=exposures).tolist()
        model = ModelSpectrum(band=models[0].band, best=mean, terms=(), low=None, high=None)
    return Trace(result, summed(result.spectra), sum(exposures), model)


def spectra_of(layer: Layer) -> list[Trace]:
    """Return the spectra to draw: the one asked for, or else all, or the sum of many."""
    result, models = layer.result, layer.result.model_spectra or (None,)
    exposures = [each.exposure for each in result.inputs.observations]
    if layer.spectrum is None and has_many_spectra(result):
        return [_sum_of_all(result, exposures)]
    chosen = range(len(result.spectra)) if layer.spectrum is None else [layer.spectrum]
    return [
        Trace(result, result.spectra[at], exposures[at], models[at % len(models)]) for at in chosen
    ]


def traces_of(layers: Sequence[Layer]) -> list[Trace]:
    """List all spectra for one pair of axes. Those of a layer with a colour differ by marker."""
    if layers[0].colour is None:
        own = spectra_of(layers[0])
        if len(own) == 1:
            return own
        layers = told_apart([replace(layers[0], spectrum=index) for index in range(len(own))])
    return [
        replace(trace, label=None if index else each.label, colour=each.colour, marker=marker)
        for each in layers
        for index, (trace, marker) in enumerate(zip(spectra_of(each), _MARKERS, strict=False))
    ]
