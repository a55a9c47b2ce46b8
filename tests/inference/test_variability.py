"""The check of every event list, its blocks, transients and light curves, as a user meets them."""

from dataclasses import replace

import numpy as np
import pytest
from astropy.table import Table
from click.testing import CliRunner
from event_files import diagonal_response, event_file, flat_field, gti
from refusals import refused
from small_instrument import HELD, QUICK, instrument, small_burst

from faintfit import Model, Result, fit, fit_catalog, read_events, simulate, write_events
from faintfit.cli.main import cli
from faintfit.errors import InputError

REGIONS = {"region": "circle(500,500,20)", "bkg_region": "annulus(500,500,30,90)"}
POWER_LAW = Model("powerlaw", fix={"nH": 0})


@pytest.fixture(scope="module")
def rmf(tmp_path_factory):
    return diagonal_response(tmp_path_factory.mktemp("response") / "swift.rsp")


@pytest.fixture
def in_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write_events(small_burst(60), "b.fits")
    return "b.fits --region b_src.reg --bkg-region b_bkg.reg --rmf b.rmf --arf b.arf"


def field_with(times, channels):
    field, size = flat_field(4000), len(times)
    source = {"TIME": times, "X": [500.0] * size, "Y": [500.0] * size, "PI": channels}
    return {name: np.append(field[name], source[name]) for name in field}


def orion(shared, region):
    folder = shared / "data/events-orion"
    files = {name: folder / f"acisi_aimpt_cy0.{name}" for name in ("rmf", "arf")}
    return read_events(folder / "orion_evt2.fits", region=region, **files)


def test_parts_are_the_spectra_that_time_windows_give(tmp_path, rmf):
    rng = np.random.default_rng(0)
    path = event_file(
        tmp_path / "e.fits", field_with(rng.uniform(1000, 2000, 200), rng.integers(30, 600, 200))
    )
    whole, windows = read_events(path, rmf=rmf, **REGIONS), [(1000, 1300), (1300, 2000)]
    parts = [read_events(path, rmf=rmf, time=each, **REGIONS) for each in windows]
    joint = fit(parts, replace(POWER_LAW, vary=["norm"]), **QUICK)
    for time in (300, 1300):  # from the start, and in mission seconds
        split = fit(whole, POWER_LAW, split=[time], **QUICK)
        assert [(it.start, it.stop) for it in split.blocks] == windows
        assert split.statistic.log_likelihood == pytest.approx(joint.statistic.log_likelihood)
        assert split.flux.value == pytest.approx(joint.flux.value, rel=1e-4, abs=0)
    assert "variable" not in split.flags
    mean, plain = split.derived["flux_mean"], fit(whole, POWER_LAW, **QUICK).flux
    fluxes = [each.flux.value for each in split.spectrum_fluxes]
    assert mean.value == pytest.approx(np.dot(fluxes, [0.3, 0.7]), rel=1e-6, abs=0)
    assert mean.intervals["profile"] == pytest.approx(plain.intervals["profile"], rel=0.01, abs=0)


def test_each_chip_has_its_own_good_time(tmp_path, rmf):
    columns = flat_field(8000)
    columns["CCDNR"] = 1 + (columns["X"] > 500)
    kept = (columns["CCDNR"] == 1) | (columns["TIME"] < 1300)
    columns = {name: values[kept] for name, values in columns.items()}
    good = [gti([1000, 2000], "STDGTI01"), gti([1000, 1300], "STDGTI02")]
    for tables, varies in ((good, False), (good[:1], True)):
        seen = read_events(
            event_file(tmp_path / "e.fits", columns, tables), rmf=rmf, region="circle(500,500,20)"
        )
        assert ("variable" in fit(seen, POWER_LAW, **QUICK).flags) == varies
        assert seen.photons.clock.exposure == pytest.approx(seen.exposure)


def test_equal_times_show_frames_that_the_header_does_not_state(tmp_path, rmf):
    columns = flat_field()
    columns["TIME"] = columns["TIME"] // 2.5 * 2.5 + 1.25
    seen = read_events(event_file(tmp_path / "e.fits", columns), rmf=rmf, **REGIONS)
    assert seen.photons.clock.frame == 2.5
    assert fit(seen, POWER_LAW, **QUICK).variability.p_value > 0.01


