"""faintfit simulate: write a simulated spectrum or event list."""

import shlex
from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from faintfit.cli.options import (
    check_outputs,
    click_option,
    input_names,
    json_option,
    model_options,
    pop_model,
    report,
)
from faintfit.cli.simulated_source import pop_instrument, pop_true_values, simulated_source_options
from faintfit.errors import InputError
from faintfit.files import check_writable, same_file
from faintfit.flags import Caution, Flag, code_of, with_code
from faintfit.options import SIMULATED_GAPS, Option

if TYPE_CHECKING:
    from faintfit.data.observation import Observation


def _check_names(
    output: Path, events: bool, json_path: str | None, instrument: "Observation"
) -> None:
    """Neither the output nor a file that goes with it may take the place of an input."""
    from faintfit.formats.names import FileName
    from faintfit.formats.ogip.writing import beside

    endings = ["_src.reg", "_bkg.reg"] if events else ["_bkg.pha"]
    if "rmf" not in instrument.inputs:
        endings += [".rmf", ".arf"]
    written = [output, *(beside(output, ending) for ending in endings)]
    names = input_names([instrument])
    for path in written:
        if any(same_file(path, FileName.given(name).path) for name in names):
            raise InputError(f"{path}: is also an input. Choose another name for the output.")
    check_outputs(json_path, None, [*names, *map(str, written)])


def _fit_command(observation: "Observation", files: list[Path], events: bool) -> str:
    words = ["faintfit", "fit", str(files[0])]
    if events:
        named = {key: observation.inputs.get(key) for key in ("rmf", "arf")}
        endings = {"rmf": ".rmf", "arf": ".arf", "region": "_src.reg", "bkg-region": "_bkg.reg"}
        for key, ending in endings.items():
            name = next((path for path in files[1:] if path.name.endswith(ending)), named.get(key))
            words += [f"--{key}", str(name)] if name else []
    return shlex.join([*words, "--band", *(f"{edge:g}" for edge in observation.default_band)])


def _summary(
    observation: "Observation", names: Iterable[str], files: list[Path], events: bool
) -> str:
    from faintfit.data.selection import select

    truth: Any = observation.inputs["simulated"]
    values = ", ".join(
        f"{name} = {truth[name]:.4g}" for name in names if isinstance(truth[name], float)
    )
    band, flux_band = ("{:g}-{:g} keV".format(*truth[key]) for key in ("band", "flux_band"))
    return "\n".join(
        [
            f"Simulated {observation.exposure:g} s of {truth['expression']} "
            f"with {values} (seed {truth['seed']})",
            f"  counts in {band}: {select(observation).counts.sum()} drawn; expected "
            f"{truth['n_src']:.1f} from the source and {truth['background_counts']:.1f} "
            "from the background",
            f"  flux in {flux_band}: {truth['flux']:.4g} erg/cm2/s",
            f"Wrote {', '.join(map(str, files))}",
            f"Fit it, adding any model options: {_fit_command(observation, files, events)}",
        ]
    )


@click.command("simulate")
@click.argument("output", metavar="OUTPUT")
@simulated_source_options
@click.option("--events", is_flag=True, help="Write an event list and regions, not a spectrum.")
@click.option(
    "--frame", type=float, metavar="SECONDS", help="Events: give a frame's photons one time."
)
@click_option("gaps", SIMULATED_GAPS)
@click_option("sampler", Option("", choices=("inversion", "rejection")), "inversion")
@click.option("--seed", type=click.IntRange(0), help="[default: a new one, which is printed]")
@json_option
@model_options
def command(output: str, events: bool, json_path: str | None, **options: Any) -> None:
    """Write a simulated spectrum or event list to OUTPUT, with its companion files beside it.

    \b
    faintfit simulate star.pha --kT 1 --nH 0.3 --counts 100
    faintfit simulate two.pha --model 'apec+apec' --set kT1=0.7,kT2=3,nH=0.1,n_src1=100,n_src2=200
    """
    from faintfit.data.events.writing import write_events
    from faintfit.data.spectrum_writing import write_spectrum
    from faintfit.forward.simulation import simulate

    check_writable(output)
    model = pop_model(options)
    if model.vary:
        raise InputError(
            "--vary: needs several spectra, and simulate writes one. Leave it out, and run the "
            "command for each spectrum with its own values."
        )
    if not events and (options["frame"] is not None or options["gaps"] or model.has_light_curve):
        raise InputError(
            f"{output}: a spectrum has no times, which --frame, --gap, flare and fading need. "
            "Add --events."
        )
    instrument = pop_instrument(options)
    _check_names(Path(output), events, json_path, instrument)
    parameters = pop_true_values(options)
    observation = simulate(instrument, model, parameters, **options)

    inputs: Any = observation.inputs
    rmf, arf, truth = inputs.get("rmf"), inputs.get("arf"), inputs["simulated"]
    if events:
        files = write_events(observation, output, response=rmf is None, seed=truth["seed"])
    else:
        files = write_spectrum(observation, output, rmf=rmf, arf=arf)
    warnings = list(observation.warnings)
    if model.constants and not model.names_constant:
        text = "--constants was not used: there is only one spectrum."
        warnings.append(Caution(Flag.OPTION_UNUSED, text))
    for warning in warnings:
        click.echo(f"Warning: {with_code(warning)}", err=True)
    data = {
        "schema_version": 1,
        "simulated": truth,
        "exposure": observation.exposure,
        "files": list(map(str, files)),
        "warnings": warnings,
        "warning_codes": list(map(code_of, warnings)),
    }
    report(_summary(observation, model.units, files, events), data, json_path)
