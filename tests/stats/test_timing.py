"""The clock, the scan for changes and the blocks, on photons that are drawn here."""

from dataclasses import replace

import numpy as np
import pytest
from astropy.stats import bayesian_blocks
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import binomtest, kstest

from faintfit.stats.kernels.intervals import BANDS, rises
from faintfit.stats.timing.arrivals import Arrivals, Stream
from faintfit.stats.timing.blocks import best_blocks, find_blocks
from faintfit.stats.timing.chances import departures
from faintfit.stats.timing.clock import Clock
from faintfit.stats.timing.dither import period_followed

WHOLE = Clock.of_intervals([0, 1e4])
GAPPED = Clock.of_intervals([[0, 2000], [5000, 5500], [6000, 1e4]], live_share=0.9)
FRAMED = replace(WHOLE, frame=4.0, lead=2.0)


def stream(clock, times, rng):
    return Stream.of(clock, np.asarray(times), rng.integers(500, size=len(times)))


def chance(arrivals):
    return departures(arrivals.tallies())[0].p_value


def flaring(size, rng):
    return np.where(
        rng.random(size) < 0.6, 3000 + rng.exponential(300, size), rng.uniform(0, 1e4, size)
    )


def steady(rng):
    return (Arrivals(stream(WHOLE, rng.uniform(0, 1e4, 12), rng)),)


def with_gaps(rng):
    times = GAPPED.time_at(rng.uniform(0, GAPPED.exposure, 150))
    return Arrivals(stream(GAPPED, times, rng)), Arrivals(stream(WHOLE, times, rng))


def under_flares(rng):
    on = stream(WHOLE, np.append(rng.uniform(0, 1e4, 50), flaring(rng.poisson(60), rng)), rng)
    return Arrivals(on, stream(WHOLE, flaring(rng.poisson(240), rng), rng), 0.25), Arrivals(on)


def in_frames(rng):
    times = rng.integers(2500, size=1500) * 4.0 + 2.0
    return Arrivals(stream(FRAMED, times, rng)), Arrivals(stream(WHOLE, times, rng))


@pytest.mark.parametrize("draw", [steady, with_gaps, under_flares, in_frames])
def test_a_steady_source_passes_unless_what_shapes_its_times_is_ignored(draw):
    rng = np.random.default_rng(1)
    right = [chance(draw(rng)[0]) for _ in range(300)]
    for level in (0.01, 0.2):
        assert binomtest(np.sum(np.less(right, level)), len(right), level).pvalue > 0.002
    assert all(chance(wrong) < 0.01 for _ in range(5) for wrong in draw(rng)[1:])


@pytest.mark.slow
@pytest.mark.parametrize("size", [3, 70, 3000])
def test_the_table_gives_even_chances_between_its_sizes(size):
    rng = np.random.default_rng(size)
    drawn = (Arrivals(stream(WHOLE, rng.uniform(0, 1e4, size), rng)) for _ in range(500))
    for chances in np.transpose([[it.p_value for it in departures(a.tallies())] for a in drawn]):
        assert kstest(chances, "uniform").pvalue > 0.002


def test_a_step_has_the_binomial_likelihood_ratio():
    times = np.append(np.linspace(100, 8000, 20), np.linspace(8100, 9900, 40))
    tallies, sigmas = (
        Arrivals(stream(WHOLE, times, np.random.default_rng(0))).tallies(),
        np.empty((BANDS, 60)),
    )
    rises(tallies, sigmas)
    counts, expected = np.array([20.5, 39.5]), 60 * np.array([0.81, 0.19])
    assert sigmas[0, 20] == pytest.approx(np.sqrt(2 * counts @ np.log(counts / expected)), rel=1e-6)


def test_a_change_of_spectrum_at_a_steady_rate_is_found_where_it_is():
    rng = np.random.default_rng(2)
    times, channels = rng.uniform(0, 1e4, 200), rng.integers(300, size=200)
    edges = find_blocks(Arrivals(Stream.of(WHOLE, times, channels + 200 * (times > 6000))))
    assert edges == pytest.approx([0, 6000, 1e4], abs=300)
    assert len(find_blocks(Arrivals(Stream.of(WHOLE, times, channels)))) == 2


def test_clear_steps_are_where_astropy_puts_them():
    rng = np.random.default_rng(3)
    pieces = (0, 3000, 60), (3000, 4000, 200), (4000, 8000, 200), (8000, 1e4, 10)
    times = np.concatenate([rng.uniform(*each) for each in pieces])
    ours = find_blocks(Arrivals(stream(WHOLE, times, rng)))
    theirs = bayesian_blocks(times, fitness="events", p0=0.01)
    assert ours[1:-1] == pytest.approx(theirs[1:-1], abs=120)
    assert find_blocks(Arrivals(stream(WHOLE, times, rng)), most=3).size == 4


def test_a_burst_in_one_frame_is_a_block_of_that_frame():
    rng = np.random.default_rng(4)
    times = np.append(rng.integers(2500, size=100) * 4.0 + 2.0, [5002.0] * 21)
    assert find_blocks(Arrivals(stream(FRAMED, times, rng))) == pytest.approx([0, 5000, 5004, 1e4])


@given(st.integers(0, 999), st.integers(0, 60), st.integers(1, 5))
def test_blocks_rise_hold_whole_frames_and_lose_no_photon(seed, size, number):
    rng, clock = np.random.default_rng(seed), replace(GAPPED, frame=4.0, lead=2.0)
    live = rng.beta(*rng.uniform(0.05, 3, 2), size) * (clock.exposure - 1e-6)
    times = clock.time_at(live) // 4 * 4 + 2
    arrivals = Arrivals(stream(clock, times, rng), stream(clock, times[::2], rng), 0.1)
    for edges in (find_blocks(arrivals), best_blocks(arrivals, number)):
        assert np.diff(clock.live_at(edges)).min() >= 0.9 * 4 - 1e-6
        assert arrivals.on.counts(edges).sum() == size
        assert np.abs(edges[:, None] - times).min(initial=2) > 1.99
    assert len(edges) <= number + 1


def test_a_clock_counts_live_time_and_gives_it_back():
    assert GAPPED.live_at([-5, 1000, 3000, 5250, 2e4]) == pytest.approx([0, 900, 1800, 2025, 5850])
    assert GAPPED.time_at([900, 2025]) == pytest.approx([1000, 5250])
    assert GAPPED.during([[1000, 5100], [9000, 2e4]]).exposure == pytest.approx(0.9 * 2100)
    assert Clock.added([WHOLE, GAPPED], [0.5, 0.5]).exposure == pytest.approx((1e4 + 5850) / 2)


def test_dither_is_told_from_a_burst_and_from_gaps_of_its_period():
    rng, periods = np.random.default_rng(5), (707.1, 1000.0)
    times = rng.uniform(0, 1e4, 300)
    seen = times[times % 707.1 < 400]
    assert period_followed(seen, WHOLE, periods) == 707.1
    assert period_followed(np.append(times, rng.normal(5000, 30, 200)), WHOLE, periods) is None
    rows = 707.1 * np.arange(15)[:, None] + [0, 400]
    assert period_followed(seen, Clock.of_intervals(rows), periods) is None
