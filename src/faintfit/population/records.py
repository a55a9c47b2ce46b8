"""The parts of population.json. docs/population.md describes the two forms."""

from collections.abc import Mapping
from dataclasses import dataclass

from faintfit.models.priors.population_axis import PopulationAxis
from faintfit.results.frozen import Record
from faintfit.results.records import Interval, Json, Numbers


class CredibleValue(Record):
    """A posterior's median, and its equal-tailed interval."""

    value: float
    interval: Interval


class Spread(Record):
    """A parameter's distribution: `mean` and `width` in its coordinate, the rest in its unit."""

    mean: CredibleValue
    width: CredibleValue
    percentile_16: CredibleValue
    median: CredibleValue
    percentile_84: CredibleValue


class Correlation(CredibleValue):
    parameters: tuple[str, str]


class ShareAbove(CredibleValue):
    parameter: str
    threshold: float


class Group(Record):
    share: CredibleValue
    parameters: Mapping[str, Spread]
    correlations: tuple[Correlation, ...]


class Form(Record):
    """A population in one form. Only `rare_share` and `above` count the rare sources."""

    parameters: Mapping[str, Spread]
    correlations: tuple[Correlation, ...]
    rare_share: CredibleValue
    above: tuple[ShareAbove, ...]
    effective_draws: int


class FlexibleForm(Form):
    chance_of_groups: Numbers  # of one, two and three
    groups: tuple[Group, ...]


class Band(Record):
    value: Numbers
    low: Numbers
    high: Numbers


class Histogram(Record):
    """Shares of the sources between `edges`, which are even in the parameter's coordinate."""

    edges: Numbers
    best_fits: Numbers
    gaussian: Band
    flexible: Band


class JointHistogram(Record):
    """The flexible form between the edges of two histograms, and some of the best fits."""

    parameters: tuple[str, str]
    shares: tuple[Numbers, ...]
    best_fits: tuple[Numbers, ...]


class Members(Record):
    """The numbers of a class's rows: in all, those that took part, the faint and the outliers."""

    rows: int
    took_part: int
    marginal: int  # of those that took part
    undetected: int  # likewise
    outliers: int


class SavedPrior(Record):
    """A density in the coordinates: `even`, plus Gaussians that are not cut to the ranges."""

    even: float
    weights: Numbers
    means: tuple[Numbers, ...]
    covariances: tuple[tuple[Numbers, ...], ...]


class SourceClass(Record):
    """The population of all sources, or of those with one value in the column `by`."""

    name: str
    members: Members
    gaussian: Form
    flexible: FlexibleForm
    histograms: Mapping[str, Histogram]
    joint: JointHistogram | None
    prior: SavedPrior


class Coordinate(Record):
    text: str
    unit: str
    range: Interval
    log_offset: float | None


@dataclass(frozen=True, repr=False)
class PopulationFindings:
    faintfit: str  # its version
    model: str
    batch: Json  # its `folder`, `settings` and `copied_columns`
    by: str | None
    level: float
    seed: int
    selection: str
    coordinates: Mapping[str, Coordinate]
    classes: tuple[SourceClass, ...]
    warnings: tuple[str, ...]
    warning_codes: tuple[str, ...]

    @property
    def axes(self) -> list[PopulationAxis]:
        found = self.coordinates.items()
        return [PopulationAxis(name, it.unit, it.range, it.log_offset) for name, it in found]
