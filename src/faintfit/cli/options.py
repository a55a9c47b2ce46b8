"""Options that several commands share, and their translation for the API."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import fields
from typing import Any, TypeVar

import click

from faintfit.data.galactic import look_up_column
from faintfit.data.observation import Observation
from faintfit.engines.settings import ASSUME_BELOW, BACKGROUNDS, ERRORS, METHODS, Settings
from faintfit.errors import InputError
from faintfit.files import PathLike, check_replaceable, same_file, write_json
from faintfit.formats.names import FileName
from faintfit.models.alternatives import NO_SOURCE, means_no_source, models_sharing
from faintfit.models.components.abundances import DEFAULT_ABUNDANCES
from faintfit.models.galactic_map import means_auto
from faintfit.models.model import Model
from faintfit.report.figures import check_figure_path
from faintfit.results.findings import json_text
from faintfit.stats.binning import BIN_KINDS, RULES, Binning
from faintfit.stats.statistics import STATISTICS
from faintfit.units import parsecs

Command = TypeVar("Command", bound=Callable[..., Any])
Decorator = Callable[[Any], Any]


def _together(options: Iterable[Decorator]) -> Callable[[Command], Command]:
    def decorate(command: Command) -> Command:
        for option in reversed(list(options)):
            command = option(command)
        return command

    return decorate


def _option(flag: str, text: str, *names: str, **details: Any) -> Decorator:
    return click.option(flag, *names, help=text, show_default="default" in details, **details)


def _choice(flag: str, choices: Iterable[str], text: str, **details: Any) -> Decorator:
    return _option(flag, text, type=click.Choice(list(choices)), **details)


def _two(flag: str, metavar: str, text: str, **details: Any) -> Decorator:
    return _option(flag, text, type=float, nargs=2, metavar=metavar, **details)


def _bands(flag: str, name: str, metavar: str, text: str) -> Decorator:
    details = {"type": float, "nargs": len(metavar.split()), "multiple": True, "metavar": metavar}
    return _option(flag, f"{text} May be repeated.", name, **details)


def _assignments(flag: str, text: str) -> Decorator:
    return _option(flag, f"{text} May be repeated.", multiple=True, metavar="NAME=VALUE")


model_options = _together(
    [
        _option(
            "--model",
            "A component, or an expression such as 'tbabs*(apec + apec)'. The components are apec, "
            "bremss, bbody, powerlaw, diskbb, gauss and atable{FILE}; tbabs, phabs, wabs, pcfabs, "
            "mtable{FILE} and etable{FILE}.",
            default="apec",
            metavar="EXPRESSION",
        ),
        _choice(
            "--absorber", ("tbabs", "phabs", "wabs"), "If the model names none.", default="tbabs"
        ),
        _option(
            "--abund",
            "apec: xest, one number, or O=0.4,Fe=0.2.",
            default=DEFAULT_ABUNDANCES,
            type=click.UNPROCESSED,
        ),
        _option("--redshift", "Of every component.", default=0.0),
        _option(
            "--nh-galactic",
            "A fixed column at redshift 0, in 1e22 cm-2; auto: from the HI4PI map.  [default: 0]",
            metavar="NH|auto",
        ),
        _option("--atomdb", "A folder with your own AtomDB release.", metavar="DIR"),
        _assignments("--fix", "Hold a parameter, as in nH=0.5."),
        _option(
            "--range",
            "Search a parameter over this range. May be repeated.",
            "ranges",
            type=(str, float, float),
            multiple=True,
            metavar="NAME LO HI",
        ),
        _option(
            "--free",
            "Search a held parameter, such as abund or redshift. May be repeated.",
            multiple=True,
            metavar="NAME",
        ),
        _assignments("--tie", "Make a parameter follow another, as in 'kT2=4*kT1'."),
        _option("--constants", "A free factor for each spectrum after the first.", is_flag=True),
        _assignments("--intrinsic", "Where an atable has no absorption of its own, as nH2=0.01."),
    ]
)

_FIT_OPTIONS = {
    "band": _two("--band", "LO HI", "Channels to fit, in keV.  [default: by instrument]"),
    "method": _choice("--method", METHODS, "How source counts are found.  [default: profile]"),
    "kappa": _option("--kappa", "Background smoothing.  [default: by method]", metavar="K|auto"),
    "background": _choice(
        "--background", BACKGROUNDS, "Fitted: its error enters every result.  [default: fixed]"
    ),
    "bkg_systematic": _option(
        "--bkg-systematic",
        "The error of the background's scale, as 0.1 for 10%. Implies fitted.",
        default=0.0,
        metavar="S",
    ),
    "level": _option("--level", "Confidence level of the intervals.", default=0.68),
    "stat": _choice("--stat", STATISTICS, "The statistic.", default="L"),
    "rule": _choice("--rule", RULES, "Binned statistics: how many bins.  [default: fixed]"),
    "bins": _choice("--bins", BIN_KINDS, "Where their edges go.  [default: equal-counts]"),
    "counts_per_bin": _option("--counts-per-bin", "For the fixed rule.  [default: 10]", type=float),
    "errors": _choice("--errors", ERRORS, "The kind of interval.", default="wilks"),
    "goodness": _option("--goodness", "Simulate a p-value for the fit.", is_flag=True),
    "simulations": _option("--simulations", "How many to run.  [default: by use]", type=int),
    "nh_prior": _two("--nh-prior", "MEAN SIGMA", "Posterior: a Gaussian prior on nH."),
    "priors": _option(
        "--prior",
        "Posterior: as in 'gamma=normal(1.9,0.15)'; also lognormal(MEDIAN,SIGMA), uniform(LO,HI), "
        "loguniform(LO,HI) and table(FILE). May be repeated.",
        "priors",
        multiple=True,
        metavar="NAME=PRIOR",
    ),
    "population_prior": _option(
        "--population-prior", "Posterior: the prior that `population` learned.", metavar="DIR"
    ),
    "population_class": _option(
        "--population-class", "Which of its classes, if it has any.", metavar="NAME"
    ),
    "assume": _assignments("--assume", "The spectrum for limits and faint sources, as in kT=1."),
    "assume_below": _option(
        "--assume-below",
        "Quote fluxes for the assumed spectrum below this signal-to-noise ratio.",
        default=ASSUME_BELOW,
        metavar="SNR",
    ),
    "distance": _option("--distance", "In parsecs, or as 8kpc or 3.5Mpc.", metavar="PC"),
    "flux_band": _two("--flux-band", "LO HI", "Of the fluxes, in keV.", default=(0.3, 10.0)),
    "also_bands": _bands("--also-band", "also_bands", "LO HI", "Fluxes in this band too, in keV."),
    "rest_bands": _bands(
        "--rest-band", "rest_bands", "LO HI", "A luminosity in this band of the source's frame."
    ),
    "hardness": _bands(
        "--hardness", "hardness", "LO MID HI", "A further hardness ratio, between these energies."
    ),
    "seed": _option("--seed", "Of the simulations.", default=0),
}
fit_options = _together(_FIT_OPTIONS.values())
try_option = _option(
    "--try-model",
    "Compare with this model too, and with no source; none: with that alone. May be repeated.",
    "try_models",
    multiple=True,
    metavar="EXPRESSION",
)
threads_option = _option("--threads", "For simulations.  [default: all cores]", type=int)
json_option = _option(
    "--json", "Write JSON here; - prints it alone.", "json_path", metavar="FILE|-"
)
plot_option = _option("--plot", "Draw the result, as PNG, PDF or SVG.", metavar="FILE")


def some_fit_options(*names: str) -> Callable[[Command], Command]:
    return _together([_FIT_OPTIONS[name] for name in names])


def _by_name(flag: str, pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    named = dict(pairs)
    if len(named) < len(pairs):
        raise InputError(f"{flag}: a parameter is named twice. Give each once.")
    return named


def _split(texts: Iterable[str]) -> list[str]:
    return [part for text in texts for part in text.split(",")]


def parse_assignments(flag: str, texts: Iterable[str]) -> dict[str, float]:
    """NAME=VALUE pairs, one in each text or several with commas between."""
    pairs = []
    for text in _split(texts):
        name, _, value = text.partition("=")
        try:
            pairs.append((name.strip(), float(value)))
        except ValueError:
            raise InputError(f"{flag}: {text!r} is not NAME=VALUE. Write, say, nH=0.5.") from None
    return _by_name(flag, pairs)


def _parse_priors(texts: Iterable[str]) -> dict[str, str] | None:
    pairs = [text.partition("=") for text in texts]
    for name, sign, _ in pairs:
        if not sign:
            raise InputError(
                f"--prior: {name!r} is not NAME=PRIOR. Write, say, 'gamma=normal(1.9,0.15)'."
            )
    return _by_name("--prior", [(name.strip(), text) for name, _, text in pairs]) or None


def look_up_galactic(
    options: dict[str, Any], observations: list[Observation], distance: str | None = None
) -> list[Observation]:
    """Replace --nh-galactic auto by its number. The observations that come back record it."""
    if means_auto(options["nh_galactic"]):
        options["nh_galactic"], observations = look_up_column(observations, parsecs(distance))
    return observations


def pop_model(options: dict[str, Any]) -> Model:
    """Take the keys of `model_options` out of `options`. Any `try_models` there become models."""
    ranges = [(name, (low, high)) for name, low, high in options.pop("ranges")]
    ties = [text.partition("=") for text in _split(options.pop("tie"))]
    for name, sign, _ in ties:
        if not sign:
            raise InputError(f"--tie: {name!r} is not NAME=VALUE. Write, say, kT2=4*kT1.")
    shared = {
        "fix": parse_assignments("--fix", options.pop("fix")),
        "ranges": _by_name("--range", ranges),
        "free": [name.strip() for name in _split(options.pop("free"))],
        "tie": _by_name("--tie", [(name.strip(), text) for name, _, text in ties]),
        "intrinsic": parse_assignments("--intrinsic", options.pop("intrinsic")),
        "nh_galactic": options.pop("nh_galactic") or 0.0,
        **{
            key: options.pop(key)
            for key in ("absorber", "abund", "redshift", "atomdb", "constants")
        },
    }
    if not options.get("try_models"):
        return Model(options.pop("model"), **shared)
    others = [each for each in options["try_models"] if not means_no_source(each)]
    model, *tried = models_sharing([options.pop("model"), *others], shared)
    options["try_models"] = [*tried, NO_SOURCE]
    return model


def pop_fit_settings(options: dict[str, Any]) -> dict[str, Any]:
    """Take the keys of `fit_options` out of `options`, as checked keywords for `fit`."""
    settings = {key: options.pop(key) for key in _FIT_OPTIONS if key in options}
    binning = {each.name: settings.pop(each.name, None) for each in fields(Binning)}
    if given := {key: value for key, value in binning.items() if value is not None}:
        settings["binning"] = Binning(**given)
    if "assume" in settings:
        settings["assume"] = parse_assignments("--assume", settings["assume"]) or None
    if "priors" in settings:
        settings["priors"] = _parse_priors(settings["priors"])
    if settings.get("kappa") not in (None, "auto"):
        try:
            settings["kappa"] = float(settings["kappa"])
        except ValueError:
            raise InputError(
                f"--kappa: {settings['kappa']!r} is no number. Give one, or auto."
            ) from None
    Settings(**settings)
    return settings


def input_names(observations: Iterable[Observation]) -> list[str]:
    """The files that went into the observations."""
    return [name for each in observations for name in each.inputs.values() if isinstance(name, str)]


def check_outputs(json_path: str | None, plot: str | None, in_use: Iterable[str] = ()) -> None:
    """Refuse, before any work, outputs that cannot be written or would replace a file in use."""
    taken: list[PathLike] = [FileName.given(name).path for name in in_use]
    json_file = None if json_path == "-" else json_path
    for path in (name for name in (json_file, plot) if name is not None):
        if any(same_file(path, each) for each in taken):
            raise InputError(f"{path}: is already an input or an output. Choose another name.")
        taken.append(path)
    if plot is not None:
        check_figure_path(plot)
    if json_file is not None:
        check_replaceable(json_file, "JSON")


def output_json(data: Mapping[str, Any], target: str) -> None:
    """Strict JSON, to a file or, for -, to standard output."""
    if target == "-":
        click.echo(json_text(data), nl=False)
    else:
        write_json(target, json_text(data))


def report(text: str, data: Mapping[str, Any], json_path: str | None) -> None:
    """Write any JSON, and print `text` unless the JSON has standard output to itself."""
    if json_path is not None:
        output_json(data, json_path)
    if json_path != "-":
        click.echo(text)
