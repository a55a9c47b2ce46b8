"""`faintfit stack`."""

import sys
from typing import Any

import click

from faintfit.cli import options as shared
from faintfit.cli.batch import ManySources, pop_model_and_settings, source_options
from faintfit.cli.figure_options import FigureRequest, plot_options
from faintfit.report.progress import progress_display
from faintfit.report.summary import summary
from faintfit.stacking.fitting import stack


@click.command("stack", cls=ManySources)
@click.argument("sources", nargs=-1, required=True, metavar="TABLE|SPECTRUM...|EVENTS")
@source_options
@shared.model_options
@shared.try_option
@shared.fit_options
@shared.threads_option
@shared.json_option
@shared.plot_option
@plot_options
def command(
    sources: tuple[str, ...], json_path: str | None, plot: str | None, **options: Any
) -> None:
    """Fit the mean spectrum and flux of many sources that are too faint to fit alone.

    It takes the inputs of `batch`. Each row has its own response, background, `redshift`,
    `nh_galactic` and `distance`. The background is fitted unless you say otherwise, and the
    intervals allow for the scatter between the sources. The exit status is 1 if a source was left
    out.
    """
    model, settings = pop_model_and_settings(options)
    figure = FigureRequest.for_new_fit(plot, settings["errors"], options)
    shared.check_outputs(json_path, plot, filter(None, (*sources, options["table"], *figure.files)))
    with progress_display("sources", only_if_slow=True) as progress:
        result = stack(sources, model, progress=progress, **settings, **options)
    shared.report(summary(result), result.to_dict(), json_path)
    figure.draw(result)
    sys.exit(1 if result.stack and result.stack.left_out else 0)
