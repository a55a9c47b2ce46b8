"""The kinds of prior, each a distribution that knows nothing of a parameter's range."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass, field, fields
from functools import cached_property

import numpy as np

from faintfit.arrays import Floats
from faintfit.errors import InputError
from faintfit.models.interpolation import located
from faintfit.models.parameter import Range, within


def _log(values: Floats) -> Floats:
    """The logarithm, which is -inf at 0 and below, without a warning."""
    with np.errstate(divide="ignore"):
        return np.log(np.maximum(values, 0.0))


@dataclass(frozen=True)
class Prior(ABC):
    """A normalised distribution. `str(prior)` parses back to it."""

    kind: str = field(init=False, repr=False)  # a field, as digests see no class names

    @property
    @abstractmethod
    def support(self) -> Range:
        """The range outside which the density is 0."""

    @abstractmethod
    def log_density(self, values: Floats) -> Floats:
        """The log of the density per unit of the value, for values within the support."""

    @abstractmethod
    def log_masses(self, edges: Floats) -> Floats:
        """The log of the probability between rising values within the support."""

    @abstractmethod
    def quantile(self, shares: Floats, ends: Range) -> Floats:
        """The quantiles of the part between `ends`, which lie within the support."""

    @abstractmethod
    def in_words(self, name: str) -> str:
        """Describe the prior of the parameter `name`, in words that its range can follow."""

    def _set_numbers(self, *names: str) -> None:
        """Store these fields as plain floats, so that 2 and 2.0 have one digest."""
        object.__setattr__(self, "kind", self.kind)
        for name in names:
            number = within(getattr(self, name), (-math.inf, math.inf), f"{name} of {self.kind}")
            object.__setattr__(self, name, number)

    def _require(self, condition: bool, remedy: str) -> None:
        if not condition:
            raise InputError(f"{self} is no distribution. Give {remedy}.")

    def __str__(self) -> str:
        numbers = (getattr(self, each.name) for each in fields(self) if each.repr)
        return f"{self.kind}({','.join(repr(each).removesuffix('.0') for each in numbers)})"


class _Gaussian(Prior):
    """A standard normal distribution in some rising function of the value."""

    @abstractmethod
    def _standardised(self, values: Floats) -> Floats: ...

    @abstractmethod
    def _values(self, z: Floats) -> Floats: ...

    def _log_bell(self, values: Floats, sigma: float) -> Floats:
        with np.errstate(over="ignore"):  # a norm's range ends at 1e250
            return -0.5 * self._standardised(values) ** 2 - math.log(sigma * math.sqrt(2 * math.pi))

    def log_masses(self, edges: Floats) -> Floats:
        from scipy.special import log_ndtr

        # Mirrored into the lower tail, where differences keep their precision.
        with np.errstate(over="ignore"):
            z = np.clip(self._standardised(edges), -1e100, 1e100)
        mirrored = z[:-1] > 0
        outer = log_ndtr(np.where(mirrored, -z[1:], z[:-1]))
        inner = log_ndtr(np.where(mirrored, -z[:-1], z[1:]))
        return np.asarray(inner + _log(-np.expm1(outer - inner)))

    def quantile(self, shares: Floats, ends: Range) -> Floats:
        from scipy.special import log_ndtr, ndtri_exp

        # In logarithms and from the nearer side, as the ends may lie far out in one tail.
        mass = self.log_masses(np.array(ends))[0]
        with np.errstate(over="ignore"):
            low, high = self._standardised(np.array(ends))
            below = np.logaddexp(log_ndtr(low), _log(shares) + mass)
            above = np.logaddexp(log_ndtr(-high), _log(1 - shares) + mass)
            z = np.where(below < above, 1, -1) * ndtri_exp(np.minimum(below, above))
            return self._values(z)


@dataclass(frozen=True)
class Normal(_Gaussian):
    kind: str = field(default="normal", init=False, repr=False)
    mean: float
    sigma: float

    def __post_init__(self) -> None:
        self._set_numbers("mean", "sigma")
        self._require(self.sigma > 0, "a sigma above 0, or hold the parameter with --fix")

    def in_words(self, name: str) -> str:
        return f"Gaussian, {self.mean:g} ± {self.sigma:g},"

    @property
    def support(self) -> Range:
        return -math.inf, math.inf

    def _standardised(self, values: Floats) -> Floats:
        return (values - self.mean) / self.sigma

    def _values(self, z: Floats) -> Floats:
        return self.mean + self.sigma * z

    def log_density(self, values: Floats) -> Floats:
        return self._log_bell(values, self.sigma)


@dataclass(frozen=True)
class LogNormal(_Gaussian):
    """A log-normal prior. `median` is in the parameter's unit, `sigma` in the natural logarithm."""

    kind: str = field(default="lognormal", init=False, repr=False)
    median: float
    sigma: float

    def __post_init__(self) -> None:
        self._set_numbers("median", "sigma")
        self._require(self.median > 0, "the median itself, above 0, and not its logarithm")
        self._require(self.sigma > 0, "a sigma above 0, or hold the parameter with --fix")

    def in_words(self, name: str) -> str:
        return f"log-normal, with median {self.median:g} and sigma {self.sigma:g} in ln({name}),"

    @property
    def support(self) -> Range:
        return 0.0, math.inf

    def _standardised(self, values: Floats) -> Floats:
        return (_log(values) - math.log(self.median)) / self.sigma

    def _values(self, z: Floats) -> Floats:
        return self.median * np.exp(self.sigma * z)

    def log_density(self, values: Floats) -> Floats:
        return self._log_bell(values, self.sigma) - np.log(np.where(values > 0, values, 1.0))


