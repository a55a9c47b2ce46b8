"""What a result's numbers take for granted, in a few sentences."""

import re
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

from faintfit.models.abundances import TABLES, table_named
from faintfit.models.names import known_without_library, xspec_kinds
from faintfit.results.findings import Findings

_COMPONENT = re.compile(r"[^\s*+(){}]+(?:\{[^{}]*\})?")
Settings = Mapping[str, Any]


def model_expression(settings: Settings) -> str:
    """The model's expression, also for results of version 0.1.0, which state only two parts."""
    return str(settings.get("expression") or f"{settings['absorber']}*{settings['model']}")


def _components(settings: Settings) -> list[str]:
    words = _COMPONENT.findall(model_expression(settings))
    return list(dict.fromkeys(it for it in words if xspec_kinds().get(it) != "con"))


def in_notation(settings: Settings) -> str:
    """The model as XSPEC would write it. Earlier results have only their expression."""
    return str(settings.get("notation") or model_expression(settings))


def _listed(names: Iterable[str]) -> str:
    *others, last = names
    return f"{', '.join(others)} and {last}" if others else last


def searched_range(settings: Settings, name: str) -> tuple[float, float] | None:
    """Return a parameter's range, which for one of --vary spans those of all spectra."""
    own = rf"{name}(_\d+)?" if settings.get("vary") else name
    pairs = [pair for key, pair in settings["ranges"].items() if re.fullmatch(own, key)]
    return (min(map(min, pairs)), max(map(max, pairs))) if pairs else None


def _redshifts(settings: Settings) -> tuple[float, float]:
    """The lowest and highest redshift that the fit allowed."""
    low, high = searched_range(settings, "redshift") or (0.0, 0.0)
    return (low, high) if low < high else (settings["redshift"],) * 2


def _pattern(settings: Settings) -> str:
    given, by_element = settings["abund"], settings["abundances"]
    if isinstance(given, str) and given.strip().lower() == "xest":
        return "the stellar pattern xest"
    if table := table_named(given):
        return f"the abundances of {TABLES[table]}"
    if isinstance(given, Mapping) or "=" in str(given):
        named = [f"{element} {value:g}" for element, value in by_element.items()]
        return ", ".join([*named, "other elements 1"])
    return f"metals at {float(given):g}"


def about_abundances(
    settings: Settings, *, has_galactic_column: bool, has_abund: bool
) -> Iterator[str]:
    """A sentence for the plasma, and one for each set of abundances that the absorbers use.

    A batch's rows may have a Galactic column or the parameter `abund` that its settings lack.
    """
    used = [*_components(settings), *[settings["absorber"]] * has_galactic_column]
    known = known_without_library()
    if settings["abundances"] is not None:
        relative = "" if table_named(settings["abund"]) else f", relative to {TABLES['angr']}"
        if "vapec" in used:
            yield f"vapec's elements are relative to {TABLES['angr']}."
        if "apec" in used or "vapec" not in used:
            pattern = _pattern(settings) + " times abund" * has_abund
            yield f"apec (AtomDB {settings['atomdb_version']}) has {pattern}{relative}."
    sources = {name: known[name].abundances_of for name in used if name in known}
    for source in dict.fromkeys(filter(None, sources.values())):
        names = [name for name in sources if sources[name] == source]
        yield f"{_listed(names)} {'have' if names[1:] else 'has'} the abundances of {source}."
    for name, table in settings.get("library", {}).items():
        yield f"{name} is from XSPEC's library, with abund {table}."


def redshifted(settings: Settings) -> list[str]:
    """The components to which the redshift applies. In earlier results that is all of them."""
    return list(settings.get("redshifted", _components(settings)))


def redshift_spares_some(settings: Settings) -> bool:
    """Whether the redshift spares any component."""
    return len(redshifted(settings)) < len(_components(settings))


def _frames(settings: Settings) -> Iterator[str]:
    (low, high), moved, known = _redshifts(settings), redshifted(settings), known_without_library()
    if high > 0:
        which = "The fitted redshift" if low < high else f"The redshift {low:g}"
        yield f"{which} applies to {_listed(moved) if moved else 'no component'}."
    elif z_forms := [it for it in moved if it in known and known[it].is_z_form]:
        yield f"The redshift of {_listed(z_forms)} is 0, as --redshift gives no other."
    if high > 0 and "tbabs" in moved and "notation" in settings:
        yield "That tbabs keeps its dust, so it is 0.7% shallower than XSPEC's ztbabs."
    if name := settings.get("galactic_parameter"):
        yield f"{name} is held at the Galactic column."
    elif column := settings["nh_galactic"]:
        yield (
            f"A Galactic column of {column:g} × 10²² cm⁻² ({settings['absorber']}, at redshift 0) "
            "is held, in addition to any in the model."
        )


def about_tables(settings: Settings) -> Iterator[str]:
    """What "unabsorbed" means for an additive table, if the model has one."""
    if intrinsic := settings.get("intrinsic"):
        values = _listed(f"{name} = {value:g}" for name, value in intrinsic.items())
        yield f"Unabsorbed values are for the table at {values}."
    elif any(name.startswith("atable{") for name in _components(settings)):
        yield "Unabsorbed values keep any absorption inside an atable."


def _about_unabsorbed(settings: Settings) -> Iterator[str]:
    if kept := settings.get("kept_in_unabsorbed"):
        yield f"Unabsorbed values keep {_listed(kept)}."
    if "cflux" in _COMPONENT.findall(model_expression(settings)):
        yield "cflux is the flux of what it multiplies, in the band of the other fluxes."


def _distances(settings: Settings) -> Iterator[str]:
    if distance := settings["distance"]:
        yield f"The distance is {distance:g} pc."
    elif _redshifts(settings)[1] > 0:
        yield "The cosmology is Planck 2018."


def assumptions_of(settings: Settings) -> list[str]:
    abundances = about_abundances(
        settings,
        has_galactic_column=bool(settings["nh_galactic"]),
        has_abund=searched_range(settings, "abund") is not None,
    )
    fluxes = [*about_tables(settings), *_about_unabsorbed(settings)]
    return [*abundances, *_frames(settings), *fluxes, *_distances(settings)]


def assumptions(result: Findings) -> list[str]:
    """Plain sentences on the abundances, on what is redshifted, and on the distance."""
    return assumptions_of(result.settings)


def intervals_named(kind: str | None) -> str:
    """Name a catalogue's intervals, whose rows each choose their kind if it is "auto"."""
    if kind == "auto":
        return "profile-likelihood intervals, calibrated by simulation where that is needed"
    return f"{kind} intervals"
