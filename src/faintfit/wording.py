"""Messages for Python's users, who give keywords where the command's users give flags.

Every message is written, and stored, with flags. It is reworded only as it is handed to Python.
"""

import re
from dataclasses import replace
from functools import cache

from faintfit.options import (
    EVENT_FILTERS,
    FIGURE_OPTIONS,
    FIT_OPTIONS,
    MODEL_OPTIONS,
    POSITION_OPTIONS,
    SIMULATED_GAPS,
    TRY_MODELS,
    Option,
)

# The keywords of the readers, batches, simulations and studies that messages name by their flags.
_PLAIN_KEYWORDS = (
    "above arf background_counts bkg bkg_region bkg_scale by chance columns counts exposure "
    "flux frame group_by lattice_points out realizations region response_dir rmf table"
)
_OTHER_OPTIONS = {
    **dict.fromkeys(_PLAIN_KEYWORDS.split(), Option("", "VALUE")),
    "address": Option("", "ADDRESS", flag="--scheduler"),
    "allow_mismatch": Option(""),
    "cases": Option("", choices=("backgrounds",), repeats=True),
    "goals": Option("", "GOAL", repeats=True, flag="--goal"),
    "y_axis": FIGURE_OPTIONS["y_axis"],
    "gaps": SIMULATED_GAPS,
    "parameters": Option("", "PARAMETER", flag="--parameter"),
    "sampler": Option("", choices=("inversion", "rejection")),
    "store": Option("", choices=("files", "compact")),
    "try_models": TRY_MODELS,
    "unit": Option("", choices=("eV", "keV"), flag="--energy-unit"),
}
_WITHOUT_KEYWORD = {"--plot": "Result.plot()"}

_NUMBER = r"[-+]?(?:\d+(?:\.\d+)?(?:e[-+]?\d+)?|inf|nan)"
_PLACEHOLDER = r"[A-Z]+"
_END = r"(?=[.,:;)]*(?:\s|$))"
_PROSE = "a an and as but by can does for has if in is needs of on or so that the to was with"
# A command, something in quotes, or the file or source that a message opens with.
_NOT_OURS = r"`[^`]*`|(?<!\w)'[^']*'(?!\w)|(?<!\w)\"[^\"]*\"(?!\w)|^(?!--)(?:(?![.,] )[^:])*: "
_FLAG = re.compile(rf"{_NOT_OURS}|(?<![^\s(])(?P<flag>--[a-z]+(?:-[a-z]+)*){_END}")
_REST_OF_PATH = re.compile(r"(?: +[^\s,:;.]+){0,4}? +[^\s,:;'\"]*(?:[/\\]|\w\.[A-Za-z]{2})")


@cache
def _options_by_flag() -> dict[str, tuple[str, Option]]:
    options = {
        **_OTHER_OPTIONS,
        **EVENT_FILTERS,
        **{name: replace(it, repeats=False) for name, it in POSITION_OPTIONS.items()},
        **MODEL_OPTIONS,
        **FIT_OPTIONS,
    }
    by_flag = {option.flag_of(keyword): (keyword, option) for keyword, option in options.items()}
    return by_flag | {"--set": ("parameters", MODEL_OPTIONS["fix"])}


def flag_of(keyword: str) -> str:
    """Return the flag of a reader's keyword, for a message that names it."""
    return EVENT_FILTERS.get(keyword, Option("")).flag_of(keyword)


def _values_pattern(option: Option) -> str:
    """Return the pattern of an option's values, which must tell them from the words that follow."""
    if option.is_switch:
        return "(?!)"
    if option.choices:
        return "|".join(option.choices)
    count, number = len(option.takes.split()), rf"(?:{_NUMBER}|{_PLACEHOLDER})"
    if option.takes.split()[0] == "NAME":
        name = rf"(?!(?:{_PROSE.replace(' ', '|')})\b)[^\W\d]\w*"
        return rf"{name}(?:(?: {number}){{{count - 1}}})?"
    if count > 1:
        return " ".join([number] * count)
    return rf"'[^']*'|\w+=\S*\w|{number}|[A-Z_]+(?:,[A-Z_]+)+|none|auto|xest|powerlaw"


def _literal(word: str) -> str:
    is_bare = re.fullmatch(rf"{_NUMBER}|{_PLACEHOLDER}", word)
    return word if is_bare else f'"{word}"'


def _python_value(option: Option, text: str) -> str:
    text = text.strip("'")
    if option.takes.startswith("NAME="):
        pairs = (each.partition("=") for each in re.split(r",(?=\w+=)", text))
        return "{" + ", ".join(f'"{name}": {_literal(it)}' for name, _, it in pairs) + "}"
    words = [_literal(each) for each in (text.split() if " " in option.takes else [text])]
    if option.is_mapping:
        return f"{{{words[0]}: ({', '.join(words[1:]) or '...'})}}"
    value = f"({', '.join(words)})" if len(words) > 1 else words[0]
    value = f'"{text}"' if option.choices else value
    return f"[{value}]" if option.repeats else value


def with_keywords(message: str) -> str:
    """Reword a message for Python, so that "Add --errors mc." becomes 'Add errors="mc".'

    Only a flag of ours is changed, and only as a word of its own. It stays within quotes, within
    the name that opens the message, and where the rest of a file's name follows it.
    """
    parts, done = [], 0
    for found in _FLAG.finditer(message) if "--" in message else ():
        flag, (start, end) = found["flag"], found.span()
        if start < done or (start and _REST_OF_PATH.match(message, end)):
            continue
        if flag in _options_by_flag():
            keyword, option = _options_by_flag()[flag]
            values = re.match(rf" ({_values_pattern(option)}){_END}", message[end:])
            if values:
                python, end = f"{keyword}={_python_value(option, values[1])}", end + values.end()
            elif not start and message.startswith(":", end):
                python = keyword
            else:
                python = f"{keyword}=True" if option.is_switch else f"{keyword}="
        elif flag in _WITHOUT_KEYWORD:
            python = _WITHOUT_KEYWORD[flag]
        else:
            continue
        parts += [message[done:start], python]
        done = end
    return "".join([*parts, message[done:]])


class _Reworded(str):
    """A message that names keywords, and remembers how it was written."""

    written: str


def with_flags(message: str) -> str:
    """Return a message as it was written, which undoes `for_python`."""
    return message.written if isinstance(message, _Reworded) else message


def for_python(message: str) -> str:
    """Reword a message that may yet be stored, or printed by the command: see `with_flags`."""
    written = with_flags(message)
    reworded = _Reworded(with_keywords(written))
    reworded.written = written
    return written if reworded == written else reworded
