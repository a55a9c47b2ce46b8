"""Give a public function the options of a fit as keywords, and turn those into `Settings`."""

import inspect
import re
import textwrap
from collections.abc import Callable, Collection, Mapping
from dataclasses import fields
from difflib import get_close_matches
from functools import wraps
from typing import Any, TypeVar, cast

from faintfit.engines.settings import Settings
from faintfit.models.model import Model
from faintfit.options import FIT_OPTIONS, FitOptions
from faintfit.units import each_in_unit
from faintfit.wording import with_keywords

Function = TypeVar("Function", bound=Callable[..., Any])


def refuse_unknown(function: str, given: Collection[str], known: Collection[str]) -> None:
    """Raise the TypeError that Python would, if `function` had spelt out its keywords."""
    for name in (each for each in given if each not in known):
        hint = "".join(f". Did you mean {it!r}?" for it in get_close_matches(name, known, 1))
        raise TypeError(f"{function}() got an unexpected keyword argument {name!r}{hint}")


def settings_for(model: Model, options: Mapping[str, Any]) -> Settings:
    """Check the options of a fit. The model knows the units of the values in `assume`."""
    assume = each_in_unit(options.get("assume"), model.units, "assume")
    return Settings(**{**options, "assume": assume})


def _documented(name: str) -> str:
    option = FIT_OPTIONS[name]
    choices = ", ".join(f'"{each}"' for each in option.choices)
    text = f"{name}: {with_keywords(option.help)}" + f" One of {choices}." * bool(choices)
    return textwrap.fill(text, 92, initial_indent=" " * 4, subsequent_indent=" " * 8)


def takes_fit_options(*names: str) -> Callable[[Function], Function]:
    """Make a function's `**options` stand for these options of a fit, by default for all.

    They appear in its signature, and in place of the line "options:" among its docstring's Args.
    """
    taken = [each for each in fields(FitOptions) if each.name in (names or FIT_OPTIONS)]

    def decorate(function: Function) -> Function:
        own, kind = inspect.signature(function), inspect.Parameter.KEYWORD_ONLY
        added = (
            inspect.Parameter(it.name, kind, default=it.default, annotation=it.type) for it in taken
        )
        signature = own.replace(parameters=[*list(own.parameters.values())[:-1], *added])

        @wraps(function)
        def checked(*arguments: Any, **keywords: Any) -> Any:
            refuse_unknown(function.__name__, keywords, signature.parameters)
            return function(*arguments, **keywords)

        entries = "\n".join(_documented(each.name) for each in taken)
        checked.__doc__ = re.sub(r"(?m)^ +options:.*", entries, inspect.getdoc(function) or "")
        checked.__signature__ = signature  # type: ignore[attr-defined]
        return cast("Function", checked)

    return decorate
