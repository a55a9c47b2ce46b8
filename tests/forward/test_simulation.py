from dataclasses import replace

import numpy as np
import pytest
from astropy.io import fits
from event_files import diagonal_response
from scipy import stats

from faintfit.data.events.reading import read_events
from faintfit.data.events.writing import write_events
from faintfit.data.observation import Background
from faintfit.data.packaged import packaged_instrument
from faintfit.data.reading import read_instrument, read_spectrum
from faintfit.data.selection import select
from faintfit.data.spectrum_writing import write_spectrum
from faintfit.errors import InputError
from faintfit.forward.simulation import simulate
from faintfit.models.model import Model

POWER_LAW, TRUTH = Model("powerlaw"), {"gamma": 2.0, "nH": 0.0}
EDGES = np.linspace(1, 5, 21)


@pytest.fixture(scope="module")
def flat(tmp_path_factory):
    """100 cm², 1000 s, and a background of 40 counts a channel at a scale of 0.25."""
    path = diagonal_response(tmp_path_factory.mktemp("flat") / "r.rsp", EDGES, 1, "TEST", "TEST")
    background = Background(np.full(20, 40.0), np.full(20, 0.25))
    return replace(read_instrument(path, exposure=1000), background=background)


@pytest.fixture(scope="module")
def star():
    return simulate(packaged_instrument(), Model(), {"kT": 1.0, "nH": 0.3}, counts=300, seed=1)


def p_value(draws, mean):
    """Pearson's statistic over every draw and channel, which tests both mean and variance."""
    statistic = ((draws - mean) ** 2 / mean).sum()
    return min(stats.chi2.sf(statistic, draws.size), stats.chi2.cdf(statistic, draws.size))


@pytest.mark.parametrize("sampler", ["inversion", "rejection"])
def test_counts_follow_the_closed_form(flat, sampler):
    flux, norm = 1e-11, 1e-11 / (1.602176634e-9 * np.log(10 / 0.3))
    runs = [
        simulate(flat, POWER_LAW, TRUTH, flux=flux, exposure=2000, sampler=sampler, seed=seed)
        for seed in range(100)
    ]
    source = norm * 100 * 2000 * -np.diff(1 / EDGES)
    counts = np.array([run.counts for run in runs])
    assert p_value(counts, source + 20) > 0.001
    assert p_value(counts, source + 10) < 1e-6  # had the background not grown with the exposure
    assert p_value(np.array([run.background.counts for run in runs]), 80) > 0.001
    assert runs[0].inputs["simulated"]["norm"] == pytest.approx(norm, rel=1e-4)


def test_counts_refer_to_the_band(flat):
    run = simulate(flat, POWER_LAW, TRUTH, counts=1e6, background_counts=5e5, band=(2, 4), seed=0)
    selection = select(run)
    assert selection.counts.sum() == pytest.approx(1.5e6, abs=5000)
    assert selection.background.sum() == pytest.approx(5e5, abs=1500)
    assert run.counts[:5].sum() == pytest.approx(2.25e6, abs=6000)


def test_seeds(flat):
    first, second = (simulate(flat, POWER_LAW, TRUTH, counts=500) for _ in range(2))
    again = simulate(flat, POWER_LAW, TRUTH, counts=500, seed=first.inputs["simulated"]["seed"])
    assert np.array_equal(first.counts, again.counts)
    assert not np.array_equal(first.counts, second.counts)


def test_no_background_and_a_known_one(flat):
    assert simulate(flat, POWER_LAW, TRUTH, counts=0, background_counts=0).counts.sum() == 0
    known = replace(flat, background=replace(flat.background, known=True))
    run = simulate(known, POWER_LAW, TRUTH, counts=5, exposure=10)
    assert run.background.counts == pytest.approx(0.4)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({}, "counts= or flux="),
        ({"counts": 1, "flux": 1}, "counts= or flux="),
        ({"counts": -1}, "0 or more"),
        ({"flux": 1}, "above the limit"),
        ({"counts": 1, "exposure": 0}, "above zero"),
        ({"counts": 1, "band": (20, 30)}, "band"),
        ({"counts": 1, "sampler": "other"}, "unknown"),
        ({"counts": 1, "parameters": {"gamma": 2}}, "nH"),
        ({"counts": 1, "parameters": {"kT": 2, "nH": 0}}, "no parameter 'kT'"),
    ],
)
def test_refusals(flat, options, cause):
    with pytest.raises(InputError, match=cause):
        simulate(flat, POWER_LAW, **{"parameters": TRUTH} | options)


