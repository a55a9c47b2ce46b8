"""The public names, signatures and options of the faintfit that is imported, as JSON values."""

import dataclasses
import inspect
from importlib import import_module

import faintfit
from faintfit.cli.main import cli

# Documented paths, and the classes that public functions return.
_ALSO_PUBLIC = (
    "stats.binning.bin_edges",
    "forward.events.read_sources",
    "forward.events.Source",
    "inference.comparison.Comparison",
    "inference.result.Estimate",
)


def _parameters(function):
    return [
        [each.name, each.kind.name, None if each.default is each.empty else repr(each.default)]
        for each in inspect.signature(function).parameters.values()
    ]


def _public_objects():
    for name in faintfit.__all__:
        yield name, getattr(faintfit, name)
    for path in _ALSO_PUBLIC:
        module, _, name = path.rpartition(".")
        yield path, getattr(import_module(f"faintfit.{module}"), name)
    statistics = import_module("faintfit.stats.statistics")
    for name, function in inspect.getmembers(statistics, inspect.isfunction):
        if not name.startswith("_"):
            yield f"stats.statistics.{name}", function


def signatures():
    """For each callable, its parameters as [name, kind, default]. An attribute has None."""
    found = {}
    for name, public in _public_objects():
        found[name] = None if public is faintfit.InputError else _parameters(public)
        if not inspect.isclass(public) or public is faintfit.InputError:
            continue
        if dataclasses.is_dataclass(public):
            found |= {f"{name}.{field.name}": None for field in dataclasses.fields(public)}
        for member, value in inspect.getmembers(public):
            if not member.startswith("_"):
                routine = inspect.isroutine(value)
                found[f"{name}.{member}"] = _parameters(value) if routine else None
    return found


def options():
    """For each command and each spelling of an option, what it takes."""
    found = {}
    for command in cli.list_commands(None):
        for option in cli.get_command(None, command).params:
            plain = isinstance(option.default, str | float | int | tuple) and option.default
            for spelling in option.opts:
                found[f"{command} {spelling}"] = {
                    "values": 0 if getattr(option, "is_flag", False) else option.nargs,
                    "repeats": option.multiple,
                    "required": option.required,
                    "default": repr(option.default) if plain else None,
                    "choices": list(getattr(option.type, "choices", ())),
                }
    return found
