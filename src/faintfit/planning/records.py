"""What a plan found. docs/planning.md describes each key."""

from dataclasses import dataclass

from faintfit.results.frozen import Record
from faintfit.results.records import Interval, Json, Numbers


class PlannedGoal(Record):
    """`measure` names what a trial gives, and `threshold` is the value that reaches the goal."""

    wording: str
    measure: str
    threshold: float | None


class TriedExposure(Record):
    """The trials at one exposure. `quantiles` has each goal's measure at 16, 50 and 84%."""

    exposure: float
    trials: int
    successes: int
    quantiles: tuple[tuple[float | None, ...], ...]  # None where a fit gives only a limit

    @property
    def share(self) -> float:
        return self.successes / self.trials

    @property
    def share_error(self) -> float:
        """The standard error of the share, which stays above 0 if all trials came out alike."""
        padded = (self.successes + 1) / (self.trials + 2)
        return float((padded * (1 - padded) / self.trials) ** 0.5)


class FittedChances(Record):
    """The curve that was fitted to all trials, with its standard errors."""

    exposures: Numbers
    chances: Numbers
    errors: Numbers


@dataclass(frozen=True, repr=False)
class PlanFindings:
    """The attributes are the keys of the JSON. Exposures are in seconds."""

    exposure: float | None  # None if none up to `longest` would do
    exposure_interval: Interval | None  # from the finite number of trials, at 68%
    chance: float  # at `exposure`, or else at `longest`
    chance_error: float
    wanted_chance: float
    longest: float
    source_rate: float  # counts a second in the band
    background_rate: float
    goals: tuple[PlannedGoal, ...]
    given: TriedExposure | None  # the exposure that the user named
    tried: tuple[TriedExposure, ...]
    curve: FittedChances
    instrument: str
    simulated: Json
    settings: Json
    warnings: tuple[str, ...]
    warning_codes: tuple[str, ...]
    versions: Json
