"""What a report's numbers rest on, in words, from a batch's stored settings and its rows."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

from faintfit.catalog.page.tally import Tally
from faintfit.models.own_values import ALL_NORMS
from faintfit.report.assumptions import (
    about_abundances,
    about_tables,
    redshift_spares_some,
    redshifted,
    searched_range,
)
from faintfit.report.values import model_name


class Assumption(NamedTuple):
    subject: str
    text: str


def _values(values: Mapping[str, float]) -> str:
    return ", ".join(f"{name} = {value:g}" for name, value in values.items())


def _span(tally: Tally, name: str, unit: str = "") -> str:
    """Word the one value that all rows have, or else their least and greatest."""
    low, high = tally.spans[name]
    return f"{low:g}{unit}" if low == high else f"each row's own, {low:.4g} to {high:.4g}{unit}"


def about_vary(varied: Sequence[str]) -> str:
    """Say what the numbered columns of a batch with --vary hold."""
    own = ", ".join(name for name in varied if not name.startswith(ALL_NORMS))
    return (
        f"each spectrum has its own {own + ' and ' * bool(own)}norms, numbered in the order "
        "listed, and a flux without such a number is that of the first spectrum fitted"
    )


def _model(settings: Mapping[str, Any]) -> str:
    parts = [model_name(settings)]
    if settings["fix"]:
        parts.append(f"{_values(settings['fix'])} held, unless a row has its own")
    parts += [f"{name} = {tie}" for name, tie in settings["tie"].items()]
    if settings["constants"]:
        parts.append("a free factor for each further spectrum, with the fluxes of the first")
    if varied := settings.get("vary"):
        parts.append(about_vary(varied))
    if settings["stat"] != "L":
        parts.append(f"statistic {settings['stat']}")
    if settings["band"]:
        parts.append("fitted in {:g}–{:g} keV".format(*settings["band"]))
    return "; ".join(parts)


def _redshift(settings: Mapping[str, Any], tally: Tally) -> str:
    low, high = searched_range(settings, "redshift") or (0.0, 0.0)
    if low < high:
        text = "fitted"
    elif tally.fitted_redshifts:
        others = f"; otherwise {_span(tally, 'redshift')}" if "redshift" in tally.spans else ""
        text = f"fitted where a row has a prior on it{others}"
    elif any(tally.spans.get("redshift", ())):
        text = _span(tally, "redshift")
    else:
        return "0"
    if redshift_spares_some(settings):
        return f"{text}; it applies to {', '.join(redshifted(settings)) or 'no component'}"
    return f"{text}; it moves every component but the Galactic column"


def _priors(settings: Mapping[str, Any]) -> str:
    parts = [f"{name}: {prior}" for name, prior in settings["priors"].items()]
    if settings["nh_prior"]:
        parts.append("nH: {:g} ± {:g}".format(*settings["nh_prior"]))
    if settings["population_prior"]:
        parts.append("those of a population")
    if settings["errors"] == "posterior":
        parts.append("otherwise " * bool(parts) + "the defaults, unless a row has its own")
    return "; ".join(parts)


def _distance(tally: Tally) -> str:
    parts = [_span(tally, "distance", " pc")] if "distance" in tally.spans else []
    if "distance" not in tally.lacking:
        return "".join(parts)
    parts = [f"{each}, where a row has one" for each in parts]
    if tally.fitted_redshifts or any(tally.spans.get("redshift", ())):
        parts.append("from the redshift, in the cosmology of Planck 2018")
    return "; otherwise ".join(parts)


def held_values(settings: Mapping[str, Any], tally: Tally) -> Iterator[Assumption]:
    """State the abundances, the Galactic column and the redshift, which rows may set themselves."""
    has_column = any(tally.spans.get("nh_galactic", ()))
    has_abund = "abund" in (*tally.filled, *settings.get("vary", ()))
    sentences = about_abundances(settings, has_galactic_column=has_column, has_abund=has_abund)
    if abundances := " ".join(sentences):
        yield Assumption("Abundances", abundances.removesuffix("."))
    if has_column:
        column = _span(tally, "nh_galactic", " × 10²² cm⁻²")
        text = f"{column}; a fitted nH comes on top of this {settings['absorber']}"
        if redshift_spares_some(settings):
            text = (
                f"{column}; it holds the first absorber at redshift 0, unless that is constrained"
            )
        yield Assumption("Galactic column", text)
    else:
        yield Assumption("Galactic column", "none, so a fitted nH includes the Galaxy's")
    yield Assumption("Redshift", _redshift(settings, tally))


def assumptions(
    settings: Mapping[str, Any], assumed: Mapping[str, float], tally: Tally
) -> Iterator[Assumption]:
    """State all that a report rests on. Distances are taken from the rows too."""
    yield Assumption("Model", _model(settings))
    yield from held_values(settings, tally)
    if distance := _distance(tally):
        yield Assumption("Distance", distance)
    if priors := _priors(settings):
        yield Assumption("The batch's priors", priors)
    if systematic := settings["bkg_systematic"]:
        yield Assumption("Background's scale", f"± {100 * systematic:g}%")
    if assumed:
        yield Assumption("Assumed spectrum", f"{_values(assumed)}, unless a row has its own")
    band = "{:g}–{:g} keV as observed, unless named otherwise".format(*settings["flux_band"])
    has_luminosity = bool(tally.filled & {"luminosity", "luminosity_limit"})
    yield from (
        Assumption("Table model", text.removesuffix(".")) for text in about_tables(settings)
    )
    yield Assumption("Fluxes", band + "; luminosities are unabsorbed" * has_luminosity)