def test_a_burst_that_the_total_hides_is_measured_and_not_a_limit():
    burst, model = small_burst(40, 3000), Model(fix=HELD)
    result, truth = fit(burst, model, **QUICK), burst.inputs["simulated"]
    assert fit(replace(burst, photons=None), model, **QUICK).flux_basis == "limit"
    assert (result.flux_basis, result.upper_limits, result.counts) == (
        "fitted",
        None,
        burst.counts.sum(),
    )
    assert "transient" in result.flags and not {"marginal", "undetected"} & set(result.flags)
    found = result.transient
    assert (
        found.whole_significance.sigma < 3 < found.significance.sigma == result.significance.sigma
    )
    assert 3950 < found.start < 4030 < found.stop < 4300
    assert result.flux.value == pytest.approx(truth["flux"], rel=0.4, abs=0)
    assert found.fluence.value == pytest.approx(truth["fluence"], rel=0.4, abs=0)
    assert "During the burst" in repr(result)
    assert Result.from_dict(result.to_dict()) == result


def test_a_region_that_loses_its_background_for_a_while_is_no_transient():
    blank = small_burst(0, 600)
    photons = blank.photons.only(
        (blank.photons.time < 2000) | (np.arange(len(blank.photons.time)) % 9 == 0)
    )
    result = fit(
        replace(blank, counts=np.bincount(photons.channel, minlength=64), photons=photons), **QUICK
    )
    assert result.transient is None and not result.detected
    assert "variable" in result.flags


@pytest.mark.slow
def test_blocks_that_were_chosen_for_their_spectra_get_a_larger_p_value_than_given_ones():
    model, rng = Model(fix={"nH": 0.4}, vary=["kT"]), np.random.default_rng(0)
    star = simulate(
        instrument(), Model(), HELD, counts=150, background_counts=0, events=True, seed=1
    )
    while (found := fit(star, Model(fix=HELD), **QUICK).variability).p_value > 0.01:
        star = replace(star, photons=replace(star.photons, time=rng.permutation(star.photons.time)))
    chosen = fit(star, model, blocks=True, **QUICK | {"simulations": 400})
    given = fit(
        star, model, split=[it.start for it in chosen.blocks[1:]], **QUICK | {"simulations": 400}
    )
    assert len(chosen.blocks) == found.n_blocks
    assert given.changes["kT"].p_value < 0.01 < chosen.changes["kT"].p_value


def test_the_light_curves_fluxes_average_to_the_fits_and_empty_bins_have_limits():
    result = fit(small_burst(200), Model(fix=HELD), time_bin=500, **QUICK)
    table = result.light_curve()
    assert (len(table), table["counts"].sum()) == (20, result.counts)
    assert np.average(table["flux"], weights=table["exposure"]) == pytest.approx(
        result.flux.value, rel=0.06, abs=0
    )
    assert list(np.flatnonzero(table["flux_limit"].mask)) == [8]
    assert (table["flux_limit"] > table["flux"]).all()


def test_too_many_bins_are_refused_before_the_fit():
    def no_fit(*_):
        pytest.fail("the fit began")

    with pytest.raises(InputError, match="over 20,000 bins"):
        fit(small_burst(60), Model(fix=HELD), time_bin=0.01, progress=no_fit)


@pytest.mark.slow
def test_the_command_draws_blocks_and_writes_each_kind_of_table_over_its_own_alone(in_folder):
    line = f"fit {in_folder} --errors wilks --fix kT=1.5,nH=0.4"
    cut = CliRunner().invoke(
        cli, f"{line} --blocks --simulations 20 --plot b.png", catch_exceptions=False
    )
    assert "Each block" in cut.output and "Warning" not in cut.output.split("best fit")[0]
    for name in ("c.csv", "c.ecsv", "c.fits", "c.csv", "c.fits"):
        assert CliRunner().invoke(cli, f"{line} --light-curve {name}").exit_code == 0
        assert Table.read(name)["counts"].sum() > 60
    assert "not written by faintfit" in refused(f"{line} --light-curve b.fits")


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ("--blocks --split 10", "Leave one of them out"),
        ("--split 20000", "without a frame of good time"),
        ("--split -5", "cannot be used"),
        ("--blocks --model flare*apec", "unbinned"),
        ("--blocks --stat chi2", "cannot fit the blocks"),
        ("--model flare*apec --script s.py", "has no flare"),
        ("--light-curve c.txt", "names no format"),
    ],
)
def test_what_cannot_be_done_in_time_is_refused(in_folder, options, cause):
    assert cause in refused(f"fit {in_folder} {options}")


