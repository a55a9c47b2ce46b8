"""The models and the settings of one source: the batch's, changed by what its row says."""

import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

from faintfit.catalog.per_spectrum import constant_units, differing_names, renumbered
from faintfit.catalog.sources.source_rows import SourceRow
from faintfit.data.galactic import look_up_column
from faintfit.data.observation import Observation
from faintfit.engines.settings import Settings
from faintfit.errors import InputError
from faintfit.flags import Caution, Flag
from faintfit.models.alternatives import has_parameter
from faintfit.models.components.parameters import REDSHIFT
from faintfit.models.flux import contradict
from faintfit.models.galactic_map import means_auto
from faintfit.models.model import Model
from faintfit.models.own_values import ALL_NORMS


def _without(
    named: Mapping[str, Any] | None, names: Collection[str], differing: Collection[str] = ()
) -> dict[str, Any]:
    """Leave out these names and, of any that is `differing`, each spectrum's own value too."""
    words = [re.escape(name) + r"(_\d+)?" * (name in differing) for name in names]
    left_out = re.compile("|".join(words), re.IGNORECASE)
    return {name: it for name, it in (named or {}).items() if not left_out.fullmatch(name)}


def row_model(model: Model, source: SourceRow, spectra: int) -> Model:
    """A row's value or prior replaces what the batch's options say of that parameter."""
    fix = {name: value for name, value in source.fix if has_parameter(model, name)}
    freed = [name for name, _ in source.priors if has_parameter(model, name)]
    # A source may have fewer spectra than others, or have lost one.
    absent, differing = constant_units(model, first=spectra), differing_names(model)
    # What a row holds is the same in all its spectra, though their norms still differ.
    vary = [name for name in model.vary if name not in fix] or [ALL_NORMS] * bool(model.vary)
    changes: dict[str, Any] = {
        "fix": _without(_without(model.fix, [*freed, *fix], differing) | fix, absent),
        "free": list(_without(dict.fromkeys([*model.free, *freed]), [*fix, *absent], differing)),
        "ranges": _without(model.ranges, [*fix, *absent], differing),
        "tie": _without(model.tie, [*absent, *(it for it in model.vary if it in fix)], differing),
        "vary": vary,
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


def with_galactic_column(
    source: SourceRow, observations: list[Observation], distance: float | None, auto_for_all: bool
) -> tuple[SourceRow, list[Observation]]:
    """Look up the Galactic column of a row that says `auto`, or that leaves it to the batch's."""
    if not (means_auto(source.nh_galactic) or (auto_for_all and source.nh_galactic is None)):
        return source, observations
    for note in source.notes:
        if note.flag == Flag.POSITION_UNREAD:
            raise InputError(f"{note} --nh-galactic auto needs it.")
    column, observations = look_up_column(observations, distance)
    return replace(source, nh_galactic=column), observations


def row_settings(
    shared: Settings,
    models: Sequence[Model],
    source: SourceRow,
    distance: float | None,
    numbers: Sequence[int],
) -> Settings:
    """Apply a row's values and priors. `numbers` are those under which its spectra were listed."""
    differing, spectra = {name for it in models for name in differing_names(it)}, len(numbers)
    in_fit = partial(renumbered, differing=differing, numbers=numbers)
    own = in_fit(dict((*source.fix, *source.priors)))
    priors = _without(in_fit(shared.priors or {}), own, differing) | in_fit(dict(source.priors))
    absent = [name for it in models if source.members for name in constant_units(it, first=spectra)]
    return replace(
        shared,
        distance=distance,
        priors=_without(priors, absent) or None,
        assume=_without(shared.assume, [*own, *absent]) or None,
        nh_prior=None if "nH" in own else shared.nh_prior,
        threads=1,
    )
