"""The result of a fit, which prints and draws itself."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

from faintfit.console import for_console
from faintfit.files import PathLike
from faintfit.results.findings import Findings
from faintfit.results.records import Estimate
from faintfit.wording import with_keywords

if TYPE_CHECKING:
    from astropy.table import Table
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

    from faintfit.report.values import Block

__all__ = ["Estimate", "Result"]


@dataclass(frozen=True, repr=False)
class Result(Findings):
    """This is what `fit` found. Its attributes are the keys of the JSON (docs/results.md)."""

    def plot(
        self,
        path: PathLike | None = None,
        *,
        panel: str | None = None,
        ax: "Axes | None" = None,
        spectrum: int | None = None,
        parameters: Sequence[str] | None = None,
        y_axis: str | None = None,
        label: str | None = None,
        color: Any = None,
    ) -> "Figure":
        """Draw the fit, and write it to `path` if given (PNG, PDF or SVG, by its ending).

        Args:
            panel: draw only "spectrum", "unfolded", "residuals", "cumulative" or "regions"; a
                posterior's "corner"; or of an event list, "field", "field_residuals", "photons" or
                "light_curve".
            ax: your own Matplotlib axes for that panel; by default it is the spectrum. If they
                show another result already, both are drawn together, as `plot_results` would.
            spectrum: draw only this spectrum of a joint fit, counted from 0.
            parameters: the two whose regions that panel shows, or any for a corner plot.
            y_axis: of a spectrum, "counts" per keV or their "rate". By default it is the rate if
                several are drawn.
            label: this result's name in the panel's legend.
            color: its colour there, in any form that Matplotlib knows.
        """
        from faintfit.report.fit_figure import plot_fit
        from faintfit.report.layers import Layer
        from faintfit.report.panels import plot_panel

        if all(each is None for each in (panel, ax, parameters, label, color)):
            return plot_fit(self, path, spectrum=spectrum, y_axis=y_axis)
        layer = Layer(self, label, color, spectrum, listed_names(parameters))
        return plot_panel([layer], panel, ax, y_axis, path)

    def light_curve(self, path: PathLike | None = None) -> "Table":
        """Return an event list's rates and fluxes against time, and write them to `path` if given.

        The file is CSV, ECSV or FITS, by its ending. docs/time.md describes the columns.
        """
        from faintfit.export.light_curves import light_curve_table, write_light_curve

        table = light_curve_table(self)
        if path is not None:
            write_light_curve(table, path)
        return table

    def script(self, path: PathLike) -> None:
        """Write a script that reproduces the fit: NAME.py for Sherpa, or NAME.xcm for XSPEC.

        The spectra that it loads are written beside it, under names that nothing else uses.
        """
        from faintfit.export.scripts import write_script

        write_script(self, path)

    def _blocks(self) -> Iterator["Block"]:
        from faintfit.report.summary import summary_blocks

        return reworded_blocks(summary_blocks(without_flags(self)))

    def _repr_html_(self) -> str:
        from faintfit.report.notebook import blocks_html

        return blocks_html(self._blocks())

    def __repr__(self) -> str:
        from faintfit.report.summary import as_text

        return for_console(as_text(self._blocks()))


def listed_names(names: Sequence[str] | None) -> tuple[str, ...] | None:
    """Take the names of parameters as a list, or as text with commas between."""
    if isinstance(names, str):
        return tuple(name.strip() for name in names.split(","))
    return None if names is None else tuple(names)


def without_flags(result: Result) -> Result:
    """Return a copy for Python to print, whose warnings have forgotten their flags."""
    return replace(result, warnings=tuple(map(str, result.warnings)))


def reworded_blocks(blocks: Iterable["Block"]) -> Iterator["Block"]:
    """Name keywords in a summary's plain lines. Its tables name no flags."""
    return (with_keywords(each) if isinstance(each, str) else each for each in blocks)
