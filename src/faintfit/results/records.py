"""The parts of a result. result.schema.json describes each key.

A key that has a default here was added after the first release, so a stored result may lack it.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field, fields
from typing import Any

from faintfit.results.frozen import Record, freeze

Json = Mapping[str, Any]
Numbers = tuple[float, ...]
Interval = tuple[float, float]
FROM_COUNTS = "counts"  # the kind of an interval that needs no fit
SCATTER = "scatter"  # the kind that allows for the differences between the sources of a stack


@dataclass(frozen=True)
class Estimate:
    """A fitted quantity. Its `value` is None if the source, or the term it shapes, has no counts.

    `intervals` gives the outer ends of each kind of interval, and `pieces` the stretches of those
    that come in several. An end that equals an end of `range` is no limit: the data allow all
    that was searched on that side. `at_bound` is "lower" or "upper" if the value is on one.
    """

    value: float | None
    unit: str
    intervals: Mapping[str, Interval] = field(default_factory=dict)
    pieces: Mapping[str, tuple[Interval, ...]] = field(default_factory=dict)
    range: Interval | None = None
    fixed: bool = False
    at_bound: str | None = None

    def __post_init__(self) -> None:
        for each in fields(self):
            object.__setattr__(self, each.name, freeze(getattr(self, each.name)))


class Brightness(Record):
    """A source's fluxes and luminosity, as one spectrum of a fit with constants has them."""

    name: str
    flux: Estimate
    unabsorbed_flux: Estimate
    luminosity: Estimate | None


class FittedTerm(Brightness):
    parameters: tuple[str, ...]
    n_src: Estimate
    norm: Estimate
    two_delta_L_without: float | None
    peak_flux: Estimate | None = None  # with `fluence`, of a term that has a light curve
    fluence: Estimate | None = None


class Statistic(Record):
    name: str
    value: float
    bins: int | None
    log_likelihood: float | None
    cstat: float | None = None
    wstat: float | None = None  # None unless every spectrum has a background region
    degrees_of_freedom: int | None = None  # of those two


class Significance(Record):
    sigma: float
    p_value: float


class SpectralSignificance(Significance):
    is_limit: bool  # the source is at least this significant


class UpperLimits(Record):
    level: float
    assumed: Mapping[str, float]
    n_src: float
    norm: float | None
    flux: float
    unabsorbed_flux: float
    luminosity: float | None
    derived: Mapping[str, float] | None = None


class AssumedSpectrum(Record):
    """The net counts, turned into fluxes for a spectrum that was not fitted."""

    assumed: Mapping[str, float]
    signal_to_noise: float
    amounts: Mapping[str, Estimate]


class Goodness(Record):
    p_value: float
    statistic: str
    value: float
    simulations: int


class CheckChances(Record):
    model: float | None
    spectra: float | None
    background: float | None
    band_edges: float | None


class MonteCarloError(Record):
    bias: float
    sigma: float
    logarithmic: bool


class MonteCarloErrors(Record):
    simulations: int
    class_size: int
    errors: Mapping[str, MonteCarloError]


class Convergence(Record):
    converged: bool
    r_hat: float
    effective_samples: float
    likelihood_calls: int


class SampledParameter(Record):
    """What it takes to put another prior in the place of the one that was used."""

    range: Interval
    log_offset: float | None  # the default prior is even in ln(value + this), or else in the value
    prior: str | None  # as it was given, if it was
    at_most: tuple[str, ...]  # other parameters


class Following(Record):
    """A quantity that is (`factor` × `leader`) to this `power`."""

    leader: str
    factor: float
    power: float


class PosteriorSummary(Record):
    priors: Mapping[str, str]
    medians: Mapping[str, float]
    log_evidence: float
    log_evidence_without_source: float | None
    log_evidence_error: float | None = None  # None if it was summed on a grid
    convergence: Convergence | None = None  # likewise
    samples: Mapping[str, Numbers] | None = None  # of equal weight
    parameters: Mapping[str, SampledParameter] | None = None  # the free ones of the shape
    free_counts: tuple[str, ...] = ()  # the samples of counts that had the default prior
    following: Mapping[str, Following] | None = None  # those without samples of their own
    background_noise: float | None = None  # its estimate's variance over that of the counts


class TriedModel(Record):
    model: str
    free_parameters: int
    log_likelihood: float | None
    log_evidence: float | None
    log_evidence_error: float | None
    goodness: float | None
    flags: tuple[str, ...]
    best_fit: Mapping[str, float | None]
    priors: Mapping[str, str]
    settings: Json


class NestedTest(Record):
    simpler: str
    larger: str
    two_delta_L: float
    p_value: float
    simulations: int


