"""The options that choose what a figure shows."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self

import click

from faintfit.cli.options import click_option, together
from faintfit.errors import InputError
from faintfit.flags import misfits_among
from faintfit.inference.plotting import one_for_each, plot_results
from faintfit.inference.result import Result
from faintfit.options import FIGURE_OPTIONS
from faintfit.report.values import printable

figure_options = together(click_option(key, option) for key, option in FIGURE_OPTIONS.items())
_PLOT_WITH = click.option(
    "--plot-with",
    multiple=True,
    metavar="RESULT.json",
    help="Draw this saved result too, on the same axes. May be repeated.",
)
plot_options = together([figure_options, _PLOT_WITH])


@dataclass(frozen=True)
class FigureRequest:
    """A figure of the results that are saved in `files`, and perhaps of a new one before them."""

    path: str | None
    files: Sequence[str]
    saved: Sequence[Result]
    panel: str | None
    y_axis: str | None
    parameters: str | None
    labels: Sequence[str]
    colors: Sequence[str]

    @classmethod
    def of(cls, path: str | None, files: Sequence[str], options: dict[str, Any]) -> Self:
        """Take the keys of `figure_options` out of `options`, and read the saved results."""
        saved = list(map(Result.load, files))
        for name, result in zip(files, saved, strict=True):
            if misfits := misfits_among(result.flags):  # a single panel does not say so
                text = f"{printable(name)}: should not be quoted [{', '.join(misfits)}]"
                click.echo(f"Warning: {text}", err=True)
        return cls(path, files, saved, **{key: options.pop(key) for key in FIGURE_OPTIONS})

    @classmethod
    def for_new_fit(cls, path: str | None, errors: str, options: dict[str, Any]) -> Self:
        """Do as `of` for `plot_options`, and refuse before the fit what could not be drawn."""
        flags = {key: it.flag_of(key) for key, it in FIGURE_OPTIONS.items()}
        for key, flag in (flags | {"plot_with": "--plot-with"}).items():
            if options[key] and path is None:
                raise InputError(f"{flag}: chooses what --plot draws. Add --plot FILE.")
        request = cls.of(path, options.pop("plot_with"), options)
        if request.panel == "corner" and errors != "posterior":
            raise InputError("--panel corner: draws the posterior. Add --errors posterior.")
        if request.saved or not request.is_whole:
            request._check(1 + len(request.saved))
        return request

    @property
    def is_whole(self) -> bool:
        """Whether one result would get the figure with all its panels."""
        return not (self.panel or self.parameters or self.labels or self.colors)

    def _check(self, results: int) -> None:
        from faintfit.report.panels import checked_colour, chosen_panel

        chosen_panel(self.panel, results, bool(self.parameters), self.y_axis)
        one_for_each(self.labels, results, "--label")
        for colour in one_for_each(self.colors, results, "--color"):
            checked_colour(colour)

    def draw(self, *new: Result) -> None:
        if self.path is None:
            return
        results, labels = [*new, *self.saved], self.labels
        if len(results) == 1 and self.is_whole:
            results[0].plot(self.path, y_axis=self.y_axis)
            return
        self._check(len(results))
        stems = [Path(each).stem for each in self.files]
        if not (labels or new) and 1 < len(stems) == len(set(stems)):
            labels = stems
        options: dict[str, Any] = {key: getattr(self, key) for key in FIGURE_OPTIONS}
        options["labels"] = labels
        plot_results(results, self.path, **options)
