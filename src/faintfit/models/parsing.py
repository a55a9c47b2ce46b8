"""XSPEC's notation, as an expression. A slip gets a message that points at it."""

import os
import re
from collections.abc import Callable
from dataclasses import dataclass
from itertools import islice
from typing import Any

from faintfit.errors import InputError
from faintfit.models.expression import Cflux, Expression, Redshifted
from faintfit.models.names import full_name, named_component
from faintfit.models.table_component import TABLE_KINDS, TableComponent

# XSPEC prints each component with its number, as TBabs<1>.
_TOKEN = re.compile(r"(?P<name>[A-Za-z_]\w*)(?:\s*\{(?P<file>[^{}]*)\})?(?:<\d+>)?|[\d.]+|\S")
_MOST_TOKENS = 200
_CONTEXT = 150  # characters that a message shows on each side of a slip
# These act on the rest of their product.
_OPERATORS: dict[str, Callable[[Expression], Expression]] = {
    "cflux": lambda rest: Cflux((rest,)),
    **dict.fromkeys(("zashift", "zmshift"), lambda rest: rest.mapped(Redshifted.of)),
}


@dataclass(frozen=True)
class _Token:
    text: str  # empty at the end
    start: int
    name: str | None = None
    file: str | None = None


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

    def _made(self, token: _Token, make: Callable[[Any], Expression], given: Any) -> Expression:
        try:
            return make(given)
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
            expression = self._made(self._take(), expression.__add__, self._product())
        return expression

    def _product(self) -> Expression:
        expression = self._factor()
        while True:
            token, after_bracket = self._next, self._tokens[self._place - 1].text == ")"
            if token.text == "*":
                self._take()
            elif not (token.text == "(" or (token.name and after_bracket)):  # these imply a *
                return expression
            expression = self._made(token, expression.__mul__, self._factor())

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
        name = full_name(token.name)
        if name in _OPERATORS and token.file is None:
            self._place += self._next.text == "*"
            return self._made(token, _OPERATORS[name], self._product())
        if name in TABLE_KINDS:
            if not (token.file or "").strip():
                raise self._slip(token, f"{name} needs a file. Write {name}{{FILE}}.")
            path = os.path.expanduser(str(token.file).strip())  # noqa: PTH111
            return TableComponent(name, os.path.abspath(path))  # noqa: PTH100
        found = self._made(token, named_component, token.name)
        if token.file is not None:
            raise self._slip(token, f"{name} takes no file. To hold a parameter, use --fix.")
        return found


def component(text: str) -> Expression:
    """A component or a table, by its name in XSPEC, to combine with `+` and `*`.

    A table is named as in `component("atable{torus.mod}")`.

    >>> from faintfit import component
    >>> print(component("tbabs") * (component("apec") + component("powerlaw")))
    tbabs*(apec + powerlaw)
    """
    if not isinstance(text, str):
        raise InputError(
            f"model: {text!r} is unknown. Give an expression as text, such as 'tbabs*apec'."
        )
    return _ModelParser(text).whole()
