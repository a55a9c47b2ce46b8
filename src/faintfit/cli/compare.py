"""`faintfit compare`."""

from typing import Any

import click

from faintfit.cli import options as shared
from faintfit.cli.help_groups import GroupedHelp
from faintfit.cli.inputs import input_options, load_observations
from faintfit.inference.comparison import COMPARED_OPTIONS, compare
from faintfit.report.comparison_table import comparison_table


@click.command("compare", cls=GroupedHelp)
@click.argument("inputs", nargs=-1, required=True, metavar="INPUT...")
@input_options
@shared.model_options
@shared.some_fit_options(*COMPARED_OPTIONS)
@click.option(
    "--try-band",
    "bands",
    type=float,
    nargs=2,
    multiple=True,
    metavar="LO HI",
    help="A band in which to fit again. May be repeated.  [default: from the counts]",
)
@shared.json_option
@shared.plot_option
def command(
    inputs: tuple[str, ...],
    bands: tuple[tuple[float, float], ...],
    json_path: str | None,
    plot: str | None,
    **options: Any,
) -> None:
    """Fit with all six statistics and the usual subtracted χ²; then vary the band and the bins."""
    settings = shared.pop_fit_settings(options)
    observations = shared.look_up_galactic(options, load_observations(inputs, options))
    model = shared.pop_model(options)
    shared.check_outputs(json_path, plot, shared.input_names(observations))
    comparison = compare(observations, model, bands=bands, **settings)
    if plot is not None:
        comparison.plot(plot)
    shared.report(comparison_table(comparison), comparison.to_dict(), json_path)
