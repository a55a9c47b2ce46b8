"""`faintfit demo`."""

from pathlib import Path
from typing import Any

import click
from click.core import ParameterSource

from faintfit.cli import options as shared
from faintfit.data.packaged import EXAMPLE_CREDIT, example_spectrum, packaged_instrument
from faintfit.data.spectrum_writing import write_spectrum
from faintfit.errors import InputError
from faintfit.files import make_folder
from faintfit.forward.simulation import simulate
from faintfit.inference.fitting import fit
from faintfit.models.flux import luminosity_factor
from faintfit.models.model import Model
from faintfit.report.fit_figure import plot_fit
from faintfit.report.summary import summary

# Haro 6-13 as Arzner et al. (2007) found it, in their sections 6.1 and 6.2 and Table 3.
_PARAMETERS = {"kT": 3.03, "nH": 0.48}
_SOURCE_COUNTS, _BACKGROUND_COUNTS, _EXPOSURE, _DISTANCE = 99.2, 28.8, 14_050.0, 140.0
_BAND = (0.3, 7.5)


def _write_example(folder: Path) -> None:
    context = click.get_current_context()
    for option in context.command.params:
        given = context.get_parameter_source(option.name or "") is ParameterSource.COMMANDLINE
        if given and option.name != "example":
            raise InputError(
                f"{option.opts[0]}: has no use with --write-example, which fits nothing. "
                "Leave one of them out."
            )
    make_folder(folder)
    whole, *_, rmf, arf = write_spectrum(example_spectrum("whole"), folder / "whole.pha")
    faint, *_ = write_spectrum(example_spectrum(), folder / "faint.pha", rmf=rmf, arf=arf)
    click.echo(
        f"Real photons of {EXAMPLE_CREDIT}.\n"
        f"{whole} holds all of them, and {faint} a random hundredth.\n"
        "Their backgrounds and their response are beside them."
    )


@click.command("demo")
@shared.some_fit_options("errors", "goodness", "seed")
@shared.json_option
@click.option("--plot", default="faintfit-demo.png", show_default=True, metavar="FILE")
@click.option(
    "--write-example",
    "example",
    metavar="DIR",
    help="Fit nothing, but write the tutorial's real XMM-Newton spectra into this folder.",
)
def command(json_path: str | None, plot: str, example: str | None, **options: Any) -> None:
    """Fit a simulated twin of the young star Haro 6-13, and show the truth beside the fit."""
    if example is not None:
        _write_example(Path(example))
        return
    shared.check_outputs(json_path, plot)
    model = Model(absorber="wabs")
    twin = simulate(
        packaged_instrument(),
        model,
        _PARAMETERS,
        counts=_SOURCE_COUNTS,
        background_counts=_BACKGROUND_COUNTS,
        exposure=_EXPOSURE,
        band=_BAND,
        seed=options["seed"],
    )
    result = fit(twin, model, band=_BAND, distance=_DISTANCE, progress=True, **options)
    truth = dict(result.inputs["observations"][0]["origin"]["simulated"])
    truth["luminosity"] = truth["unabsorbed_flux"] * (luminosity_factor(_DISTANCE) or 0.0)
    plot_fit(result, plot, truth)
    text = f"A simulated twin of Haro 6-13.\n\n{summary(result, truth)}\nThe plot is in {plot}."
    shared.report(text, result.to_dict(), json_path)
