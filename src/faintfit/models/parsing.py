"""XSPEC's notation, as an expression. A slip gets a message that points at it."""

import difflib
import os
import re
from collections.abc import Callable
from dataclasses import dataclass
from itertools import islice

from faintfit.errors import InputError
from faintfit.models.components.built_in import BUILT_IN
from faintfit.models.expression import Expression
from faintfit.models.table_component import TABLE_KINDS, TableComponent

_TOKEN = re.compile(r"(?P<name>[A-Za-z_]\w*)(?:\s*\{(?P<file>[^{}]*)\})?|[\d.]+|\S")
_MOST_TOKENS = 200
_CONTEXT = 150  # characters that a message shows on each side of a slip
_SYNONYMS = {"gaussian": "gauss"}
_REDSHIFTED = {
    "ztbabs": "tbabs",
    "zphabs": "phabs",
    "zwabs": "wabs",
    "zpcfabs": "pcfabs",
    "zpowerlw": "powerlaw",
    "zpowerlaw": "powerlaw",
    "zbremss": "bremss",
    "zbbody": "bbody",
    "zgauss": "gauss",
}
_ELSEWHERE = {
    ("vapec", "vvapec"): "Write apec, and give its abundances as in --abund O=0.4,Fe=0.2.",
    ("constant", "const"): (
        "Leave it out. --constants frees a factor between spectra, and one between terms is a "
        "tie, as in --tie 'norm2=0.1*norm1'."
    ),
    ("cflux", "clumin"): "Leave it out: every fit gives each term's flux, with its interval.",
    ("zashift", "zmshift"): "Leave it out, and give --redshift Z or --free redshift.",
}


@dataclass(frozen=True)
class _Token:
    text: str  # empty at the end
    start: int
    name: str | None = None
    file: str | None = None


def _advice(name: str) -> str:
    """What to do about a name that is no component's."""
    if name in _REDSHIFTED:
        return (
            f"Write {_REDSHIFTED[name]}, and give --redshift Z or --free redshift, which moves "
            "every component. A Galactic column is --nh-galactic, outside the expression: "
            "tbabs*ztbabs*zpowerlw is --model powerlaw --redshift Z --nh-galactic NH."
        )
    for names, advice in _ELSEWHERE.items():
        if name in names:
            return advice
    known = [*BUILT_IN, *TABLE_KINDS]
    near = [each for each in known if each.startswith(name)]
    near = near or difflib.get_close_matches(name, known, 1, 0.7)
    guess = f"Did you mean {near[0]}? " if near else ""
    return f"{guess}Choose from {', '.join(known)}."


class _ModelParser:
    def __init__(self, text: str) -> None:
        self._text = text
        self._tokens = [
            _Token(found[0], found.start(), found["name"], found["file"])
            for found in islice(_TOKEN.finditer(text), _MOST_TOKENS + 1)
        ]
        if len(self._tokens) > _MOST_TOKENS:
            raise InputError("model: the expression is too long. Give fewer terms.")
        self._tokens.append(_Token("", len(text.rstrip())))
        self._place = 0

    @property
    def _next(self) -> _Token:
        return self._tokens[self._place]

    def _take(self) -> _Token:
        self._place += 1
        return self._tokens[self._place - 1]

    def _slip(self, token: _Token, message: str) -> InputError:
        first, last = max(token.start - _CONTEXT, 0), token.start + _CONTEXT
        before, after = "…" * (first > 0), "…" * (last < len(self._text))
        near = before + self._text[first:last] + after
        shown = "".join(each if each.isprintable() else " " for each in near)
        pointer = " " * (len(before) + token.start - first) + "^" * len(
            token.text[:_CONTEXT] or " "
        )
        return InputError(f"model: {message.removeprefix('model: ')}\n  {shown}\n  {pointer}")

    def _joined(
        self, token: _Token, join: Callable[[Expression], Expression], right: Expression
    ) -> Expression:
        try:
            return join(right)
        except InputError as error:
            raise self._slip(token, error.with_flags) from None

    def whole(self) -> Expression:
        expression = self._sum()
        if self._next.text == ")":
            raise self._slip(self._next, "this bracket closes none. Remove it, or open one.")
        self._expect("")
        return expression

    def _expect(self, text: str) -> None:
        token = self._take()
        if token.text != text:
            raise self._slip(token, f"{token.text!r} cannot stand here. Join components by + or *.")

    def _sum(self) -> Expression:
        expression = self._product()
        while self._next.text == "+":
            expression = self._joined(self._take(), expression.__add__, self._product())
        return expression

    def _product(self) -> Expression:
        expression = self._factor()
        while True:
            token, after_bracket = self._next, self._tokens[self._place - 1].text == ")"
            if token.text == "*":
                self._take()
            elif not (token.text == "(" or (token.name and after_bracket)):  # these imply a *
                return expression
            expression = self._joined(token, expression.__mul__, self._factor())

    def _factor(self) -> Expression:
        token = self._take()
        if token.text == "(":
            inner = self._sum()
            if not self._next.text:
                raise self._slip(token, "this bracket is never closed. Add a ')'.")
            self._expect(")")
            return inner
        if token.name is None:
            raise self._slip(token, "a component should stand here. Write, say, tbabs*(apec+apec).")
        name = _SYNONYMS.get(token.name.lower(), token.name.lower())
        if name in TABLE_KINDS:
            if not (token.file or "").strip():
                raise self._slip(token, f"{name} needs a file. Write {name}{{FILE}}.")
            path = os.path.expanduser(str(token.file).strip())  # noqa: PTH111
            return TableComponent(name, os.path.abspath(path))  # noqa: PTH100
        if name not in BUILT_IN:
            raise self._slip(token, f"{token.name!r} is unknown. {_advice(name)}")
        if token.file is not None:
            raise self._slip(token, f"{name} takes no file. To hold a parameter, use --fix.")
        return BUILT_IN[name]


def component(text: str) -> Expression:
    """A built-in component or a table, by its name in XSPEC, to combine with `+` and `*`.

    A table is named as in `component("atable{torus.mod}")`.

    >>> from faintfit import component
    >>> print(component("tbabs") * (component("apec") + component("powerlaw")))
    tbabs*(apec + powerlaw)
    """
    if not isinstance(text, str):
        raise InputError(f"model: {text!r} is unknown. Choose from {', '.join(BUILT_IN)}.")
    return _ModelParser(text).whole()
