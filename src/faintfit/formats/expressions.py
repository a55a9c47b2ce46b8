"""Conditions on events, as SAS, CIAO and HEASoft write them. This module only parses them."""

import re
from dataclasses import dataclass

from faintfit.formats.subspace import Ranges, value_ranges

_DEEPEST = 60
_FORTRAN = {"eq": "==", "ne": "!=", "lt": "<", "le": "<=", "gt": ">", "ge": ">="}
_FORTRAN |= {"and": "&&", "or": "||", "not": "!"}
_NAME = r"[a-z_]\w*"
_DECIMAL = r"[+-]?(?:(?:\d+(?:\.\d*)?|\.\d+)(?:e[+-]?\d+)?|inf\b)"
_SPAN = rf"(?:(?:{_DECIMAL}\s*)?:(?:\s*{_DECIMAL})?|{_DECIMAL})"
_RANGE = rf"(?:[\[(]\s*{_SPAN}(?:\s*,\s*{_SPAN})*\s*[\])]|{_SPAN})"
_RANGES = rf"{_RANGE}(?:\s*,\s*{_RANGE})*(?![\w.])"
# In HEASoft's masks, x stands for a digit that may be anything.
_DIGITS = r"(?:0x[0-9a-f]+|b[01x]+|o[0-7x]+|h[0-9a-fx]+)\b"
_BITS_IN_DIGIT = {"b": 1, "o": 3, "h": 4}


class BadExpression(Exception):
    """A condition cannot be parsed. The caller adds the option or file, and the remedy."""


@dataclass(frozen=True)
class Operand:
    """A column, or only some of its bits."""

    column: str
    bits: int | None = None


@dataclass(frozen=True)
class Digits:
    """A whole number, in which the bits of `free` may be anything."""

    value: int
    free: int = 0


@dataclass(frozen=True)
class ColumnTest:
    left: Operand
    operator: str  # ==, !=, <, <=, > or >=
    right: Ranges | Digits | Operand
    written: str  # the right side


@dataclass(frozen=True)
class InShape:
    columns: tuple[str, str]
    shape: str
    words: tuple[str, ...]


@dataclass(frozen=True)
class Named:
    """A condition that a keyword of the header holds, as #XMMEA_EM."""

    keyword: str


@dataclass(frozen=True)
class Not:
    inner: "Condition"


@dataclass(frozen=True)
class AllOf:
    members: tuple["Condition", ...]


@dataclass(frozen=True)
class AnyOf:
    members: tuple["Condition", ...]


Condition = ColumnTest | InShape | Named | Not | AllOf | AnyOf


def digits(word: str) -> Digits:
    """Parse a number in hexadecimal, octal or binary."""
    word = "h" + word[2:] if word.startswith("0x") else word
    base = 2 ** _BITS_IN_DIGIT[word[0]]
    value = free = 0
    for digit in word[1:]:
        value = value * base + (0 if digit == "x" else int(digit, 16))
        free = free * base + (base - 1 if digit == "x" else 0)
        if max(value, free) >= 2**64:
            raise BadExpression(f"{word[:30]!r} has more than 64 bits")
    return Digits(value, free)