def assert_same(found, written):
    assert np.array_equal(found.usable, written.usable)
    assert np.array_equal(found.counts, written.counts)
    assert np.array_equal(found.background.counts, written.background.counts)
    assert found.background.scale == pytest.approx(written.background.scale, rel=1e-9)
    assert found.exposure == pytest.approx(written.exposure)
    assert abs(found.response.matrix - written.response.matrix).max() < 1e-4
    assert not found.warnings


def through_events(observation, path):
    _, region, bkg_region, rmf, arf = write_events(observation, path)
    return read_events(path, region=region, bkg_region=bkg_region, rmf=rmf, arf=arf)


def test_files_hold_the_observation_and_say_that_it_is_simulated(star, tmp_path):
    write_spectrum(star, tmp_path / "s.pha")
    assert_same(read_spectrum(tmp_path / "s.pha"), star)
    assert_same(through_events(star, tmp_path / "e.fits"), star)
    for name in ("s.pha", "s_bkg.pha", "e.fits"):
        assert fits.getval(tmp_path / name, "SIMULATD", 1) is True


@pytest.mark.parametrize("telescope", ["TEST", "EROSITA"])
def test_bad_channels_survive_both_formats(flat, tmp_path, telescope):
    response = replace(flat.response, telescope=telescope)
    gaps = replace(flat, usable=np.arange(20) % 7 > 0, telescope=telescope, response=response)
    run = simulate(gaps, POWER_LAW, TRUTH, counts=500, seed=0)
    assert_same(through_events(run, tmp_path / "e.fits.gz"), run)
    assert_same(read_spectrum(write_spectrum(run, tmp_path / "s.pha")[0]), run)


def test_scales_by_channel_need_a_spectrum(flat, tmp_path):
    ramp = np.linspace(0.1, 0.9, 20)
    run = replace(flat, area_scale=ramp[::-1], background=replace(flat.background, scale=ramp))
    found = read_spectrum(write_spectrum(run, tmp_path / "s.pha")[0])
    assert_same(found, run)
    assert found.area_scale == pytest.approx(run.area_scale)
    with pytest.raises(InputError, match="Write a spectrum"):
        write_events(run, tmp_path / "e.fits")


def test_sherpa_reads_the_spectrum_and_predicts_its_counts(sherpa, tmp_path):
    from sherpa.astro.instrument import Response1D
    from sherpa.models import PowLaw1D

    run = simulate(packaged_instrument(), POWER_LAW, TRUTH, counts=400, seed=2)
    data = sherpa.read_pha(str(write_spectrum(run, tmp_path / "s.pha")[0]))
    assert np.array_equal(data.counts, run.counts)
    assert np.array_equal(data.get_background().counts, run.background.counts)
    assert data.get_background_scale() == pytest.approx(run.background.scale[0])
    law = PowLaw1D()
    law.gamma, law.ampl = 2.0, run.inputs["simulated"]["norm"]
    predicted = data.eval_model(Response1D(data)(law))
    assert predicted[select(run).channels].sum() == pytest.approx(400, rel=1e-4)


def test_other_peoples_files_are_never_replaced(flat, tmp_path):
    path = tmp_path / "s.pha"
    write_spectrum(flat, path)
    write_spectrum(flat, path)
    earlier = path.read_bytes()
    (tmp_path / "s.arf").write_text("a real area")
    with pytest.raises(InputError, match="not written by faintfit"):
        write_spectrum(simulate(flat, POWER_LAW, TRUTH, counts=50), path)
    assert path.read_bytes() == earlier
    assert len(list(tmp_path.iterdir())) == 4