@dataclass(frozen=True)
class Uniform(Prior):
    kind: str = field(default="uniform", init=False, repr=False)
    low: float
    high: float

    def __post_init__(self) -> None:
        self._set_numbers("low", "high")
        self._require(0 < self.high - self.low < math.inf, "two different ends, the lower first")

    def in_words(self, name: str) -> str:
        return "uniform"

    @property
    def support(self) -> Range:
        return self.low, self.high

    def log_density(self, values: Floats) -> Floats:
        return np.full(values.shape, -math.log(self.high - self.low))

    def log_masses(self, edges: Floats) -> Floats:
        return _log(np.diff(edges)) - math.log(self.high - self.low)

    def quantile(self, shares: Floats, ends: Range) -> Floats:
        return ends[0] + shares * (ends[1] - ends[0])


@dataclass(frozen=True)
class LogUniform(Prior):
    """A prior uniform in ln(value + `offset`). Only defaults have an offset, which has no text."""

    kind: str = field(default="loguniform", init=False, repr=False)
    low: float
    high: float
    offset: float = field(default=0.0, kw_only=True, repr=False)

    def __post_init__(self) -> None:
        self._set_numbers("low", "high", "offset")
        self._require(self.low + self.offset > 0, "the ends themselves, above 0, not logarithms")
        self._require(
            self.low < self.high and self._width > 0, "two different ends, the lower first"
        )

    def in_words(self, name: str) -> str:
        return (
            f"uniform in ln({name} + {self.offset:g})" if self.offset else f"uniform in ln({name})"
        )

    @property
    def support(self) -> Range:
        return self.low, self.high

    @property
    def _width(self) -> float:
        return math.log(self.high + self.offset) - math.log(self.low + self.offset)

    def log_density(self, values: Floats) -> Floats:
        return -np.log(values + self.offset) - math.log(self._width)

    def log_masses(self, edges: Floats) -> Floats:
        return _log(np.diff(np.log(edges + self.offset)) / self._width)

    def quantile(self, shares: Floats, ends: Range) -> Floats:
        low, high = (math.log(end + self.offset) for end in ends)
        return np.exp(low + shares * (high - low)) - self.offset


@dataclass(frozen=True)
class Tabulated(Prior):
    """A prior linear between rising `values`, and 0 outside. `densities` may have any scale."""

    kind: str = field(default="table", init=False, repr=False)
    path: str
    values: tuple[float, ...] = field(repr=False)
    densities: tuple[float, ...] = field(repr=False)

    def __str__(self) -> str:
        return f"table({self.path})"

    def in_words(self, name: str) -> str:
        return f"as tabulated in {self.path},"

    @cached_property
    def _curve(self) -> tuple[Floats, Floats]:
        """The values and normalised densities, without the rows of zeros at either end."""
        values, densities = np.array(self.values), np.array(self.densities) / max(self.densities)
        first, last = np.flatnonzero(densities)[[0, -1]]
        kept = slice(max(first - 1, 0), last + 2)
        return values[kept], densities[kept] / _areas(values, densities).sum()

    @property
    def support(self) -> Range:
        return float(self._curve[0][0]), float(self._curve[0][-1])

    def _cut_at(self, edges: Floats) -> tuple[Floats, Floats]:
        """The curve from the first edge to the last, with a row at each."""
        rows = self._curve[0]
        values = np.union1d(edges, rows[(rows > edges[0]) & (rows < edges[-1])])
        return values, np.interp(values, *self._curve)

    def log_density(self, values: Floats) -> Floats:
        return _log(np.interp(values, *self._curve))

    def log_masses(self, edges: Floats) -> Floats:
        # Summed piece by piece: differences of a running sum would lose a valley between peaks.
        values, densities = self._cut_at(edges)
        cells = np.searchsorted(edges, values[:-1], side="right") - 1
        masses = np.bincount(cells, _areas(values, densities), minlength=len(edges) - 1)
        return _log(masses.astype(float))

    def quantile(self, shares: Floats, ends: Range) -> Floats:
        values, densities = self._cut_at(np.array(ends))
        row, share = located(_areas(values, densities), shares)
        share = np.where(shares < 1, share, 1.0)
        # The quadratic's root, in a form that also holds where the density is level.
        left = densities[row] / (densities[row] + densities[row + 1])
        divisor = left + np.sqrt((1 - share) * left**2 + share * (1 - left) ** 2)
        return values[row] + np.diff(values)[row] * share / np.maximum(divisor, 1e-300)


def _areas(values: Floats, densities: Floats) -> Floats:
    return np.diff(values) * (densities[1:] + densities[:-1]) / 2
