"""Read the sources of a stack one at a time, as a batch would read them."""

import os
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

from faintfit.catalog.running.row_options import row_distance, row_model, with_galactic_column
from faintfit.catalog.running.source_reading import read_source
from faintfit.catalog.sources.source_rows import SourceRow
from faintfit.data.observation import Observation
from faintfit.data.reading import ResponseCache
from faintfit.data.repeats import RepeatGuard
from faintfit.data.selection import Selection, select
from faintfit.errors import InputError
from faintfit.flags import Caution, Flag, code_of
from faintfit.models.flux import contradict
from faintfit.models.model import Model

_RESPONSE_BYTES = 512 * 2**20  # a field's spectra name a dozen canned matrices of up to 50 MB
# Among a thousand spectra of fewer counts than this, two may well be equal by chance.
FEWEST_TELLING_COUNTS = 10


@dataclass(frozen=True, eq=False)
class Member:
    """One source of a stack. Its `selections` have the channels to use, but no background."""

    name: str
    observations: Sequence[Observation]
    selections: Sequence[Selection]
    redshift: float
    nh_galactic: float
    distance: float | None  # parsecs, if one was given
    warnings: tuple[str, ...]


class MemberReader:
    """Turns rows into members, and raises `InputError` for a row that cannot be one."""

    def __init__(
        self,
        models: Sequence[Model],
        band: tuple[float, float] | None,
        distance: float | None,
        looks_up_column: bool,
        reading: Mapping[str, Any],
    ) -> None:
        self._models, self._band, self._distance = models, band, distance
        self._looks_up_column, self._reading = looks_up_column, reading
        self._responses = ResponseCache(_RESPONSE_BYTES)
        self._repeats = RepeatGuard(FEWEST_TELLING_COUNTS)
        self._files: set[str] = set()

    def _admit(self, observation: Observation, was_read: bool) -> None:
        if Flag.BACKGROUND_AS_SOURCE in map(code_of, observation.warnings):
            raise InputError(f"{observation.name}: is marked as a background. List only sources.")
        if was_read and (name := observation.inputs.get("spectrum")):
            if (file := os.path.realpath(str(name))) in self._files:
                raise InputError(f"{name}: would be counted twice. List each spectrum once.")
            self._files.add(file)
        self._repeats.admit(observation)

    def member(self, row: SourceRow, given: Observation | None = None) -> Member:
        """Read a row's files, unless its observation is `given`."""
        if row.problem:
            raise InputError(row.problem)
        observations = (
            [given] if given else read_source(row, self._reading, self._band, self._responses)
        )
        distance, overruled = row_distance(row, self._distance)
        row, observations = with_galactic_column(row, observations, distance, self._looks_up_column)
        selections = [select(replace(it, background=None), self._band) for it in observations]
        models = [row_model(each, row, 1) for each in self._models]
        for model in models:
            model.check_band((0.0, max(each.energy_hi[-1] for each in selections)))
        for observation in observations:
            self._admit(observation, was_read=given is None)
        own = models[0]
        warnings = (*row.notes, *overruled, *_doubts(row.name, own.redshift, distance))
        for observation, selection in zip(observations, selections, strict=True):
            warnings += (*observation.warnings, *selection.warnings)  # type: ignore[arg-type]
        return Member(
            row.name, observations, selections, own.redshift, own.nh_galactic, distance, warnings
        )


def _doubts(name: str, redshift: float, distance: float | None) -> Iterator[Caution]:
    if distance is not None and contradict(distance, redshift):
        yield Caution(
            Flag.DISTANCE_MISMATCH,
            f"{name}: its distance, {distance:.4g} pc, contradicts its redshift {redshift:g}. The "
            "luminosity uses the distance; leave that out to use the redshift.",
        )
