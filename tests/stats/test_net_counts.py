"""Net counts, hardness and median energy, against closed forms, peers and simulation."""

import numpy as np
import pytest
from astropy.stats import poisson_conf_interval
from scipy import stats

from faintfit.stats.net_counts import (
    BandCounts,
    hardness_quantiles,
    median_and_interval,
    net_interval,
)

SHARES = [0.16, 0.5, 0.84]


@pytest.mark.parametrize(("counts", "background"), [(1, 0.01), (3, 0.5), (5, 9.0), (60, 20.0)])
@pytest.mark.parametrize("level", [0.68, 0.99])
def test_a_known_background_gives_the_interval_of_kraft_burrows_and_nousek(
    counts, background, level
):
    expected = poisson_conf_interval(
        counts, "kraft-burrows-nousek", background=background, confidence_level=level
    ).ravel()
    found = net_interval(BandCounts(counts, background, 0.0), 0.0, level)
    assert found == pytest.approx(expected, abs=0.01 * np.ptp(expected))


@pytest.mark.parametrize("tally", [BandCounts(0, 0.0, 0.0), BandCounts(0, 7.0, 0.3)])
def test_no_counts_give_an_exponential_whatever_the_background(tally):
    assert net_interval(tally, 0.0, 0.9) == pytest.approx((0, np.log(10)), abs=0.02)


@pytest.mark.parametrize("systematic", [0.0, 0.07])
@pytest.mark.parametrize("scale", [0.0, 0.1, 3.0])
def test_many_counts_give_the_gaussian_interval(scale, systematic):
    tally = BandCounts(1_000_000, 30_000.0, scale)
    low, high = net_interval(tally, systematic, 0.6827)
    assert (high - low) / 2 == pytest.approx(tally.variance(systematic) ** 0.5, rel=0.02)
    assert (low + high) / 2 == pytest.approx(970_000, abs=0.1 * (high - low))


@pytest.mark.parametrize(
    ("soft", "hard"), [(0, 0), (0, 4), (3, 1), (40, 9), (10**6, 3), (10**7, 10**6)]
)
def test_hardness_without_a_background_is_a_beta_variable(soft, hard):
    expected = 2 * stats.beta.ppf(SHARES, hard + 0.5, soft + 0.5) - 1
    found = hardness_quantiles(BandCounts(soft, 0.0, 0.0), BandCounts(hard, 0.0, 0.0), 0.0, SHARES)
    assert found == pytest.approx(expected, abs=0.015 * np.ptp(expected))


@pytest.mark.parametrize(
    ("soft", "hard", "soft_background", "hard_background", "ratio"),
    [
        (3, 0, 5, 8, 10.0),
        (2, 7, 0, 1, 4.0),
        (12, 9, 40, 70, 10.0),
        (30, 22, 9, 14, 0.7),
        (6, 1, 3, 30, 5.0),
    ],
)
def test_hardness_agrees_with_fasthr(peer, soft, hard, soft_background, hard_background, ratio):
    fasthr, grid = peer("fasthr.main"), np.sin(np.linspace(0, np.pi / 2, 600)) ** 2
    theirs = fasthr.fasthr(
        *(soft, hard, 1, 1, 0.5, 0, 0.5, 0),
        *(soft_background, hard_background, 0.5, 0, 0.5, 0, ratio, ratio),
    )
    theirs.init_hrcdf("unfixed")
    with np.errstate(all="ignore"):
        hardness, running = theirs.calc_hrcdf(grid, fasthr.tabul_lnI(soft, hard, grid, 0.5, 0.5))
    order = np.argsort(hardness)
    ours = hardness_quantiles(
        BandCounts(soft, soft_background / ratio, 1 / ratio),
        BandCounts(hard, hard_background / ratio, 1 / ratio),
        0.0,
        SHARES,
    )
    assert ours == pytest.approx(np.interp(SHARES, running[order], hardness[order]), abs=0.005)


def hardness_coverage(source, background, scale, systematic, allowed):
    rng, held = np.random.default_rng(1), []
    truth = (source[1] - source[0]) / sum(source)
    for _ in range(300):
        factor = np.exp(systematic * rng.standard_normal())
        counts = rng.poisson(np.add(source, factor * np.array(background)))
        measured = rng.poisson(np.array(background) / scale) * scale
        tallies = (BandCounts(int(n), b, scale) for n, b in zip(counts, measured, strict=True))
        low, _, high = hardness_quantiles(*tallies, allowed, SHARES)
        held.append(low <= truth <= high)
    return np.mean(held)


def test_hardness_holds_at_a_few_counts():
    assert 0.62 < hardness_coverage((5, 2), (0.5, 1), 0.1, 0.0, 0.0) < 0.8


def test_hardness_allows_for_an_error_in_the_scale_that_both_bands_share():
    case = (400, 150), (300, 900), 0.1, 0.07
    assert 0.61 < hardness_coverage(*case, allowed=0.07) < 0.75
    assert hardness_coverage(*case, allowed=0.0) < 0.5


def test_the_median_is_that_of_the_photons_even_if_channels_overlap():
    edges = np.linspace(0.5, 7, 1301)
    energies = np.random.default_rng(0).lognormal(0.3, 0.4, 41).clip(0.6, 6.9)
    first, second = (
        np.histogram(it, bins)[0]
        for it, bins in ((energies[:20], edges), (energies[20:], edges[::2]))
    )
    lo, hi = np.append(edges[:-1], edges[:-1:2]), np.append(edges[1:], edges[2::2])
    value, ends = median_and_interval(lo, hi, np.append(first, second).astype(float), 6.0)
    assert [ends[0], value, ends[1]] == pytest.approx(np.sort(energies)[[17, 20, 23]], abs=0.01)


@pytest.mark.slow
def test_any_counts_give_ordered_finite_intervals():
    rng = np.random.default_rng(0)

    def tally():
        counts, background = 10 ** rng.uniform(-1, 8, 2) * (rng.random(2) > 0.15)
        return BandCounts(int(counts), background, rng.choice([0, 10 ** rng.uniform(-6, 2)]))

    for _ in range(150):
        soft, hard, systematic = tally(), tally(), rng.choice([0, 0, 0.01, 0.1, 1.0])
        with np.errstate(divide="raise", invalid="raise", over="raise"):
            low, high = net_interval(soft, systematic, 0.9)
            least, median, most = hardness_quantiles(soft, hard, systematic, SHARES)
        assert 0 <= low < high < np.inf, (soft, systematic)
        assert -1 <= least <= median <= most <= 1, (soft, hard, systematic)
        if not systematic and soft.counts > soft.background + 3 * soft.variance(0) ** 0.5:
            assert low < soft.counts - soft.background < high, soft
