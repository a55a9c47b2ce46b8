"""The columns of the table of results, and how a result fills them."""

import math
from typing import Any

from faintfit.catalog.sources.source_rows import SourceRows
from faintfit.catalog.tables import Column, Row
from faintfit.engines.settings import Settings
from faintfit.inference.photometry import photometry_units
from faintfit.models.alternatives import NO_SOURCE, has_parameter
from faintfit.models.derived import derived_units
from faintfit.models.model import Model
from faintfit.results.records import FROM_COUNTS
from faintfit.units import COLUMN

# No column, but a cell for the report: which intervals are open, and at which end.
OPEN_ENDS = "open_ends"
_ENDS = ("", "_lo", "_hi")
_FLUXES = ("flux", "unabsorbed_flux", "luminosity")
_LIMITED = ("n_src", *_FLUXES)
_OF_EACH_MODEL = ("log_likelihood", "log_evidence", "goodness", "p_needed")
_COLUMN_UNIT = "10**22 cm-2"
_UNITS = dict(zip(_LIMITED, ("count", "erg s-1 cm-2", "erg s-1 cm-2", "erg s-1"), strict=True))


def fitted_units(model: Model) -> dict[str, str]:
    """Of every quantity that has an interval, in the order of the columns."""
    own = {name: _COLUMN_UNIT if unit == COLUMN else unit for name, unit in model.units.items()}
    norms = {name: own.pop(name) for name in model.parameters.norms}
    of_terms = {name + term.number: _UNITS[name] for term in model.terms for name in _LIMITED}
    return own | {"n_src": _UNITS["n_src"]} | norms | _UNITS | of_terms


def _choice_columns(tried: int | None) -> list[Column]:
    """Models are numbered as they were given, from --model."""
    if tried is None:
        return []
    names = [f"{name}_model{number}" for number in range(1, tried + 2) for name in _OF_EACH_MODEL]
    return [
        *(Column(name, "text") for name in ("preferred_model", "verdict")),
        *map(Column, ("spectral_significance", *names)),
    ]


def _choice_cells(choice: dict[str, Any]) -> Row:
    row = {
        "preferred_model": choice["preferred"] or "",
        "verdict": choice["verdict"],
        "spectral_significance": (choice["spectral_significance"] or {}).get("sigma"),
    }
    models = [each for each in choice["models"] if each["model"] != NO_SOURCE]
    for number, model in enumerate(models, 1):
        tests = [each["p_value"] for each in choice["nested"] if each["larger"] == model["model"]]
        cells = model | {"p_needed": max(tests, default=None)}
        row |= {f"{name}_model{number}": cells[name] for name in _OF_EACH_MODEL}
    return row


def _with_ends(units: dict[str, str], prefix: str = "") -> list[Column]:
    return [Column(prefix + name + end, unit=units[name]) for name in units for end in _ENDS]


def fit_columns(model: Model, from_events: bool, tried: int | None = None) -> list[Column]:
    """Those that come first, and keep their places."""
    units = fitted_units(model)
    position = (
        zip(("x", "y", "ra", "dec"), ("pixel", "pixel", "deg", "deg"), strict=True)
        if from_events
        else ()
    )
    return [
        *(Column(name, "text") for name in ("name", "status", "message")),
        *(Column(name, unit=unit) for name, unit in position),
        Column("counts", "integer", "count"),
        Column("background_counts", unit="count"),
        Column("significance"),
        *_with_ends(units),
        *(Column(f"{name}_limit", unit=units[name]) for name in _LIMITED),
        Column("p_value"),
        Column("distance", unit="pc"),
        *([] if model.redshift_is_free else [Column("redshift")]),  # a free one is in `units`
        Column("nh_galactic", unit=_COLUMN_UNIT),
        *(Column(name, "text") for name in ("at_bound", "warnings", "spectrum", "result")),
        Column("flags", "text"),
        Column("check_p_value"),
        *_choice_columns(tried),
    ]


def _units_in_any_row(model: Model, sources: SourceRows, spectra: int) -> dict[str, str]:
    """With the parameters that only some rows vary or set, and the constants of joint fits."""
    named = [name for name in (*sources.fixed, *sources.with_priors) if has_parameter(model, name)]
    parameters = model.parameters_for(max(spectra, 1, *model.spectra_named())).all
    more = [name for name in parameters if name in named or name not in model.parameters.all]
    return fitted_units(model) | {name: parameters[name].unit for name in more}


def result_columns(
    model: Model, settings: Settings, sources: SourceRows, tried: int | None, spectra: int = 1
) -> list[Column]:
    """`spectra` is the most that any source has."""
    fitted = _units_in_any_row(model, sources, spectra)
    units = derived_units(model, settings.also_bands, settings.rest_bands)
    derived = {name: _UNITS["flux"] if "flux" in name else it for name, it in units.items()}
    medians = fitted | derived if settings.errors == "posterior" else {}
    listed = [
        *fit_columns(model, sources.from_events, tried),
        *_with_ends(fitted),
        *(Column(name, unit="deg") for name in ("ra", "dec")),
        Column("n_spectra", "integer"),
        Column("instruments", "text"),
        Column("exposure", unit="s"),
        *_with_ends(photometry_units(settings)),
        *map(Column, ("cstat", "wstat")),
        Column("dof", "integer"),
        *(
            Column(name + end, unit=unit)
            for name, unit in derived.items()
            for end in (*_ENDS, "_limit")
        ),
        *(Column(f"{name}_median", unit=unit) for name, unit in medians.items()),
        Column("flux_basis", "text"),
        *_with_ends({name: _UNITS[name] for name in _FLUXES} | derived, "quoted_"),
    ]
    first: dict[str, Column] = {}  # a user's parameter may have taken one of the later names
    for column in listed:
        first.setdefault(column.name.lower(), column)
    return list(first.values())


