"""The means of a stack, against sources that are folded and summed one at a time."""

from dataclasses import replace

import numpy as np
import pytest
from small_instrument import instrument, small_source

from faintfit import Model, Observation, fit, simulate, stack
from faintfit.catalog.sources.source_rows import SourceRow
from faintfit.data.observation import Background
from faintfit.models.flux import luminosity_factor
from faintfit.stacking.fitting import fit_sample
from faintfit.stacking.members import MemberReader
from faintfit.stacking.sums import Sums
from faintfit.stacking.weighing import Sample

MODEL, TRUTH = Model("powerlaw"), {"gamma": 1.7, "nH": 2.0}


def camera(channels, area):
    """It has a perfect resolution, so that only the stack's own bins can blur anything."""
    edges = np.linspace(0.3, 8, channels + 1)
    areas = area * np.exp(-0.5 * np.log(edges[1:] / 1.5) ** 2)
    return Observation.from_arrays(
        np.zeros(channels), exposure=1e6, channel_edges=edges, area=areas
    )


def summed(rows, observations):
    reader, sums = MemberReader([MODEL], None, None, False, {}), Sums("tbabs")
    for row, observation in zip(rows, observations, strict=True):
        sums.add(reader.member(row, observation))
    return Sample(sums)


def in_band(model, norm, band, absorbed):
    edges = np.geomspace(*band, 4001)
    binned = model.on_grid(edges[:-1], edges[1:])
    photons = (binned.absorbed if absorbed else binned.unabsorbed)(model.terms[0], TRUTH)[0]
    return norm * photons @ np.sqrt(edges[:-1] * edges[1:]) * 1.602176634e-9


@pytest.mark.slow
@pytest.mark.parametrize("alike", ["flux", "luminosity"])
def test_the_means_of_unlike_sources_are_those_that_the_manual_defines(alike):
    rng, size = np.random.default_rng(0), 24
    redshifts, columns = np.linspace(0.4, 3, size), rng.uniform(0.01, 0.2, size)
    times, areas = rng.uniform(3e5, 3e6, size), rng.uniform(100, 900, size)
    spheres = np.array([luminosity_factor(None, z) for z in redshifts])
    fluxes = np.full(size, 1e-13) if alike == "flux" else 1e45 / spheres
    observations, rows, own = [], [], []
    for n, (z, column) in enumerate(zip(redshifts, columns, strict=True)):
        model = replace(MODEL, redshift=z, nh_galactic=column)
        source = simulate(
            camera((770, 527)[n % 2], areas[n]),
            model,
            TRUTH,
            flux=fluxes[n],
            exposure=times[n],
            seed=n,
        )
        norm, rest = source.inputs["simulated"]["norm"], (2 / (1 + z), 10 / (1 + z))
        bands = ((0.3, 10), False), ((0.5, 2), True), (rest, False)
        own.append([in_band(model, norm, *each) for each in bands])
        observations.append(source)
        rows.append(SourceRow(str(n), redshift=z, nh_galactic=column))
    bands = {"also_bands": [(0.5, 2)], "rest_bands": [(2, 10)]}
    result, trend, _ = fit_sample(summed(rows, observations), "", MODEL, None, **bands)

    unabsorbed, soft, hard = np.transpose(own)
    weights = times * areas
    expected = {
        "flux": np.average(fluxes, weights=weights),
        "unabsorbed_flux": np.average(unabsorbed, weights=weights),
        "flux_0p5_2": np.average(soft, weights=weights),
        "luminosity": np.average(unabsorbed * spheres, weights=weights / spheres),
        "luminosity_rest_2_10": np.average(hard * spheres, weights=weights / spheres),
        "n_src": sum(each.inputs["simulated"]["n_src"] for each in observations),
        "gamma": TRUTH["gamma"],
    }
    found = {**vars(result), **result.parameters, **result.derived}
    assert {name: found[name].value for name in expected} == pytest.approx(
        expected, rel=0.02, abs=0
    )
    assert found["nH"].value == pytest.approx(TRUTH["nH"], rel=0.06)
    assert (trend < -4) == (alike == "luminosity")
    # The control: without their redshifts, the same sources show a far smaller column.
    assert stack(observations, MODEL).parameters["nH"].value < 0.5 * TRUTH["nH"]


@pytest.mark.slow
@pytest.mark.parametrize("expression", ["apec", "tbabs*(powerlaw + gauss)"])
def test_sources_that_are_alike_give_their_joint_fit(expression):
    held = {"energy": 2.0} if "gauss" in expression else {}
    model = Model(expression, redshift=0.2, nh_galactic=0.05, fix=held)
    sources = [small_source(400, seed) for seed in range(3)]
    stacked, joint = stack(sources, model, background="fixed"), fit(sources, model)
    assert stacked.counts == joint.counts
    assert stacked.background_counts == pytest.approx(joint.background_counts)
    pairs = [
        (it, joint.parameters[name]) for name, it in stacked.parameters.items() if not it.fixed
    ]
    for ours, theirs in [
        *pairs,
        (stacked.flux, joint.flux),
        (stacked.luminosity, joint.luminosity),
    ]:
        low, high = theirs.intervals["profile"]
        assert ours.intervals["profile"] == pytest.approx((low, high), abs=0.1 * (high - low))
    for estimate in (*(it.flux for it in stacked.terms), *stacked.derived.values()):
        (low, high), (least, most) = estimate.intervals["profile"], estimate.intervals["scatter"]
        assert least <= low < high <= most


def test_the_order_of_the_sources_changes_nothing():
    sources = [small_source(20, seed) for seed in range(12)]
    first, second = (stack(each, background="fixed") for each in (sources, sources[::-1]))
    assert first.spectra[0].counts == second.spectra[0].counts
    assert first.flux.intervals["scatter"] == pytest.approx(
        second.flux.intervals["scatter"], rel=1e-9, abs=0
    )


def test_a_source_without_any_area_is_left_out():
    blind = replace(small_source(seed=1), area_scale=np.zeros(64), name="blind")
    result = stack([small_source(), blind], background="fixed")
    assert [each.name for each in result.stack.left_out] == ["blind"]
    assert result.counts == small_source().counts.sum()


@pytest.mark.parametrize("is_shared", [False, True])
def test_a_shared_background_region_is_counted_once(is_shared):
    rng, scale = np.random.default_rng(0), np.full(64, 0.1)
    regions = [rng.poisson(5, 64).astype(float) for _ in range(16)]
    sources = [
        replace(instrument(), background=Background(regions[0] if is_shared else each, scale))
        for each in regions
    ]
    background = summed([SourceRow("")] * 16, sources).sums.background()
    assert background.scale == pytest.approx(1.6 if is_shared else 0.1)
    assert background.counts.sum() == pytest.approx(np.sum(regions[0] if is_shared else regions))
