"""faintfit simulate: write a simulated spectrum or event list."""

import shlex
from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from faintfit.cli.options import (
    check_outputs,
    click_option,
    input_names,
    json_option,
    model_options,
    parse_assignments,
    pop_model,
    report,
)
from faintfit.errors import InputError
from faintfit.files import check_writable, same_file
from faintfit.flags import Caution, Flag, code_of, with_code
from faintfit.options import SIMULATED_GAPS, FitOptions, Option
from faintfit.units import check_positive

if TYPE_CHECKING:
    from faintfit.data.observation import Observation


def _instrument(
    like: str | None, rmf: str | None, arf: str | None, bkg: str | None, bkg_scale: float | None
) -> "Observation":
    import numpy as np

    from faintfit.data.packaged import packaged_instrument
    from faintfit.data.reading import read_instrument, read_spectrum
    from faintfit.formats.names import means_none

    check_positive(bkg_scale=bkg_scale)
    if like is not None:
        instrument = read_spectrum(like, bkg=bkg, rmf=rmf, arf=arf)
    elif rmf is not None:
        instrument = read_instrument(rmf, arf, bkg)
    elif arf is not None or (bkg is not None and not means_none(bkg)):
        raise InputError("--arf, --bkg: your own files need their response. Give --rmf as well.")
    else:
        instrument = packaged_instrument()
        instrument = instrument if bkg is None else replace(instrument, background=None)
    if bkg_scale is None:
        return instrument
    background = instrument.background
    if background is None:
        raise InputError("--bkg-scale: there is no background to scale. Give --bkg.")
    scale = np.full(len(background.scale), bkg_scale)
    return replace(instrument, background=replace(background, scale=scale))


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
@click.option("--kT", "--kt", "kt", type=float, metavar="KEV", help="True temperature.")
@click.option("--gamma", type=float, help="True photon index of a power law.")
@click.option("--nH", "--nh", "nh", type=float, help="True column, in 1e22 cm-2.")
@click.option(
    "--set",
    "true_values",
    multiple=True,
    metavar="NAME=VALUE",
    help="The true value of any parameter, or a term's counts, as in kT1=0.7,n_src1=100.",
)
@click.option("--counts", type=float, help="Source counts expected in the band.")
@click.option("--flux", type=float, help="Absorbed flux in the flux band, in erg/cm2/s.")
@click.option("--exposure", type=float, metavar="SECONDS", help="[default: the instrument's]")
@click.option(
    "--background-counts",
    type=float,
    help="Expected in the source region and band; 0 for none.  [default: at the measured rate]",
)
@click.option("--band", type=float, nargs=2, metavar="LO HI", help="Where counts are counted, keV.")
@click_option("flux_band", Option("In keV.", "LO HI", float), FitOptions.flux_band)
@click.option("--like", metavar="SPECTRUM", help="Take the instrument from this observation.")
@click.option("--rmf", metavar="FILE", help="Response matrix.  [default: the packaged EPIC-pn]")
@click.option("--arf", metavar="FILE|none", help="Effective area.")
@click.option("--bkg", metavar="FILE|none", help="Background spectrum.")
@click.option("--bkg-scale", type=float, metavar="RATIO", help="Source over background region.")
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
    given = {name: options.pop(name.lower()) for name in ("kT", "gamma", "nH")}
    instrument = _instrument(
        *(options.pop(key) for key in ("like", "rmf", "arf", "bkg", "bkg_scale"))
    )
    _check_names(Path(output), events, json_path, instrument)
    named = [f"{name}={value!r}" for name, value in given.items() if value is not None]
    parameters = parse_assignments("--set", [*named, *options.pop("true_values")])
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
