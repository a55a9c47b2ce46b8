"""Components, and their sums and products."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace

from faintfit.arrays import Floats
from faintfit.errors import InputError
from faintfit.models.abundances import AbundanceChoice
from faintfit.models.parameter import Parameter, Range
from faintfit.models.sizes import Size

# From an array of n values for each parameter to (n, bins): photons/cm²/s at norm 1, or the
# share of them that passes.
BinnedComponent = Callable[..., Floats]


@dataclass(frozen=True)
class XspecNames:
    """XSPEC's names for a component, and for its `parameters` in the order of ours.

    A name starts with * if XSPEC cannot free that parameter.
    """

    at_rest: str
    redshifted: str | None
    parameters: tuple[str, ...]
    abundance_table: str | None = None  # with which XSPEC gives our absorber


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

    @abstractmethod
    def mapped(self, change: Callable[["Component"], "Component"]) -> "Expression":
        """Return the expression with each component changed, from left to right."""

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
    """One spectrum or factor. It declares all that the rest of faintfit knows of it.

    Attributes:
        summary, norm_meaning: what `faintfit models` says.
        xspec: its names in a script for XSPEC or Sherpa; None if it has none.
        abundances_of: whose abundances an absorber has.
        absorbs: whether unabsorbed fluxes leave this factor out.
        is_flat: whether it is the same at all energies, so that no redshift changes it.
        vanishes_with: the parameter that makes this factor 1 when it is 0.
        takes_redshift: whether a redshift applies to it under XSPEC's rule.
        is_z_form: whether naming it asks for that rule.
        size: what its norm gives, with a distance.
    """

    name: str
    summary: str | None = None
    norm_meaning: str = ""
    xspec: XspecNames | None = None
    abundances_of: str = ""
    absorbs: bool = True
    is_flat: bool = False
    vanishes_with: str = ""
    takes_redshift: bool = False
    is_z_form: bool = False
    size: Size | None = None

    @property
    @abstractmethod
    def parameters(self) -> tuple[Parameter, ...]: ...

    @abstractmethod
    def on_grid(self, lo: Floats, hi: Floats, bounds: Sequence[Range]) -> BinnedComponent:
        """The component on rest-frame bins (keV, any order), for parameters within `bounds`."""

    @property
    def norm_unit(self) -> str:
        return ""

    @property
    def z_name(self) -> str | None:
        """What XSPEC calls it at a redshift; None if it must be shifted there."""
        return self.xspec.redshifted if self.xspec else None

    @property
    def unshifted(self) -> "Component":
        """The component that a z form moves; for any other, the component itself."""
        return self

    def components(self) -> Iterator["Component"]:
        yield self

    def mapped(self, change: Callable[["Component"], "Component"]) -> Expression:
        return change(self)

    def with_abundances(self, choice: AbundanceChoice) -> "Component":
        """Return the component as a model with this --abund and --atomdb has it."""
        return self

    def text(self, paths: bool = False) -> str:
        return self.name


@dataclass(frozen=True)
class Redshifted(Component):
    """A z form: the `inner` component, moved by the redshift. It may be `written` as one word."""

    inner: Component
    written: str | None = None
    takes_redshift = is_z_form = True

    def __post_init__(self) -> None:
        object.__setattr__(self, "name", self.written or self.inner.name)
        object.__setattr__(self, "absorbs", self.inner.absorbs)
        object.__setattr__(self, "abundances_of", self.inner.abundances_of)

    @classmethod
    def of(cls, component: Component) -> Component:
        return component if component.is_z_form else cls(component)

    @property
    def unshifted(self) -> Component:
        return self.inner

    @property
    def additive(self) -> bool:
        return self.inner.additive

    @property
    def parameters(self) -> tuple[Parameter, ...]:
        return self.inner.parameters

    def on_grid(self, lo: Floats, hi: Floats, bounds: Sequence[Range]) -> BinnedComponent:
        return self.inner.on_grid(lo, hi, bounds)

    def text(self, paths: bool = False) -> str:
        shift = "zashift" if self.additive else "zmshift"
        return self.written or f"({shift}*{self.inner.text(paths)})"


@dataclass(frozen=True)
class _Combination(Expression):
    parts: tuple[Expression, ...]

    @property
    def additive(self) -> bool:
        return any(part.additive for part in self.parts)

    def components(self) -> Iterator[Component]:
        for part in self.parts:
            yield from part.components()

    def mapped(self, change: Callable[[Component], Component]) -> Expression:
        return replace(self, parts=tuple(part.mapped(change) for part in self.parts))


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
        # cflux reaches to the end of its product.
        return "*".join(
            f"({part.text(paths)})"
            if isinstance(part, Sum) or (isinstance(part, Cflux) and place < len(self.parts))
            else part.text(paths)
            for place, part in enumerate(self.parts, 1)
        )


@dataclass(frozen=True)
class Cflux(_Combination):
    """XSPEC's cflux before its one part. It changes no spectrum, and asks for that part's flux."""

    def __post_init__(self) -> None:
        if not self.additive:
            raise InputError(
                "model: cflux must stand before what emits, as in tbabs*cflux*powerlaw."
            )

    def text(self, paths: bool = False) -> str:
        return f"cflux*{Product(self.parts).text(paths)}"


def _parts(expression: Expression, kind: type[_Combination]) -> tuple[Expression, ...]:
    return expression.parts if isinstance(expression, kind) else (expression,)