class Change(Record):
    """The test of a parameter that differs between spectra against one common value."""

    two_delta_L: float
    p_value: float
    simulations: int
    common_value: float | None


class ModelChoice(Record):
    models: tuple[TriedModel, ...]
    nested: tuple[NestedTest, ...]
    spectral_significance: SpectralSignificance | None
    preferred: str | None
    verdict: str


class ConfidenceRegion(Record):
    kind: str
    level: float
    pieces: int
    outlines: tuple[tuple[Numbers, Numbers], ...]
    parameters: tuple[str, str] | None = None  # None: the first two


class Profile(Record):
    parameter: str
    at: Numbers
    two_delta_L: Numbers


class FittedSpectrum(Record):
    name: str
    energy_lo: Numbers
    energy_hi: Numbers
    counts: tuple[int, ...]
    source: Numbers | None
    background: Numbers
    background_scale: float = 0.0
    terms: tuple[Numbers, ...] = ()


class ModelSpectrum(Record):
    """E²F(E) in erg/cm²/s, in bins of equal width in ln E that fill the `band`."""

    band: Interval
    best: Numbers
    terms: tuple[Numbers, ...]  # if there are several
    low: Numbers | None  # with `high`, the interval at each energy
    high: Numbers | None


class ObservationUsed(Record):
    name: str
    telescope: str
    instrument: str
    exposure: float
    band: Interval
    channels: int
    counts: int
    background_counts: float
    kappa_range: Interval | None
    origin: Json
    predicted_counts: float | None = None
    background_bins: int | None = None  # if the background was fitted
    background_scale_factor: float = 1.0
    position: tuple[float, float] | None = None


class StackedSource(Record):
    """One source of a stack. Its `weight` is its share of their exposure times effective area."""

    name: str
    counts: int
    background_counts: float
    weight: float
    redshift: float
    nh_galactic: float


class LeftOut(Record):
    """A source that could not be stacked."""

    name: str
    reason: str


class Stack(Record):
    """The sources whose mean spectrum a result describes."""

    sources: tuple[StackedSource, ...]
    spectra: int
    effective_sources: float | None
    flux_trend: float | None  # the flux goes as 1 + z to this power
    stretches: Mapping[str, float]  # by which the scatter raises each standard error
    left_out: tuple[LeftOut, ...]
    flagged: Mapping[str, tuple[str, ...]]  # the names of the sources that have each flag


class Peak(Record):
    """The brightest block. `ratio` is its net rate over the mean, if that is above 0."""

    start: float
    stop: float
    counts: int
    net_rate: float
    ratio: float | None


class Variability(Record):
    """The check of whether the source is steady, and of any light curve that was fitted."""

    p_value: float
    n_blocks: int
    peak: Peak | None
    possible_cause: str | None  # in the instrument
    model_p_value: float | None


class TimeBlock(Record):
    """A stretch of mission time that was fitted as one spectrum."""

    start: float
    stop: float
    counts: int
    background_counts: float
    exposure: float


class Transient(TimeBlock):
    """A burst of a source that the total counts do not show."""

    significance: Significance  # which allows for the search
    whole_significance: Significance
    flux: Estimate | None  # with `fluence`, if the burst was fitted alone
    fluence: Estimate | None


class BinnedLightCurve(Record):
    """One event list's counts in bins. Times are seconds from the mission time `time_zero`."""

    name: str
    time_zero: float
    start: Numbers
    stop: Numbers
    exposure: Numbers
    counts: tuple[int, ...]
    background: Numbers
    background_scale: Numbers
    flux_per_rate: Numbers
    curve: str  # what gives the source's rate: "model", "blocks" or "mean"
    curve_start: Numbers
    curve_stop: Numbers
    curve_rate: Numbers
    curve_background: Numbers
    photon_times: Numbers
    photon_energies: Numbers


class SourceImage(Record):
    """Where a source lies, and how its light compares with the PSF. Errors are in arcseconds."""

    x: float
    y: float
    ra: float
    dec: float
    position_error: float | None  # 1σ along each axis; None if it was held where it was listed
    profile_p_value: float
    size_ratio: float | None
    axis_ratio: float
    neighbours: int  # within four half-light radii


class Picture(Record):
    """An event list's counts in square bins, in rows from the lowest Y. Lengths are its pixels."""

    name: str
    x: float  # with `y`, the lower left corner
    y: float
    step: float
    counts: tuple[tuple[int, ...], ...]
    model: tuple[Numbers, ...] | None
    regions: tuple[tuple[Numbers, Numbers], ...]  # each outline's x and y
    backgrounds: tuple[tuple[Numbers, Numbers], ...]
    sources: tuple[tuple[float, float], ...]  # all that the model has


class Inputs(Record):
    observations: tuple[ObservationUsed, ...]
