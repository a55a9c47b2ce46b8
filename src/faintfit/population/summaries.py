"""Draws of a population, as the numbers that are reported."""

from collections.abc import Sequence
from itertools import combinations

import numpy as np

from faintfit.arrays import Floats
from faintfit.population.cells import Cells
from faintfit.population.groups import find_groups
from faintfit.population.learning import Draws
from faintfit.population.records import (
    Band,
    Correlation,
    CredibleValue,
    FlexibleForm,
    Form,
    Group,
    Histogram,
    JointHistogram,
    SavedPrior,
    ShareAbove,
    Spread,
)
from faintfit.population.reweighting import broad_shares
from faintfit.results.frozen import plain, rounded

Thresholds = Sequence[tuple[str, float]]
_BINS = 32
_MOST_POINTS = 1000  # best fits in a figure
_SAVED_DRAWS = 50


def _percentiles(cells: Cells, masses: Floats, axis: int, shares: Sequence[float]) -> Floats:
    """The coordinates below which these shares of each draw lie, as (shares, draws)."""
    edges = np.union1d(cells.low[:, axis], cells.high[:, axis])
    below = masses @ cells.shares_below(axis, edges)
    return np.array([np.interp(shares, each / each[-1], edges) for each in below]).T


class Summaries:
    """Turns draws of a population into records, with intervals at this `level`."""

    def __init__(self, cells: Cells, level: float) -> None:
        self._cells, self._axes = cells, cells.space.axes
        self._shares = [0.5, (1 - level) / 2, (1 + level) / 2]

    def _measured(self, draws: Floats) -> CredibleValue:
        value, low, high = rounded(np.quantile(draws, self._shares), 6)
        return CredibleValue(value=value, interval=(low, high))

    def _group(self, masses: Floats) -> Group:
        cells, share = self._cells, masses.sum(axis=1)
        masses = masses / share[:, None]
        means = masses @ cells.centres
        squares = cells.centres.T**2 + cells.widths.T**2 / 12
        widths = np.sqrt(masses @ squares.T - means**2)
        spreads, correlations = {}, []
        for index, axis in enumerate(self._axes):
            low, median, high = axis.values(_percentiles(cells, masses, index, (0.16, 0.5, 0.84)))
            spreads[axis.name] = Spread(
                mean=self._measured(means[:, index]),
                width=self._measured(widths[:, index]),
                percentile_16=self._measured(low),
                median=self._measured(median),
                percentile_84=self._measured(high),
            )
        for pair in map(list, combinations(range(len(self._axes)), 2)):
            covariance = masses @ cells.centres[:, pair].prod(axis=1) - means[:, pair].prod(axis=1)
            found = self._measured(covariance / widths[:, pair].prod(axis=1))
            first, second = (self._axes[index].name for index in pair)
            correlations.append(Correlation(**found, parameters=(first, second)))
        return Group(
            share=self._measured(share), parameters=spreads, correlations=tuple(correlations)
        )

    def form(self, draws: Draws, thresholds: Thresholds) -> Form:
        common, whole = draws.masses(draws.is_common), draws.whole_masses()
        names, above = [axis.name for axis in self._axes], []
        for name, threshold in thresholds:
            index = names.index(name)
            below = self._cells.shares_below(
                index, self._axes[index].coordinates(np.array(threshold))
            )
            share = self._measured(whole @ (1 - below[:, 0]))
            above.append(ShareAbove(**share, parameter=name, threshold=threshold))
        group = self._group(common)
        return Form(
            parameters=group.parameters,
            correlations=group.correlations,
            rare_share=self._measured(1 - common.sum(axis=1)),
            above=tuple(above),
            effective_draws=round(draws.effective),
        )

    def flexible_form(self, draws: Draws, thresholds: Thresholds) -> FlexibleForm:
        groups = find_groups(draws)
        return FlexibleForm(
            **self.form(draws, thresholds),
            chance_of_groups=rounded(groups.chances, 3),
            groups=tuple(self._group(draws.masses(it)[groups.drawn]) for it in groups.members),
        )

    def _band(self, shares: Floats) -> Band:
        value, low, high = (rounded(it, 4) for it in np.quantile(shares, self._shares, axis=0))
        return Band(value=value, low=low, high=high)

    def histograms(
        self, gaussian: Draws, flexible: Draws, best_fits: Floats
    ) -> tuple[dict[str, Histogram], JointHistogram | None]:
        """Histograms of each axis and of the first two, with the (sources, axes) `best_fits`."""
        cells, found, in_bins = self._cells, {}, []
        forms = gaussian.whole_masses(), flexible.whole_masses()
        usual = flexible.masses(flexible.is_common).mean(axis=0, keepdims=True)
        for index, axis in enumerate(self._axes):
            fits = axis.coordinates(best_fits[:, index])
            ends = np.append(_percentiles(cells, usual, index, (0.002, 0.998)), fits)
            edges = np.linspace(ends.min(), ends.max(), _BINS + 1)
            in_bins.append(np.diff(cells.shares_below(index, edges), axis=1))
            found[axis.name] = Histogram(
                edges=rounded(axis.values(edges), 6),
                best_fits=rounded(np.histogram(fits, edges)[0] / max(len(fits), 1), 4),
                gaussian=self._band(forms[0] @ in_bins[-1]),
                flexible=self._band(forms[1] @ in_bins[-1]),
            )
        if len(self._axes) == 1:
            return found, None
        shares = (in_bins[0].T * forms[1].mean(axis=0)) @ in_bins[1]
        shown = best_fits[:: -(-len(best_fits) // _MOST_POINTS) or 1, :2]
        return found, JointHistogram(
            parameters=(self._axes[0].name, self._axes[1].name),
            shares=tuple(rounded(row, 3) for row in shares),
            best_fits=tuple(rounded(column, 4) for column in shown.T),
        )


def _representatives(masses: Floats, count: int) -> list[int]:
    """The rows of (draws, cells) `masses` whose mean is nearest to that of all, by χ².

    Each is chosen to make up for the errors of those before it. As many random rows would leave a
    small population's prior so noisy that a source's median moved by a fifth of its interval.
    """
    mean = masses.mean(axis=0)
    errors = (masses - mean) / np.sqrt(np.maximum(mean, 1e-30))
    sizes, total, chosen = np.square(errors).sum(axis=1), np.zeros(len(mean)), []
    for _ in range(count):
        chosen.append(int(np.argmin(2 * (errors @ total) + sizes)))
        total += errors[chosen[-1]]
    return chosen


def saved_prior(draws: Draws, rng: np.random.Generator) -> SavedPrior:
    """What the population expects of a new source: the average of some draws."""
    space, mixtures = draws.cells.space, draws.mixtures
    chosen = _representatives(draws.whole_masses(), _SAVED_DRAWS)
    broad, factors = (each[chosen] for each in broad_shares(draws))
    shares = mixtures.shares[chosen] * (factors * (1 - mixtures.broad_share[chosen]))[:, None]
    kept = shares > 1e-3
    means, covariances = mixtures.means[chosen][kept], mixtures.covariances[chosen][kept]
    low, high = space.ends
    points = (
        means[:, None] + rng.standard_normal((4000, len(low))) @ np.linalg.cholesky(covariances).mT
    )
    inside = (((points >= low) & (points <= high)).all(axis=-1) * space.in_order(points)).mean(1)
    volume = (high - low).prod() * space.in_order(rng.uniform(low, high, (4000, len(low)))).mean()
    return SavedPrior(
        even=float(broad.mean() / volume),
        weights=rounded(shares[kept] / np.maximum(inside, 1e-3) / _SAVED_DRAWS),
        means=tuple(rounded(each, 7) for each in means),
        covariances=plain(covariances),
    )
