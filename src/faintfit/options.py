"""The one declaration of each option of a fit and of a model.

The keywords of `fit`, `fit_catalog` and `compare`, their documentation, the command's options and
the Python wording of messages all follow from it. A new option of a fit is a field of `FitOptions`,
with a line in the result's schema. A new keyword of `Model` is an entry of `MODEL_OPTIONS`.
"""

# ruff: noqa: RUF009  (`_option` returns a dataclass's field)

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, fields
from typing import TYPE_CHECKING, Any, Literal

if TYPE_CHECKING:
    import faintfit


@dataclass(frozen=True)
class Option:
    """How an option is described, and how the command reads it.

    `help` names flags, as messages do. `takes` has a word for each value, as in "LO HI", and is
    empty for a switch or for `choices`. A repeated option is a list in Python, or a mapping if it
    takes a NAME and more. `flag` is needed only where it is not the keyword with hyphens.
    """

    help: str
    takes: str = ""
    type: type = str
    choices: tuple[str, ...] = ()
    repeats: bool = False
    flag: str = ""

    @property
    def is_switch(self) -> bool:
        return not (self.takes or self.choices)

    @property
    def is_mapping(self) -> bool:
        return self.takes.startswith(("NAME=", "NAME "))

    def flag_of(self, keyword: str) -> str:
        return self.flag or "--" + keyword.replace("_", "-")


def _option(default: Any, *description: Any, **details: Any) -> Any:
    return field(default=default, metadata={"option": Option(*description, **details)})


Band = tuple[float, float]
_REPEATED_BAND: dict[str, Any] = {"takes": "LO HI", "type": float, "repeats": True}


@dataclass(frozen=True, kw_only=True)
class FitOptions:
    """Every choice of a fit but the model, as it was given. `Settings` checks them."""

    band: Band | None = _option(
        None, "The channels to fit, in keV; by default each instrument's own.", "LO HI", float
    )
    method: str | None = _option(
        None,
        "How source counts are found; by default profile for L and C.",
        choices=("profile", "paper"),
    )
    kappa: float | Literal["auto"] | None = _option(
        None,
        "The background's smoothing. By default auto for the profile method, and the "
        "instrument's resolution for the paper's.",
        "K|auto",
    )
    background: str | None = _option(
        None,
        "The error of a fitted one enters every result. By default auto: fitted where its "
        "counting error matters.",
        choices=("auto", "fixed", "fitted"),
    )
    bkg_systematic: float = _option(
        0.0,
        "How far the background's scale may be off, as 0.1 for 10%. Implies --background fitted.",
        "S",
        float,
    )
    level: float = _option(0.68, "The confidence level of the intervals.", "LEVEL", float)
    stat: str = _option("L", "The statistic.", choices=("L", "C", "chi2", "chi2n", "D", "V"))
    # The command has no --binning, but an option for each field of a Binning.
    binning: "faintfit.Binning | None" = _option(
        None, "The bins of C, chi2 and chi2n; by default 10 counts each.", "BINNING"
    )
    errors: str = _option(
        "auto",
        "The kind of interval. auto gives Wilks' where they hold, and calibrated ones elsewhere.",
        choices=("auto", "wilks", "mc", "calibrated", "posterior"),
    )
    goodness: bool = _option(False, "Simulate a p-value for the fit.")
    simulations: int | None = _option(
        None,
        "How many data sets to simulate: in all for mc and the goodness, and for each end of a "
        "calibrated interval. By default a goodness stops once it has enough.",
        "N",
        int,
    )
    nh_prior: tuple[float, float] | None = _option(
        None, "The mean and width of a Gaussian prior on nH, for a posterior.", "MEAN SIGMA", float
    )
    priors: Mapping[str, Any] | None = _option(
        None,
        "For the posterior and the evidence, as in --prior 'gamma=normal(1.9,0.15)'; also "
        "lognormal(MEDIAN,SIGMA), uniform(LO,HI), loguniform(LO,HI) and table(FILE).",
        "NAME=PRIOR",
        repeats=True,
        flag="--prior",
    )
    population_prior: Any = _option(
        None, "The folder of a population, whose prior the posterior then takes.", "DIR"
    )
    population_class: str | None = _option(
        None, "The class whose prior to take, if that population has classes.", "CLASS"
    )
    assume: Mapping[str, float] | None = _option(
        None,
        "The spectrum for limits and faint sources, as in --assume kT=1,nH=0.1.",
        "NAME=VALUE",
        float,
        repeats=True,
    )
    assume_below: float = _option(
        5.0, "Quote fluxes for the assumed spectrum below this signal-to-noise ratio.", "SNR", float
    )
    distance: float | None = _option(
        None, "For the luminosity: parsecs, or text such as 8kpc. A redshift serves too.", "PC"
    )
    flux_band: Band = _option(
        (0.3, 10.0), "The band of the fluxes and the luminosity, in keV.", "LO HI", float
    )
    also_bands: Sequence[Band] = _option(
        (), "Further bands for fluxes and luminosity, in keV.", flag="--also-band", **_REPEATED_BAND
    )
    rest_bands: Sequence[Band] = _option(
        (), "Rest-frame bands for the luminosity, in keV.", flag="--rest-band", **_REPEATED_BAND
    )
    hardness: Sequence[tuple[float, float, float]] = _option(
        (), "Further hardness ratios, each by 3 energies in keV.", "LO MID HI", float, repeats=True
    )
    blocks: bool = _option(
        False, "Events: find when the rate or the spectrum changes, and fit those blocks jointly."
    )
    split: Sequence[float] = _option(
        (),
        "Events: begin a block at this time, in mission seconds or seconds from the start.",
        "T",
        float,
        repeats=True,
    )
    time_bin: float | None = _option(
        None, "Events: the light curve's bins; by default they follow the counts.", "SECONDS", float
    )
    seed: int = _option(0, "The seed of all simulations.", "N", int)
    threads: int | None = _option(
        None, "For simulations; by default one a core. Results do not depend on it.", "N", int
    )


