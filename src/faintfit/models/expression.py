"""Components, and their sums and products."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

from faintfit.arrays import Floats
from faintfit.errors import InputError
from faintfit.models.parameter import Parameter, Range

# From an array of n values for each parameter to (n, bins): photons/cm²/s at norm 1, or the
# share of them that passes.
BinnedComponent = Callable[..., Floats]


class Expression(ABC):
    """A model's formula, built with `+` and `*`. Each use of a component has its own parameters."""

    @property
    @abstractmethod
    def additive(self) -> bool:
        """Whether it emits. If not, it multiplies what does."""

    @abstractmethod
    def components(self) -> Iterator["Component"]:
        """Yield the components from left to right."""

    @abstractmethod
    def text(self, paths: bool = False) -> str:
        """The expression in XSPEC's notation. With `paths`, a table's file has its folder."""

    def __str__(self) -> str:
        return self.text()

    def __add__(self, other: "Expression") -> "Sum":
        if not isinstance(other, Expression):
            return NotImplemented
        return Sum((*_parts(self, Sum), *_parts(other, Sum)))

    def __mul__(self, other: "Expression") -> "Product":
        if not isinstance(other, Expression):
            return NotImplemented
        return Product((*_parts(self, Product), *_parts(other, Product)))


class Component(Expression):
    name: str

    @property
    @abstractmethod
    def parameters(self) -> tuple[Parameter, ...]: ...

    @abstractmethod
    def on_grid(self, lo: Floats, hi: Floats, bounds: Sequence[Range]) -> BinnedComponent:
        """The component on rest-frame bins (keV, any order), for parameters within `bounds`."""

    @property
    def norm_unit(self) -> str:
        return ""

    def components(self) -> Iterator["Component"]:
        yield self

    def text(self, paths: bool = False) -> str:
        return self.name


@dataclass(frozen=True)
class _Combination(Expression):
    parts: tuple[Expression, ...]

    @property
    def additive(self) -> bool:
        return any(part.additive for part in self.parts)

    def components(self) -> Iterator[Component]:
        for part in self.parts:
            yield from part.components()


@dataclass(frozen=True)
class Sum(_Combination):
    def __post_init__(self) -> None:
        for part in self.parts:
            if not part.additive:
                raise InputError(
                    f"model: {part} emits nothing, so it cannot be added. Multiply by it, as in "
                    f"{part}*powerlaw."
                )

    def text(self, paths: bool = False) -> str:
        return " + ".join(part.text(paths) for part in self.parts)


@dataclass(frozen=True)
class Product(_Combination):
    def __post_init__(self) -> None:
        emitting = [part for part in self.parts if part.additive]
        if len(emitting) > 1:
            raise InputError(
                f"model: {emitting[0]} and {emitting[1]} both emit, so they cannot be multiplied. "
                "Add them."
            )

    def text(self, paths: bool = False) -> str:
        return "*".join(
            f"({part.text(paths)})" if isinstance(part, Sum) else part.text(paths)
            for part in self.parts
        )


def _parts(expression: Expression, kind: type[_Combination]) -> tuple[Expression, ...]:
    return expression.parts if isinstance(expression, kind) else (expression,)
