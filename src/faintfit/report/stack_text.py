"""The sentences that a summary adds for a stack."""

from faintfit.results.findings import Findings
from faintfit.results.records import SCATTER, Stack


def about_the_sources(stack: Stack) -> str:
    """Say how many sources there are, and how their redshifts and Galactic columns differ."""
    parts = [f"{len(stack.sources):,}"]
    parts += [f"with {stack.spectra:,} spectra"] * (stack.spectra > len(stack.sources))
    parts += [f"and {len(stack.left_out):,} left out"] * bool(stack.left_out)
    spans = []
    for name in ("redshift", "nh_galactic"):
        values = [each[name] for each in stack.sources]
        if min(values) < max(values):
            spans.append(f"{name} ({min(values):.3g} to {max(values):.3g})")
    own = f" Each has its own {' and '.join(spans)}; means are given below." * bool(spans)
    return f"{', '.join(parts)}.{own}"


def about_the_means(result: Findings, stack: Stack) -> str:
    """Say what the numbers of a stack are the means of."""
    text = "Fluxes are means for one source, weighted by exposure and area"
    text += ", and luminosities by 1/distance² too" * bool(result.luminosity)
    text += ". n_src is the total."
    if result.interval_kind == SCATTER and not result.upper_limits:
        text += (
            " The intervals are for the mean of the sources' population. Their scatter raises the "
            f"flux's error by a factor of {stack.stretches.get('flux', 1.0):.2f}."
        )
    return text
