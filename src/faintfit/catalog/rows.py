"""The columns of the table of results, and how a result fills them."""

from typing import Any

from faintfit.catalog.tables import Column, Row
from faintfit.models.alternatives import NO_SOURCE
from faintfit.models.model import Model
from faintfit.units import COLUMN

POSITION = ("x", "y", "ra", "dec")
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


def result_columns(model: Model, from_events: bool, tried: int | None = None) -> list[Column]:
    units = fitted_units(model)
    position = zip(POSITION, ("pixel", "pixel", "deg", "deg"), strict=True) if from_events else ()
    return [
        *(Column(name, "text") for name in ("name", "status", "message")),
        *(Column(name, unit=unit) for name, unit in position),
        Column("counts", "integer", "count"),
        Column("background_counts", unit="count"),
        Column("significance"),
        *(Column(name + end, unit=units[name]) for name in units for end in ("", "_lo", "_hi")),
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


def summarise(result: dict[str, Any]) -> Row:
    """A result's cells, from its JSON. The intervals are of the kind that `fit` prints."""
    settings, parameters = result["settings"], result["parameters"]
    row = {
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
    estimates = parameters | {name: result[name] for name in _FLUXES}
    for number, term in enumerate(result["terms"] if len(result["terms"]) > 1 else (), 1):
        estimates |= {f"{name}{number}": term[name] for name in _LIMITED}
    for name, estimate in estimates.items():
        if estimate is not None:
            held = [estimate["value"] if estimate["fixed"] else None] * 2
            row[name] = estimate["value"]
            row[f"{name}_lo"], row[f"{name}_hi"] = estimate["intervals"].get(
                result["interval_kind"], held
            )
    for name in _LIMITED:
        row[f"{name}_limit"] = (result["upper_limits"] or {}).get(name)
    return row
