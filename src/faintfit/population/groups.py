"""Which of a population's Gaussians form groups: those with a valley between them."""

from dataclasses import dataclass
from itertools import combinations, permutations

import numpy as np

from faintfit.arrays import Floats, Ints, Mask
from faintfit.population.gaussians import Mixtures
from faintfit.population.learning import Draws

SURE = 0.95  # the chance of so many groups or more, at which they are reported
_VALLEY = 0.7  # of the lower peak's density
_STEPS = 48


@dataclass(frozen=True, eq=False)
class GaussianGroups:
    chances: Floats  # of one group, of two, and so on
    drawn: Mask  # the draws that have the established number of groups
    members: Mask  # (groups, draws, Gaussians)


def _ridge(mixtures: Mixtures, precisions: Floats, first: int, second: int) -> Floats:
    """The curve (draws, steps, axes) on which every peak and pass of two Gaussians lies."""
    odds = np.exp(np.linspace(-9, 9, _STEPS))[:, None, None]
    near, far = precisions[:, None, first], odds * precisions[:, None, second]
    means = mixtures.means[:, None, :, :, None]
    return np.asarray(
        np.linalg.solve(near + far, near @ means[:, :, first] + far @ means[:, :, second])
    )[..., 0]


def _labels(draws: Draws) -> Ints:
    """Number the (draws, Gaussians): alike within a group, and −1 for the rare ones."""
    mixtures, common = draws.mixtures, draws.is_common
    precisions = np.linalg.inv(mixtures.covariances)
    heights = common * mixtures.shares * np.sqrt(np.linalg.det(precisions))
    labels = np.where(common, np.arange(common.shape[1]), -1)
    for first, second in combinations(range(common.shape[1]), 2):
        away = _ridge(mixtures, precisions, first, second)[:, None] - mixtures.means[:, :, None]
        bells = np.exp(-((away @ precisions) * away).sum(axis=-1) / 2)
        density = (heights[..., None] * bells).sum(axis=1)
        before = np.maximum.accumulate(density, axis=1)
        after = np.maximum.accumulate(density[:, ::-1], axis=1)[:, ::-1]
        is_parted = (density < _VALLEY * np.minimum(before, after)).any(axis=1)
        joins = common[:, first] & common[:, second] & ~is_parted
        labels = np.where(
            joins[:, None] & (labels == labels[:, [second]]), labels[:, [first]], labels
        )
    return labels


def _matched(members: Mask, centres: Floats) -> Mask:
    """Reorder the (draws, groups, ...) members, so that a group is the same one in every draw."""
    orders = np.array(list(permutations(range(members.shape[1]))))
    rows, usual = np.arange(len(members))[:, None], centres[0]
    for _ in range(3):
        best = orders[np.square(centres[:, orders] - usual).sum(axis=(2, 3)).argmin(axis=1)]
        usual = np.median(centres[rows, best], axis=0)
    return np.asarray(members[rows, best[:, np.argsort(usual[:, 0])]])


def find_groups(draws: Draws) -> GaussianGroups:
    """Find the groups that the draws establish, in the order of their first parameter."""
    labels, mixtures = _labels(draws), draws.mixtures
    found = [np.unique(row[row >= 0]) for row in labels]
    numbers = np.array(list(map(len, found)))
    chances = np.bincount(numbers, minlength=labels.shape[1] + 1)[1:] / len(numbers)
    number = int((np.cumsum(chances[::-1]) >= SURE).sum())
    drawn = numbers == number if number > 1 else np.ones(len(numbers), bool)
    if number <= 1:
        return GaussianGroups(chances, drawn, draws.is_common[None])
    own = np.array([labels[draw] == found[draw][:, None] for draw in np.flatnonzero(drawn)])
    shares = own * mixtures.shares[drawn, None]
    centres = shares @ mixtures.means[drawn] / shares.sum(axis=-1, keepdims=True)
    members = np.zeros((number, *labels.shape), bool)
    members[:, drawn] = _matched(own, centres / draws.cells.spread).transpose(1, 0, 2)
    return GaussianGroups(chances, drawn, members)
