"""A source's observations. Of several spectra, those that cannot be used are left out."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

from faintfit.catalog.per_spectrum import LISTED_AS
from faintfit.catalog.sources.event_sources import with_response
from faintfit.catalog.sources.grouping import SEPARATOR
from faintfit.catalog.sources.source_rows import SourceRow
from faintfit.data.observation import Observation
from faintfit.data.reading import ResponseCache, read_spectrum
from faintfit.data.repeats import RepeatGuard
from faintfit.data.selection import select
from faintfit.errors import InputError
from faintfit.flags import Caution, Flag, code_of
from faintfit.formats.missions import mismatch
from faintfit.formats.positions import separation

# Arcseconds. Positions of one source differ by far less, even between missions.
_FURTHEST = 120.0
Band = tuple[float, float] | None


def _read_one(row: SourceRow, reading: Mapping[str, Any], responses: ResponseCache) -> Observation:
    if row.problem:
        raise InputError(row.problem)
    if row.extracted is not None:
        return with_response(row, responses, reading.get("allow_mismatch", False))
    own = {name: file for name in ("bkg", "rmf", "arf") if (file := getattr(row, name))}
    observation = read_spectrum(row.spectrum, responses=responses, **{**reading, **own})
    return replace(observation, position=row.position or observation.position)


def _check_member(observation: Observation, repeats: RepeatGuard, band: Band) -> None:
    if Flag.BACKGROUND_AS_SOURCE in map(code_of, observation.warnings):
        raise InputError(f"{observation.name}: is marked as a background. List only sources.")
    select(replace(observation, background=None), band)
    repeats.admit(observation)


def _check_places(observations: Sequence[Observation], allowed: bool) -> list[Caution]:
    """Source numbers start again in each observation, and would join unrelated sources."""
    placed = [(each.name, each.position) for each in observations if each.position]
    for name, position in placed[1:]:
        if (apart := separation(placed[0][1], position)) > _FURTHEST:
            cause = f"{name}: lies {apart / 60:.1f}′ from {placed[0][0]}, so it is another source"
            return [mismatch(cause, "Group by more, as in --group-by OBS_ID,SRCNUM", allowed)]
    return []


def read_source(
    source: SourceRow, reading: Mapping[str, Any], band: Band, responses: ResponseCache
) -> list[Observation]:
    """Read a source's observations. `reading` holds the options for rows that give none."""
    if not source.members:
        return [replace(_read_one(source, reading, responses), name=source.name)]
    kept: list[Observation] = []
    faults: list[str] = []
    repeats = RepeatGuard()
    for number, member in enumerate(source.members, 1):
        try:
            observation = _read_one(member, reading, responses)
            _check_member(observation, repeats, band)
            if faults:
                observation = replace(observation, inputs={**observation.inputs, LISTED_AS: number})
            kept.append(observation)
        except InputError as error:
            faults.append(error.with_flags)
    if not kept:
        raise InputError(SEPARATOR.join(dict.fromkeys(faults)))
    notes = _check_places(kept, reading.get("allow_mismatch", False))
    for cause in faults:
        text = f"A spectrum was left out of the fit. {cause}"
        notes.append(Caution(Flag.SPECTRUM_DROPPED, text))
    first = replace(kept[0], position=source.position or kept[0].position)
    return [replace(first, warnings=(*notes, *first.warnings)), *kept[1:]]
