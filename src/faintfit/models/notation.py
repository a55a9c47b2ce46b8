"""What XSPEC's notation means here, and a fitted model written in it."""

from collections.abc import Sequence

from faintfit.models.components.built_in import built_in
from faintfit.models.expression import Component, Expression, Product, Redshifted


def without_overall_constant(expression: Expression) -> Expression:
    """Take out a `constant` that multiplies all. Without one, return the expression itself."""
    constant = built_in()["constant"]
    if not (
        isinstance(expression, Product) and expression.additive and constant in expression.parts
    ):
        return expression
    parts = list(expression.parts)
    parts.remove(constant)
    return parts[0] if len(parts) == 1 else Product(tuple(parts))


def _z_form(component: Component) -> Component:
    return Redshifted(component.unshifted, component.unshifted.z_name)


def in_xspec_notation(expression: Expression, moved: Sequence[bool], before: Sequence[str]) -> str:
    """Write each component that is `moved` in its z form, and the factors `before` in front."""
    flags = iter(moved)
    framed = expression.mapped(lambda it: _z_form(it) if next(flags) and not it.is_flat else it)
    for name in reversed(before):
        framed = built_in()[name] * framed
    return str(framed)
