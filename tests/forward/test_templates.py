from dataclasses import replace

import numpy as np
import pytest
from mock_sources import instrument

from faintfit import Model
from faintfit.data.selection import select
from faintfit.engines.plane.templates import Templates
from faintfit.forward.folding import Folding
from faintfit.forward.grids import ModelOnResponse


@pytest.mark.parametrize("emission", ["apec", "powerlaw", "bbody", "bremss"])
def test_interpolated_templates_match_exact_folding(emission):
    folding = Folding([select(instrument())], Model(emission))
    edges = np.arange(0, len(folding.counts) + 1, 8)
    templates, rng = (
        Templates(folding, edges=np.unique([*edges, len(folding.counts)])),
        np.random.default_rng(0),
    )
    x, y = (np.sort(rng.uniform(*axis.knots[[0, -1]], 7)) for axis in templates.axes)
    shares, totals = templates.on_grid(x, y)
    for i, shape in enumerate(templates.shape_axis.values(x)):
        for j, column in enumerate(templates.column_axis.values(y)):
            exact = np.add.reduceat(folding.predict_at(shape, column), edges[: shares.shape[-1]])
            assert totals[i, j] == pytest.approx(exact.sum(), rel=2e-3, abs=0)
            exact = exact / exact.sum() + 1e-12
            assert np.sum((shares[i, j] - exact) ** 2 / exact) < 1e-6


@pytest.mark.parametrize("model", [Model(), Model("powerlaw"), Model(ranges={"kT": (0.7, 0.8)})])
def test_axes_invert_and_end_exactly_on_their_bounds(model):
    templates = Templates(Folding([select(instrument())], model), channels=np.array([100]))
    for axis in templates.axes:
        nodes = axis.spread(50)
        values = axis.values(nodes)
        assert (values[0], values[-1]) == model.bounds(axis.name)
        assert np.all(np.diff(values) > 0)
        assert axis.coordinates(values) == pytest.approx(nodes)


@pytest.mark.parametrize("room", [0, 1000, 10**7])
def test_a_shared_response_changes_no_digit_and_keeps_within_its_room(room):
    selection, model, rng = select(instrument()), Model(), np.random.default_rng(1)
    kept = ModelOnResponse(selection.observation.response, model, room)
    shared, alone = Folding([selection], model, lambda *_: kept), Folding([selection], model)
    columns = np.array([0.0, 0.3, 20.0])
    for shapes in np.array([[0.4, 3.0]] * 3 + [[1.0, 9.0]] * 2):
        channels = np.sort(rng.choice(100, 40, replace=False))
        counts = shared.predict_grid_in(shapes, columns, channels)
        assert np.array_equal(counts, alone.predict_grid_in(shapes, columns, channels))
        exact = alone.predict_at(shapes[1], columns[1])
        expected = [*exact[channels], np.delete(exact, channels).sum()]
        assert counts[1, 1] == pytest.approx(expected, rel=1e-12, abs=0)
    size = sum(rates.nbytes for rates in kept.grid(shapes, columns).folded.values())
    assert room == size == 0 or 0 < size <= room


@pytest.mark.parametrize("name", ["powerlaw", "bbody", "apec"])
def test_a_joint_fit_folds_its_channels_as_each_spectrum_would(name):
    """Joint fits replace smooth spectra by mixtures of a few, which must cost no digits."""
    spectra = [select(replace(instrument(), exposure=seconds)) for seconds in (1e4, 3e4)]
    folding = Folding(spectra, Model(name))
    shapes = np.linspace(*Model(name).plane[0].bounds, 28)
    columns, channels = np.array([0, 0.3, 30, 200]), np.arange(0, len(folding.counts), 97)
    found = folding.predict_grid_in(shapes, columns, channels)[..., :-1]
    expected = [[folding.predict_at(x, y)[channels] for y in columns] for x in shapes[::9]]
    np.testing.assert_allclose(found[::9], expected, rtol=1e-8, atol=1e-150)
