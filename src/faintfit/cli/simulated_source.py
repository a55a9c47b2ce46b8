"""The options that describe a simulated source and its instrument, for `simulate` and `plan`."""

from dataclasses import replace
from typing import Any

import click
import numpy as np

from faintfit.cli.options import click_option, parse_assignments, together
from faintfit.data.observation import Observation
from faintfit.data.packaged import packaged_instrument
from faintfit.data.reading import read_instrument, read_spectrum
from faintfit.errors import InputError
from faintfit.formats.names import means_none
from faintfit.options import FitOptions, Option
from faintfit.units import check_positive

simulated_source_options = together(
    [
        click.option("--kT", "--kt", "kt", type=float, metavar="KEV", help="True temperature."),
        click.option("--gamma", type=float, help="True photon index of a power law."),
        click.option("--nH", "--nh", "nh", type=float, help="True column, in 1e22 cm-2."),
        click.option(
            "--set",
            "true_values",
            multiple=True,
            metavar="NAME=VALUE",
            help="The true value of any parameter, or a term's counts, as in kT1=0.7,n_src1=100.",
        ),
        click.option("--counts", type=float, help="Source counts expected in the band."),
        click.option("--flux", type=float, help="Absorbed flux in the flux band, in erg/cm2/s."),
        click.option(
            "--exposure", type=float, metavar="SECONDS", help="[default: the instrument's]"
        ),
        click.option(
            "--background-counts",
            type=float,
            help="Expected in the source region and band; 0 for none.  [default: as measured]",
        ),
        click.option(
            "--band", type=float, nargs=2, metavar="LO HI", help="Where counts are counted, keV."
        ),
        click_option("flux_band", Option("In keV.", "LO HI", float), FitOptions.flux_band),
        click.option(
            "--like", metavar="SPECTRUM", help="Take the instrument from this observation."
        ),
        click.option(
            "--rmf", metavar="FILE", help="Response matrix.  [default: the packaged EPIC-pn]"
        ),
        click.option("--arf", metavar="FILE|none", help="Effective area."),
        click.option("--bkg", metavar="FILE|none", help="Background spectrum."),
        click.option(
            "--bkg-scale", type=float, metavar="RATIO", help="Source over background region."
        ),
    ]
)


def pop_true_values(options: dict[str, Any]) -> dict[str, float]:
    """Take --kT, --gamma, --nH and --set out of `options`."""
    given = {name: options.pop(name.lower()) for name in ("kT", "gamma", "nH")}
    named = [f"{name}={value!r}" for name, value in given.items() if value is not None]
    return parse_assignments("--set", [*named, *options.pop("true_values")])


def pop_instrument(options: dict[str, Any]) -> Observation:
    """Take the options of the instrument out of `options`, and read it."""
    like, rmf, arf, bkg, bkg_scale = map(options.pop, ("like", "rmf", "arf", "bkg", "bkg_scale"))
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
