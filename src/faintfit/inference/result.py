"""The result of a fit, which prints and draws itself."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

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
        parameters: tuple[str, str] | None = None,
    ) -> "Figure":
        """Draw the fit, and write it to `path` if given (PNG, PDF or SVG, by its ending).

        Args:
            panel: draw only "spectrum", "residuals", "cumulative" or "regions"; or of an event
                list, "field", "field_residuals", "photons" or "light_curve".
            ax: your own Matplotlib axes for that panel; by default it is the spectrum.
            spectrum: draw only this spectrum of a joint fit, counted from 0.
            parameters: the two whose regions that panel shows; by default the first pair.
        """
        from faintfit.report.fit_figure import plot_fit, plot_panel

        if panel is None and ax is None and parameters is None:
            return plot_fit(self, path, spectrum=spectrum)
        return plot_panel(
            self, panel or ("regions" if parameters else "spectrum"), ax, spectrum, parameters, path
        )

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


def without_flags(result: Result) -> Result:
    """Return a copy for Python to print, whose warnings have forgotten their flags."""
    return replace(result, warnings=tuple(map(str, result.warnings)))


def reworded_blocks(blocks: Iterable["Block"]) -> Iterator["Block"]:
    """Name keywords in a summary's plain lines. Its tables name no flags."""
    return (with_keywords(each) if isinstance(each, str) else each for each in blocks)