FIT_OPTIONS: Mapping[str, Option] = {it.name: it.metadata["option"] for it in fields(FitOptions)}
TRY_MODELS = Option(
    "Compare with this model too, and with no source; none: with that alone.",
    "EXPRESSION",
    repeats=True,
    flag="--try-model",
)
EVENT_FILTERS: Mapping[str, Option] = {
    "time": Option(
        "Events: keep this window, in mission seconds or seconds from the start.",
        "START STOP",
        float,
        repeats=True,
    ),
    "remove_flares": Option("Events: drop times of high background."),
    "flare_bin": Option("Events: the bin for flares; by default from the rate.", "SECONDS", float),
    "cuts": Option(
        "Events: keep those that pass, such as '#XMMEA_EP && PATTERN<=4'.",
        "CONDITION",
        repeats=True,
        flag="--cut",
    ),
}
POSITION_OPTIONS: Mapping[str, Option] = {
    "psf": Option(
        "Use the photons' positions, and model the neighbours and the background. auto knows EPIC, "
        "ACIS and Swift's XRT; RC is in arcseconds. The options below imply it.",
        "auto|king(RC,ALPHA)|IMAGE",
        repeats=True,
    ),
    "aperture_correction": Option("The ARF is for the whole PSF, and not for the region."),
    "exposure_map": Option(
        "Allow for gaps and vignetting; one for each list.", "FILE", repeats=True
    ),
    "neighbours": Option("Sources to model beside those that are found.", "REGIONS"),
    "find": Option("Find the sources, and fit each. Implies --aperture-correction."),
    "false_sources": Option("How many of those may be noise; by default 1 in a field.", "N", float),
}
SHARED_PANELS = ("spectrum", "unfolded", "residuals", "cumulative", "regions", "corner")
PANELS = (*SHARED_PANELS, "field", "field_residuals", "photons", "light_curve")
Y_AXES = ("counts", "rate")
FIGURE_OPTIONS: Mapping[str, Option] = {
    "panel": Option("Draw this panel alone.", choices=PANELS),
    "y_axis": Option(
        "Of a spectrum: per keV, or per second too. By default rate if several are drawn.",
        choices=Y_AXES,
    ),
    "parameters": Option("Two for the regions, or any quantities for a corner plot.", "A,B,..."),
    "labels": Option("For the legend; one for each result.", "TEXT", repeats=True, flag="--label"),
    "colors": Option("One for each result.", "COLOUR", repeats=True, flag="--color"),
}
SIMULATED_GAPS = Option(
    "Events: a gap in the good time, in seconds.", "START STOP", float, repeats=True, flag="--gap"
)
# `Model` holds their defaults.
MODEL_OPTIONS: Mapping[str, Option] = {
    "emission": Option(
        "A component, or an expression as in XSPEC, such as 'tbabs*(apec + apec)' or 'wa*po'. "
        "`faintfit models` lists the components.",
        "EXPRESSION",
        flag="--model",
    ),
    "absorber": Option("If the model names none.", choices=("tbabs", "phabs", "wabs")),
    "abund": Option(
        "apec: xest, one number, O=0.4,Fe=0.2, or a table such as wilm.", "TEXT", object
    ),
    "redshift": Option(
        "Of every component, unless the model names a z form or --xspec is given.", "Z", float
    ),
    "nh_galactic": Option(
        "A fixed column at redshift 0, in 1e22 cm-2; auto: from the HI4PI map.", "NH|auto"
    ),
    "atomdb": Option("A folder with your own AtomDB release.", "DIR"),
    "fix": Option("Hold a parameter, as in nH=0.5.", "NAME=VALUE", float, repeats=True),
    "ranges": Option(
        "Search a parameter over this range.", "NAME LO HI", float, repeats=True, flag="--range"
    ),
    "free": Option("Search a held parameter, such as abund or redshift.", "NAME", repeats=True),
    "tie": Option("Make a parameter follow another, as 'kT2=4*kT1'.", "NAME=VALUE", repeats=True),
    "constants": Option("A free factor for each spectrum after the first."),
    "vary": Option(
        "Give each spectrum of a joint fit its own value of this, and its own norms, and test "
        "whether it differs; norm: the norms alone.",
        "NAME",
        repeats=True,
    ),
    "intrinsic": Option(
        "Where an atable has no absorption, as in nH2=0.01.", "NAME=VALUE", float, repeats=True
    ),
    "xspec": Option(
        "Redshift only what XSPEC would, and take solar abundances unless --abund is given."
    ),
}