@pytest.mark.slow
def test_a_batch_has_columns_for_each_block_and_refits_if_only_the_times_change(tmp_path, rmf):
    rng, path, region = (
        np.random.default_rng(1),
        tmp_path / "e.fits",
        "circle(500,500,20);circle(440,440,20)",
    )
    columns = field_with(rng.uniform(1700, 2000, 200), rng.integers(30, 600, 200))
    options = {
        "rmf": rmf,
        "region": region,
        "jobs": 1,
        "blocks": True,
        "errors": "wilks",
        "simulations": 20,
    }
    rows = fit_catalog(event_file(path, columns), tmp_path / "out", POWER_LAW, **options).table()
    assert list(rows["n_blocks"]) == [2, 1]
    assert rows["variability_p_value"][0] < 1e-10 and rows["variability_p_value"][1] > 0.01
    assert rows["peak_start"][0] == pytest.approx(1700, abs=15)
    assert rows["flux_2"][0] > 4 * rows["flux_1"][0] and rows["flux_2"].mask[1]
    assert rows["quoted_flux"][0] == pytest.approx(
        0.7 * rows["flux_1"][0] + 0.3 * rows["flux_2"][0], rel=0.05, abs=0
    )
    event_file(path, columns | {"TIME": 3000 - columns["TIME"]})
    again = fit_catalog(path, tmp_path / "out", POWER_LAW, **options)
    assert (again.reused, again.table()["peak_start"][0]) == (0, 1000)


@pytest.mark.slow
def test_the_real_burst_and_the_flare_of_orions_star_14_are_found(shared):
    folder = shared / "data/events-burst"
    files = {name: next(folder.glob(f"*_{name}3.fits.gz")) for name in ("rmf", "arf")}
    regions = {"region": folder / "src.reg", "bkg_region": folder / "bkg.reg"}
    burst = read_events(next(folder.glob("*regevt3*")), **files, **regions)
    start, peak = burst.photons.clock.start, fit(burst, Model("powerlaw"), **QUICK).variability.peak
    assert peak.start - start < 24_609 < peak.stop - start < 24_620 and peak.ratio > 400
    indices = [
        fit(burst, Model("fading*powerlaw", fix={"start": it, "nH": 1}), **QUICK)
        .parameters["index"]
        .value
        for it in (24_607, start + 24_607)
    ]
    assert indices[0] == pytest.approx(indices[1], abs=1e-3)

    star = fit(orion(shared, "circle(3992.5,4137.6,3)"), Model(vary=["kT"]), blocks=True, **QUICK)
    assert len(star.blocks) == 2 and star.changes["kT"].two_delta_L > 40
    assert 26_000 < star.blocks[1].start - star.light_curves[0].time_zero < 28_700


def test_dither_is_named_for_a_real_star_that_is_made_to_follow_it(shared):
    star = orion(shared, "circle(3975.7593,4215.1315,7.6)")
    assert "variable" not in fit(star, **QUICK).flags
    photons = star.photons.only(star.photons.time % 707.1 < 300)
    seen = replace(star, counts=np.bincount(photons.channel, minlength=1024), photons=photons)
    assert "dither" in fit(seen, **QUICK).variability.possible_cause


def test_a_background_that_a_caller_replaces_is_the_one_that_the_blocks_get():
    burst = small_burst(60)
    doubled = replace(burst, background=replace(burst.background, scale=2 * burst.background.scale))
    found = [fit(it, Model(fix=HELD), split=[5000], **QUICK) for it in (burst, doubled)]
    assert found[1].background_counts == pytest.approx(2 * found[0].background_counts, rel=0.05)
    assert "not measured at the same time" in found[1].variability.possible_cause
