"""Options that several commands share, and their translation for the API."""

import logging
from collections.abc import Callable, Iterable, Mapping
from concurrent.futures import Executor
from contextlib import AbstractContextManager, nullcontext
from typing import Any, TypeVar

import click

from faintfit.cluster import dask_executor
from faintfit.data.galactic import look_up_column
from faintfit.data.observation import Observation
from faintfit.engines.settings import Settings
from faintfit.errors import InputError
from faintfit.files import PathLike, check_replaceable, same_file, write_json
from faintfit.formats.names import FileName
from faintfit.models.alternatives import NO_SOURCE, means_no_source, models_sharing
from faintfit.models.galactic_map import means_auto
from faintfit.models.model import Model
from faintfit.options import FIT_OPTIONS, MODEL_OPTIONS, TRY_MODELS, Option
from faintfit.report.figures import check_figure_path
from faintfit.results.findings import json_text
from faintfit.stats.binning import BIN_KINDS, RULES, Binning
from faintfit.units import parsecs

Command = TypeVar("Command", bound=Callable[..., Any])
Decorator = Callable[[Any], Any]

_BINNING_OPTIONS = {
    "rule": Option("Binned statistics: how many bins.  [default: fixed]", choices=tuple(RULES)),
    "bins": Option("Where their edges go.  [default: equal-counts]", choices=tuple(BIN_KINDS)),
    "counts_per_bin": Option("For the fixed rule.  [default: 10]", "N", float),
}
_EXAMPLES = {
    "--prior": ("NAME=PRIOR", "'gamma=normal(1.9,0.15)'"),
    "--tie": ("NAME=VALUE", "kT2=4*kT1"),
}


def together(options: Iterable[Decorator]) -> Callable[[Command], Command]:
    """Join decorators into one, which adds their options in this order."""
    listed = list(options)

    def decorate(command: Command) -> Command:
        for option in reversed(listed):
            command = option(command)
        return command

    return decorate


def click_option(keyword: str, option: Option, default: Any = None) -> Decorator:
    """Make Click's option from its declaration. `_from_command` finishes reading its value."""
    count = len(option.takes.split())
    kind: Any = click.UNPROCESSED if option.type is object else option.type
    if option.choices:
        kind = click.Choice(option.choices)
    elif option.is_mapping:
        kind = (str, *[kind] * (count - 1)) if count > 1 else str
    details = {"type": kind, "nargs": count or 1, "metavar": option.takes or None}
    if default is not None and not option.repeats:
        details |= {"default": default, "show_default": True}
    return click.option(
        option.flag_of(keyword),
        keyword,
        help=option.help + " May be repeated." * option.repeats,
        **({"is_flag": True} if option.is_switch else details | {"multiple": option.repeats}),
    )


def some_fit_options(*keywords: str) -> Callable[[Command], Command]:
    """Add the options for these keywords of `fit`."""
    options: dict[str, Option] = {}
    for keyword in keywords:
        options |= _BINNING_OPTIONS if keyword == "binning" else {keyword: FIT_OPTIONS[keyword]}
    return together(
        click_option(key, it, getattr(Settings, key, None)) for key, it in options.items()
    )


model_options = together(
    # The Galactic column is read as text, since it may be "auto".
    click_option(key, option, None if key == "nh_galactic" else getattr(Model, key, None))
    for key, option in MODEL_OPTIONS.items()
)
fit_options = some_fit_options(*(key for key in FIT_OPTIONS if key != "threads"))
threads_option = some_fit_options("threads")
try_option = click_option("try_models", TRY_MODELS)
json_option = click.option(
    "--json", "json_path", metavar="FILE|-", help="Write JSON here; - prints it alone."
)
plot_option = click.option("--plot", metavar="FILE", help="Draw the result, as PNG, PDF or SVG.")


