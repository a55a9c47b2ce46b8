"""A component that needs nothing but its parameters."""

# ruff: noqa: RUF009  (`_about` returns a dataclass's field)

from collections.abc import Callable, Sequence
from dataclasses import KW_ONLY, dataclass, field
from typing import Any

from faintfit.arrays import Floats
from faintfit.models.expression import BinnedComponent, Component, XspecNames
from faintfit.models.parameter import Parameter, Range
from faintfit.models.sizes import Size


def _about(default: Any) -> Any:
    return field(default=default, compare=False, repr=False)


@dataclass(frozen=True)
class Formula(Component):
    """`_binned` sets the formula up for the bins' ends. It emits if its norm has a unit.

    `Component` explains the keywords.
    """

    name: str
    _parameters: tuple[Parameter, ...] = field(repr=False)
    _binned: Callable[[Floats, Floats], BinnedComponent] = field(compare=False, repr=False)
    _norm_unit: str = field(default="", repr=False)
    _: KW_ONLY
    summary: str | None = _about(None)
    norm_meaning: str = _about("")
    xspec: XspecNames | None = _about(None)
    abundances_of: str = _about("")
    absorbs: bool = _about(True)
    is_flat: bool = _about(False)
    vanishes_with: str = _about("")
    takes_redshift: bool = _about(False)
    is_z_form: bool = _about(False)
    size: Size | None = _about(None)

    @property
    def additive(self) -> bool:
        return bool(self._norm_unit)

    @property
    def parameters(self) -> tuple[Parameter, ...]:
        return self._parameters

    @property
    def norm_unit(self) -> str:
        return self._norm_unit

    def on_grid(self, lo: Floats, hi: Floats, bounds: Sequence[Range]) -> BinnedComponent:
        return self._binned(lo, hi)