def _cells(estimates: dict[str, Any], kind: str | None, prefix: str = "") -> Row:
    row: Row = {}
    for name, estimate in estimates.items():
        if estimate is not None:
            held = [estimate["value"] if estimate["fixed"] else None] * 2
            values = estimate["value"], *estimate["intervals"].get(kind, held)
            row |= {prefix + name + end: it for end, it in zip(_ENDS, values, strict=True)}
    return row


def _open_ends(estimates: dict[str, Any], kind: str | None) -> dict[str, str]:
    """The intervals that end where the search did: at the "low" end, the "high" one, or "both".

    A source's ranges may differ from the batch's. An amount, such as a flux, is searched from 0.
    """
    found = {}
    for name, estimate in estimates.items():
        if estimate is None or estimate["fixed"] or kind not in estimate["intervals"]:
            continue
        low, high = estimate["intervals"][kind]
        least, most = estimate["range"] or (0.0, math.inf)
        if low == least or high == most:
            found[name] = "high" if low != least else "low" if high != most else "both"
    return found


def _quoted_cells(result: dict[str, Any], limits: dict[str, Any]) -> Row:
    """The fluxes of the `flux_basis`. A limit stands alone, as an upper end."""
    estimates = {name: result[name] for name in _FLUXES} | result["derived"]
    if result["flux_basis"] == "limit":
        return {f"quoted_{name}_hi": limits.get(name) for name in estimates}
    if result["flux_basis"] == "assumed":
        return _cells(result["assumed_spectrum"]["amounts"], FROM_COUNTS, "quoted_")
    medians = result["posterior"]["medians"] if result["interval_kind"] == "posterior" else {}
    centres = {f"quoted_{name}": medians[name] for name in estimates if name in medians}
    return _cells(estimates, result["interval_kind"], "quoted_") | centres


def _about_the_data(result: dict[str, Any]) -> Row:
    observations, statistic = result["inputs"]["observations"], result["statistic"] or {}
    position = next(filter(None, (each["position"] for each in observations)), (None, None))
    return {
        "ra": position[0],
        "dec": position[1],
        "n_spectra": len(observations),
        "instruments": ",".join(each["instrument"] or each["telescope"] for each in observations),
        "exposure": result["exposure"],
        **_cells(result["photometry"], FROM_COUNTS),
        "cstat": statistic.get("cstat"),
        "wstat": statistic.get("wstat"),
        "dof": statistic.get("degrees_of_freedom"),
    }


def summarise(result: dict[str, Any]) -> Row:
    """A result's cells, from its JSON. The intervals are of the kind that `fit` prints."""
    settings, parameters = result["settings"], result["parameters"]
    row = {
        **_about_the_data(result),
        "flux_basis": result["flux_basis"],
        "status": "ok" if result["detected"] else "undetected",
        "message": "" if result["detected"] else "No more counts than the background explains.",
        "counts": result["counts"],
        "background_counts": result["background_counts"],
        "significance": (result["significance"] or {}).get("sigma"),
        "p_value": (result["goodness"] or {}).get("p_value"),
        "distance": settings["distance"] and float(settings["distance"]),
        "redshift": settings["redshift"],
        "nh_galactic": settings["nh_galactic"],
        "at_bound": ", ".join(
            f"{name} {each['at_bound']}" for name, each in parameters.items() if each["at_bound"]
        ),
        "warnings": " | ".join(result["warnings"]),
        "flags": ",".join(result["flags"]),
        "check_p_value": result["checks"]["model"],
        # No column: the totals look here for what every row shares.
        "coded_warnings": list(zip(result["warning_codes"], result["warnings"], strict=True)),
    }
    if choice := result.get("model_choice"):
        row |= _choice_cells(choice)
    estimates = result["derived"] | parameters | {name: result[name] for name in _FLUXES}
    for number, term in enumerate(result["terms"] if len(result["terms"]) > 1 else (), 1):
        estimates |= {f"{name}{number}": term[name] for name in _LIMITED}
    limits = result["upper_limits"] or {}
    limits = {name: limits.get(name) for name in _LIMITED} | limits.get("derived", {})
    row |= {f"{name}_limit": limit for name, limit in limits.items()}
    if result["interval_kind"] == "posterior":
        row |= {f"{name}_median": it for name, it in result["posterior"]["medians"].items()}
    kind = result["interval_kind"]
    open_ends = _open_ends(result["photometry"], FROM_COUNTS) | _open_ends(estimates, kind)
    row[OPEN_ENDS] = open_ends or None
    return row | _quoted_cells(result, limits) | _cells(estimates, kind)
