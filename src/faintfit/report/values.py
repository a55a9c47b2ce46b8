"""A result's numbers and names as text, for the summary, the figures and the tables."""

import math
import re
import textwrap
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from faintfit.report.assumptions import model_expression
from faintfit.report.tables import ShownTable
from faintfit.results.findings import Findings
from faintfit.results.records import (
    Brightness,
    Estimate,
    FittedSpectrum,
)

_UNITS = {
    "1e22 / cm2": "10²² cm⁻²",
    "erg/(cm2 s)": "erg cm⁻² s⁻¹",
    "count": "counts",
    "count/s": "counts/s",
    "cm-3": "cm⁻³",
    "erg/cm2": "erg cm⁻²",
}
_WIDTH = 100


@dataclass(frozen=True)
class Alert:
    """A warning, already wrapped."""

    text: str


Block = str | ShownTable | Alert


def printable(text: object) -> str:
    """Users' text, without the control characters that could steer a terminal."""
    return "".join(c if c.isprintable() else repr(c)[1:-1] for c in str(text))


def unit_text(unit: str) -> str:
    return _UNITS.get(unit, unit)


def number(value: float | None, error: float | None = None) -> str:
    """Format a value with three digits, or more if two digits of the `error` need them."""
    if value is None:
        return "unbounded"
    digits = 3
    if error and value:
        digits = min(
            max(math.floor(math.log10(abs(value))) - math.floor(math.log10(error)) + 2, 3), 8
        )
    if value == 0 or not 1e-3 <= abs(value) < 1e6:
        return f"{value:.{digits - 1}e}" if value else "0"
    return f"{value:.{max(digits - 1 - math.floor(math.log10(abs(value))), 0)}f}"


def value_and_interval(estimate: Estimate, kind: str | None) -> tuple[str, str]:
    """The value, and its interval in words: a limit where one end is the end of the range."""
    if estimate.value is None:
        return "none", "its term has no counts"
    if estimate.fixed or kind is None or kind not in estimate.intervals:
        return number(estimate.value), "fixed" if estimate.fixed else ""
    low, high = estimate.intervals[kind]
    error = None if low is None or high is None else (high - low) / 2
    open_low, open_high = (end in (estimate.range or ()) for end in (low, high))
    if kind in estimate.pieces:
        text = " or ".join(f"{number(a)} to {number(b)}" for a, b in estimate.pieces[kind])
    elif open_low and open_high:
        text = "unconstrained"
    elif open_low or open_high:
        text = f"< {number(high)}" if open_low else f"> {number(low)}"
    else:
        text = f"{number(low, error)} to {number(high, error)}"
    return number(estimate.value, error), text


def fluxes_of(source: Findings | Brightness) -> dict[str, Estimate]:
    named = {"flux": source.flux, "unabsorbed_flux": source.unabsorbed_flux}
    return named | ({"luminosity": source.luminosity} if source.luminosity else {})


def quantities(result: Findings) -> dict[str, Estimate]:
    """The parameters, the fluxes and any luminosity, by their JSON keys."""
    return {**result.parameters, **fluxes_of(result)}


def all_quantities(result: Findings) -> dict[str, Estimate]:
    """The `quantities`, then each term's amounts and all that is derived, by a batch's names."""
    terms = enumerate(result.terms if len(result.terms) > 1 else (), 1)
    amounts = ((n, {"n_src": it.n_src, **fluxes_of(it)}) for n, it in terms)
    of_terms = {f"{name}{n}": each for n, own in amounts for name, each in own.items()}
    return {**quantities(result), **of_terms, **result.derived}


def shape_names(result: Findings) -> list[str]:
    """The parameters that stand before the amplitudes."""
    names = list(result.parameters)
    return names[: names.index("n_src")]


def label_of(name: str) -> str:
    """A key as it is shown, such as "luminosity, rest 2–10 keV" for luminosity_rest_2_10."""
    if band := re.fullmatch(r"(\w*flux|luminosity|hardness)_(rest_)?(\d[\dp_]*)", name):
        edges = band[3].replace("p", ".").replace("_", "–")
        name = f"{band[1]}, {'rest ' * bool(band[2])}{edges} keV"
    name = re.sub(r"^(\w*flux|luminosity)_mean$", r"\1, mean", name)
    return printable(re.sub(r"^(unabsorbed|emission|net|median|peak)_", r"\1 ", name))


def wrapped(label: str, text: str) -> str:
    return textwrap.fill(
        f"{label}: {printable(text)}",
        _WIDTH,
        subsequent_indent="  ",
        break_long_words=False,
        break_on_hyphens=False,
    )


def model_name(settings: Mapping[str, Any]) -> str:
    return printable(model_expression(settings).replace("*", " × "))


def predicted_counts(spectrum: FittedSpectrum) -> float:
    """Add up a spectrum's predicted counts, which version 0.1.0 did not store."""
    return float(sum(spectrum.background) + sum(spectrum.source or ()))


def medians_of(result: Findings, ending: str = "") -> dict[str, float]:
    """The posterior medians whose names have a term's or a spectrum's `ending`, without it."""
    stored = result.posterior.medians if result.posterior else {}
    medians = {
        name.removesuffix(ending): it for name, it in stored.items() if name.endswith(ending)
    }
    luminosity, flux = result.luminosity, result.unabsorbed_flux
    if "unabsorbed_flux" in medians and luminosity and luminosity.value and flux.value:
        medians.setdefault("luminosity", luminosity.value / flux.value * medians["unabsorbed_flux"])
    return medians


def in_one_cell(estimate: Estimate, kind: str | None, median: float | None) -> str:
    value, interval = value_and_interval(estimate, kind)
    beside = "" if median is None else f"; median {number(median)}"
    return f"{value} ({interval}{beside})" if interval else value


def shows_fit(result: Findings) -> bool:
    """A marginal source's fit is shown only if a kind of errors was asked for."""
    return result.detected and not (result.upper_limits and result.settings["errors"] == "auto")