class _ConditionParser:
    def __init__(self, text: str) -> None:
        spelled = rf"\.({'|'.join(_FORTRAN)})\."
        self.text = re.sub(spelled, lambda match: f" {_FORTRAN[match[1]]} ", text.lower()).strip()
        self.at = self.depth = 0

    def take(self, pattern: str) -> re.Match[str] | None:
        match = re.compile(rf"(?:{pattern})\s*", re.ASCII).match(self.text, self.at)
        self.at = match.end() if match else self.at
        return match

    def expect(self, pattern: str, what: str) -> re.Match[str]:
        if match := self.take(pattern):
            return match
        rest = self.text[self.at : self.at + 20]
        raise BadExpression(f"{what} is expected " + (f"at {rest!r}" if rest else "at its end"))

    def any_of(self) -> Condition:
        members = [self.all_of()]
        while self.take(r"\|\|"):
            members.append(self.all_of())
        return AnyOf(tuple(members)) if members[1:] else members[0]

    def all_of(self) -> Condition:
        members = [self.single()]
        while self.take("&&|,"):  # CIAO joins its filters with commas
            members.append(self.single())
        return AllOf(tuple(members)) if members[1:] else members[0]

    def single(self) -> Condition:
        self.depth += 1
        if self.depth > _DEEPEST:
            raise BadExpression("its brackets are nested too deeply")
        found: Condition
        if self.take("!"):
            found = Not(self.single())
        elif match := self.take(rf"#({_NAME})"):
            found = Named(match[1].upper())
        elif shape := self.in_shape():
            found = shape
        elif operand := self.operand():
            found = self.comparison(operand)
        else:
            self.expect(r"\(", "a column")
            found = self.any_of()
            self.expect(r"\)", "a closing bracket")
        self.depth -= 1
        return found

    def in_shape(self) -> InShape | None:
        """Parse "(X,Y) in circle(1,2,3)" or "circle(1,2,3,X,Y)", if one comes next."""
        if pair := self.take(rf"\(\s*({_NAME})\s*,\s*({_NAME})\s*\)\s*in\b"):
            call = self.expect(rf"({_NAME})\s*\(([^()]*)\)", "a shape")
        elif bare := self.take(rf"(?!\w+\s+in\b)({_NAME})\s*\(([^()]*)\)"):
            call = bare
        else:
            return None
        if call[1] in ("gti", "region", "mask"):
            raise BadExpression(f"{call[1]}() refers to another file, which is not opened")
        words = [word.strip() for word in call[2].split(",")]
        columns = list(pair.groups()) if pair else words[-2:]
        if len(columns) < 2 or not all(re.fullmatch(_NAME, word) for word in columns):
            raise BadExpression(f"{call[1][:30]}() does not name its two columns")
        numbers = words if pair else words[:-2]
        return InShape((columns[0].upper(), columns[1].upper()), call[1], tuple(numbers))

    def operand(self) -> Operand | None:
        """Parse a column and any mask. In FLAG & 6 == 0, the mask binds before the ==."""
        bare = rf"({_NAME})(?:\s*&\s*({_DIGITS}|\d{{1,19}}\b))?"
        match = self.take(bare) or self.take(rf"\(\s*{bare}\s*\)")
        if match is None:
            return None
        if match[2] is None:
            return Operand(match[1].upper())
        bits = Digits(int(match[2])) if match[2].isdecimal() else digits(match[2])
        if bits.free:
            raise BadExpression(f"{match[2][:30]!r} has an x, but follows &")
        return Operand(match[1].upper(), bits.value)

    def comparison(self, left: Operand) -> ColumnTest:
        sign = self.expect(r"(<=|>=|==|!=|<|>|=|in\b)", "a comparison")[1]
        operator = "==" if sign in ("=", "in") else sign
        right: Ranges | Digits | Operand | None
        if match := self.take(_DIGITS):
            right = digits(match[0].strip())
        elif match := self.take(r"(?=\w\w)[01]*x[01x]*\b"):  # CIAO's masks have no prefix
            right = digits(f"b{match[0].strip()}")
        elif match := self.take(_RANGES):
            # Round brackets only group, except in SAS's "in (0:4]", where they leave an end out.
            text = "".join(match[0].split())
            right = value_ranges(text if sign == "in" else re.sub("[()]", "", text))
            if right is None or (operator[0] in "<>" and re.search("[:,]", text)):
                raise BadExpression(f"{sign} needs one number")
        else:
            match = self.expect(rf"{_NAME}\b(?!\s*\()", "a number")
            right = Operand(match[0].strip().upper())
        return ColumnTest(left, operator, right, match[0].strip())


def parse_condition(text: str) -> Condition:
    parser = _ConditionParser(text)
    parser.take("&&")  # a piece that was meant to follow another
    found = parser.any_of()
    parser.expect(r"\Z", "&& or ||")
    return found
