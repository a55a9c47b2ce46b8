"""`faintfit fit`."""

from typing import Any

import click

from faintfit.cli import options as shared
from faintfit.cli.figure_options import FigureRequest, plot_options
from faintfit.cli.help_groups import GroupedHelp
from faintfit.cli.inputs import input_options, load_observations
from faintfit.data.in_time import clock_of, required_clock
from faintfit.inference.fitting import fit
from faintfit.report.summary import summary


@click.command("fit", cls=GroupedHelp)
@click.argument("inputs", nargs=-1, required=True, metavar="INPUT...")
@input_options
@shared.model_options
@shared.try_option
@shared.fit_options
@shared.threads_option
@shared.json_option
@shared.plot_option
@plot_options
@click.option("--script", metavar="FILE", help="Write the fit for Sherpa (.py) or XSPEC (.xcm).")
@click.option(
    "--light-curve", metavar="FILE", help="Events: write fluxes against time, as CSV, ECSV or FITS."
)
def command(
    inputs: tuple[str, ...],
    json_path: str | None,
    plot: str | None,
    script: str | None,
    light_curve: str | None,
    **options: Any,
) -> None:
    """Fit a spectrum, an event list or a list of photon energies; several are fitted jointly."""
    settings = shared.pop_fit_settings(options)
    figure = FigureRequest.for_new_fit(plot, settings["errors"], options)
    observations = load_observations(inputs, options)
    observations = shared.look_up_galactic(options, observations, settings["distance"])
    model = shared.pop_model(options)
    settings["try_models"] = options.pop("try_models")
    in_use = [*shared.input_names(observations), *figure.files]
    shared.check_outputs(json_path, plot, [*in_use, *filter(None, [script, light_curve])])
    if light_curve is not None:
        from faintfit.export.light_curves import check_light_curve_path

        required_clock(next(filter(clock_of, observations), observations[0]), "--light-curve")
        check_light_curve_path(light_curve)
    if script is not None:
        from faintfit.export.scripts import check_script_path, check_scriptable

        check_script_path(script)
        check_scriptable(model.has_light_curve, script)
    contours = json_path is not None or plot is not None
    result = fit(observations, model, progress=True, contours=contours, **settings)
    shared.report(summary(result), result.to_dict(), json_path)
    if light_curve is not None:
        result.light_curve(light_curve)
    if script is not None:
        result.script(script)
    figure.draw(result)