def _by_name(flag: str, pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    named = dict(pairs)
    if len(named) < len(pairs):
        raise InputError(f"{flag}: a parameter is named twice. Give each once.")
    return named


def _split(texts: Iterable[str]) -> list[str]:
    """Split at the commas that are not within a prior's brackets."""
    return [part for text in texts for part in ([text] if "(" in text else text.split(","))]


def parse_assignments(flag: str, texts: Iterable[str], kind: type = float) -> dict[str, Any]:
    """Read NAME=VALUE pairs, one in each text or several with commas between."""
    pairs = []
    for text in _split(texts):
        try:
            name, value = text.split("=", 1)
            pairs.append((name.strip(), kind(value)))
        except ValueError:
            form, example = _EXAMPLES.get(flag, ("NAME=VALUE", "nH=0.5"))
            raise InputError(f"{flag}: {text!r} is not {form}. Write, say, {example}.") from None
    return _by_name(flag, pairs)


def _from_command(keyword: str, option: Option, given: Any) -> Any:
    """Turn what Click has read into the value of the keyword."""
    flag = option.flag_of(keyword)
    if option.takes.startswith("NAME="):
        return parse_assignments(flag, given, option.type)
    if option.is_mapping:
        return _by_name(flag, [(name, tuple(values)) for name, *values in given])
    if option.takes == "NAME" and option.repeats:
        return [name.strip() for name in _split(given)]
    if option.takes.endswith("|auto") and given is not None:
        try:
            return "auto" if means_auto(given) else float(given)
        except ValueError:
            raise InputError(f"{flag}: {given!r} is no number. Give one, or auto.") from None
    return given


def _pop_keywords(options: dict[str, Any], declared: Mapping[str, Option]) -> dict[str, Any]:
    present = [key for key in declared if key in options]
    return {key: _from_command(key, declared[key], options.pop(key)) for key in present}


def look_up_galactic(
    options: dict[str, Any], observations: list[Observation], distance: str | None = None
) -> list[Observation]:
    """Replace --nh-galactic auto by its number. The observations that come back record it."""
    if means_auto(options["nh_galactic"]):
        options["nh_galactic"], observations = look_up_column(observations, parsecs(distance))
    return observations


def pop_model(options: dict[str, Any]) -> Model:
    """Take the keys of `model_options` out of `options`. Any `try_models` there become models."""
    shared = _pop_keywords(options, MODEL_OPTIONS)
    shared["nh_galactic"] = shared["nh_galactic"] or 0.0
    expression = shared.pop("emission")
    if not options.get("try_models"):
        return Model(expression, **shared)
    others = [each for each in options["try_models"] if not means_no_source(each)]
    model, *tried = models_sharing([expression, *others], shared)
    options["try_models"] = [*tried, NO_SOURCE]
    return model


def pop_fit_settings(options: dict[str, Any]) -> dict[str, Any]:
    """Take the keys of `fit_options` out of `options`, as checked keywords for `fit`."""
    settings = _pop_keywords(options, FIT_OPTIONS)
    settings |= {key: None for key, value in settings.items() if value == {}}
    binning = _pop_keywords(options, _BINNING_OPTIONS)
    if given := {key: value for key, value in binning.items() if value is not None}:
        settings["binning"] = Binning(**given)
    Settings(**settings)  # refuses a bad option before any file is read
    return settings


def cluster_at(scheduler: str | None, jobs: int | None) -> AbstractContextManager[Executor | None]:
    """Connect to the cluster of --scheduler. Without one, the API starts local workers."""
    if scheduler is None:
        return nullcontext()
    if jobs is not None:
        raise InputError("--jobs: has no effect with --scheduler. Leave one of them out.")
    for name in ("distributed.client", "tornado.application"):
        logging.getLogger(name).disabled = True  # their tracebacks are reported in one line anyway
    return dask_executor(scheduler)


def input_names(observations: Iterable[Observation]) -> list[str]:
    """List the files that went into the observations."""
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
    """Write strict JSON to a file or, for -, to standard output."""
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
