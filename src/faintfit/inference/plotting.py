"""`plot_results` draws several results on one pair of axes."""

import os
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

from faintfit.errors import InputError
from faintfit.files import PathLike
from faintfit.inference.result import Result, listed_names

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


def one_for_each(given: Sequence[Any] | None, results: int, what: str) -> Sequence[Any]:
    """Check that labels or colours, if there are any, are as many as the results."""
    listed = [given] if isinstance(given, str) else list(given or [None] * results)
    if len(listed) != results:
        raise InputError(f"{what}: there are {len(listed)} for {results} results. Give one each.")
    return listed


def _as_result(given: Any) -> Result:
    if not isinstance(given, Result | str | os.PathLike):
        raise InputError(f"results: {given!r:.60} is no Result. Give results, or their files.")
    return given if isinstance(given, Result) else Result.load(given)


def plot_results(
    results: Sequence[Result | PathLike] | Mapping[str, Result | PathLike],
    path: PathLike | None = None,
    *,
    panel: str | None = None,
    ax: "Axes | None" = None,
    parameters: Sequence[str] | None = None,
    y_axis: str | None = None,
    labels: Sequence[str] | None = None,
    colors: Sequence[Any] | None = None,
) -> "Figure":
    """Draw results together, each in its colour, and write the figure to `path` if given.

    Args:
        results: Results or their JSON files, as a list or by label.
        panel: "spectrum", "unfolded", "residuals", "cumulative", "regions" or "corner".
        ax: Your own Matplotlib axes.
        parameters: The two whose regions are drawn, or any quantities for a corner plot.
        y_axis: Of a spectrum, "counts" per keV or, by default for several, their "rate".
        labels: One for each result; by default the name of its spectrum.
        colors: One for each result, in any form that Matplotlib knows.

    >>> fits = [faintfit.fit(faintfit.example_spectrum(part), errors="wilks") for part in (0, 1)]
    >>> figure = faintfit.plot_results(fits, panel="unfolded", labels=["first", "second"])
    """
    from faintfit.report.layers import Layer
    from faintfit.report.panels import plot_panel

    if isinstance(results, Mapping):
        labels, results = labels or list(results), list(results.values())
    if not (isinstance(results, list | tuple) and results):
        raise InputError("results: is no list of results. Give one or more, or their files.")
    names, size = listed_names(parameters), len(results)
    styles = one_for_each(labels, size, "labels"), one_for_each(colors, size, "colors")
    layers = [
        Layer(_as_result(each), label, colour, parameters=names)
        for each, label, colour in zip(results, *styles, strict=True)
    ]
    return plot_panel(layers, panel, ax, y_axis, path)
