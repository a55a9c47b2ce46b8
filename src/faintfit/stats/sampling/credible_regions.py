"""The densest parts of a plane, estimated from samples of equal weight."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr

from faintfit.arrays import Floats

_NODES = 36  # evenly spaced along each axis; as many again follow the samples
_MOST_CORRELATION = 0.999
_FAR = 100.0  # a Gaussian's exponent stops here, so that no density is 0


@dataclass(frozen=True, eq=False)
class CredibleRegions:
    """Regions in which a `density`, given at the nodes `x` by `y`, exceeds each threshold."""

    x: Floats
    y: Floats
    density: Floats
    thresholds: Floats


def _nodes(values: Floats) -> Floats:
    shares = np.linspace(0, 1, _NODES)
    return np.union1d(np.quantile(values, shares), np.linspace(values.min(), values.max(), _NODES))


def _density(
    places: Floats, samples: Floats, correlation: float, widths: Floats, without_own: bool = False
) -> Floats:
    """The sum of a Gaussian about each sample, in no particular unit.

    It is raised where the Gaussians reach beyond the samples' extremes. Otherwise it would fall
    towards a bound against which the samples pile up.
    """
    along, across = (places[:, None, axis] - samples[:, axis] for axis in (0, 1))
    distances = along**2 + (across - correlation * along) ** 2 / (1 - correlation**2)
    kernels = np.exp(-np.minimum(distances / (2 * widths**2), _FAR)) / widths**2
    if without_own:
        np.fill_diagonal(kernels, 0.0)
    total = kernels.sum(axis=1)
    width = (kernels @ widths / total)[:, None]
    above, below = samples.max(axis=0) - places, samples.min(axis=0) - places
    return np.asarray(total / (ndtr(above / width) - ndtr(below / width)).prod(axis=1))


def credible_regions(x: Floats, y: Floats, levels: Sequence[float]) -> CredibleRegions:
    """The smallest regions that hold these shares of the samples, which must vary in x and y.

    Each sample is smoothed less where its neighbours are dense (Abramson's rule), so that a narrow
    mode survives beside a wide one.
    """
    scale = np.array([x.std(), y.std()])
    samples = np.column_stack([x, y]) / scale
    correlation = float(np.clip(np.corrcoef(x, y)[0, 1], -_MOST_CORRELATION, _MOST_CORRELATION))
    widths = np.full(len(x), len(x) ** (-1 / 6))
    pilot = np.log(_density(samples, samples, correlation, widths))
    widths *= np.exp((pilot.mean() - pilot) / 2)
    # A sample's own kernel would raise the threshold, and so make the region too small.
    at_samples = _density(samples, samples, correlation, widths, without_own=True)
    thresholds = np.quantile(at_samples, 1 - np.array(levels))
    nodes = _nodes(x), _nodes(y)
    places = np.stack(np.meshgrid(*nodes, indexing="ij"), axis=-1) / scale
    density = _density(places.reshape(-1, 2), samples, correlation, widths)
    return CredibleRegions(*nodes, density.reshape(places.shape[:2]), thresholds)
