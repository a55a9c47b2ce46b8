"""The models and the settings of one source: the batch's, changed by what its row says."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from typing import Any

from faintfit.catalog.per_spectrum import spectrum_units
from faintfit.catalog.sources.source_rows import SourceRow
from faintfit.engines.settings import Settings
from faintfit.flags import Caution, Flag
from faintfit.models.alternatives import has_parameter
from faintfit.models.components.built_in import REDSHIFT
from faintfit.models.flux import contradict
from faintfit.models.model import Model


def _without(named: Mapping[str, Any] | None, names: Collection[str]) -> dict[str, Any]:
    left_out = {name.lower() for name in names}
    return {name: it for name, it in (named or {}).items() if name.lower() not in left_out}


def row_model(model: Model, source: SourceRow, spectra: int) -> Model:
    """A row's value or prior replaces what the batch's options say of that parameter."""
    fix = {name: value for name, value in source.fix if has_parameter(model, name)}
    freed = [name for name, _ in source.priors if has_parameter(model, name)]
    # A source may have fewer spectra than others, or have lost one.
    absent = spectrum_units(model, first=spectra)
    changes: dict[str, Any] = {
        "fix": _without(_without(model.fix, freed) | fix, absent),
        "free": list(_without(dict.fromkeys([*model.free, *freed]), [*fix, *absent])),
        "ranges": _without(model.ranges, [*fix, *absent]),
        "tie": _without(model.tie, absent),
        "constants": model.constants and (spectra > 1 or not source.members),
    }
    own = {"redshift": source.redshift, "nh_galactic": source.nh_galactic}
    changes |= {name: value for name, value in own.items() if value is not None}
    if model.has_redshift and REDSHIFT.name in fix and source.redshift is None:
        changes["redshift"] = fix[REDSHIFT.name]
    return replace(model, **changes)


def row_distance(
    source: SourceRow, for_all: float | None
) -> tuple[float | None, tuple[Caution, ...]]:
    """A row's own distance or redshift wins over the distance that was given for all rows.

    That stays where the redshift agrees with it, since a small redshift is a poor distance.
    """
    if source.distance is not None or for_all is None:
        return source.distance, ()
    redshift = dict(source.fix).get(REDSHIFT.name, source.redshift or 0.0)
    if REDSHIFT.name in dict(source.priors):
        cause = "This row has a prior on its redshift, which overrules"
    elif contradict(for_all, redshift):
        cause = f"This row's redshift, {redshift:g}, contradicts"
    else:
        return for_all, ()
    text = f"{cause} --distance {for_all:g}. The luminosity uses the redshift."
    return None, (Caution(Flag.DISTANCE_MISMATCH, text),)


def row_settings(
    shared: Settings,
    models: Sequence[Model],
    source: SourceRow,
    distance: float | None,
    spectra: int,
) -> Settings:
    own = [name for name, _ in (*source.fix, *source.priors)]
    priors = _without(shared.priors, own) | dict(source.priors)
    absent = [name for it in models if source.members for name in spectrum_units(it, first=spectra)]
    return replace(
        shared,
        distance=distance,
        priors=_without(priors, absent) or None,
        assume=_without(shared.assume, [*own, *absent]) or None,
        nh_prior=None if "nH" in own else shared.nh_prior,
        threads=1,
    )
