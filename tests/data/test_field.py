"""Fields whose sources are known, since they were simulated, and some real ones."""

import json
from dataclasses import replace

import numpy as np
import pytest
from click.testing import CliRunner
from scipy.stats import kstest
from simulated_fields import CENTRE, SKY, TRUTH, King, Star, Telescope, circle, lattice
from small_instrument import instrument

import faintfit
from faintfit import InputError, Model, fit, read_events, read_field
from faintfit.cli.main import cli

PSF = King()
HALF, HELD = PSF.radius(0.5), Model(fix=TRUTH)
QUICK = {"errors": "wilks", "contours": False, "progress": False}
slow = pytest.mark.slow


@pytest.fixture
def telescope(tmp_path):
    return Telescope(instrument(), tmp_path)


def with_psf(telescope, events, star, radius=25, **options):
    options = {"psf": str(PSF), "aperture_correction": True, **telescope.files, **options}
    return read_events(events, region=circle(star, radius), **options)


def error_in_sigmas(estimate, truth):
    low, high = estimate.intervals["profile"]
    return 2 * (estimate.value - truth) / (high - low)


def offsets(image, star):
    return np.array([image.x - CENTRE - star.x, image.y - CENTRE - star.y])


@slow
def test_sources_are_found_where_they_are_and_a_cluster_and_a_streak_are_flagged(telescope):
    stars = [Star(-200, 150, 60), Star(100, -220, 300), Star(122, -220, 150), Star(0, 0, 3000)]
    on_streak, cluster = Star(0, 200, 60), Star(200, 180, 3000, blur=22)
    streak = [Star(0, y, 14, blur=3) for y in np.arange(-295, 300, 10)]
    events = telescope.observe([*stars, on_streak, cluster, *streak], 600, 0.004, 1)
    sources = read_field(events, find=True, psf=str(PSF), **telescope.files).sources
    assert 6 <= len(sources) <= 7  # one may be false
    for star in (*stars, on_streak, cluster):
        found = min(sources, key=lambda it: np.hypot(*offsets(it.image, star)))
        codes = {each.flag.value for each in found.observations[0].warnings}
        assert ("extended" in codes, "readout_streak" in codes) == (
            star is cluster,
            star is on_streak,
        )
        if star is not cluster:
            assert abs(offsets(found.image, star)).max() < 3.5 * found.image.position_error
            flux = fit(found.observations, HELD, **QUICK).flux
            assert abs(error_in_sigmas(flux, telescope.spectrum(star)[1])) < 3


@slow
def test_a_bright_flaring_neighbour_of_another_spectrum_does_not_spoil_a_star(telescope):
    star = Star(0, 0, 400)
    neighbour = Star(2.2 * HALF, 0, 3000, {"kT": 0.4, "nH": 0.0}, during=(0.4, 0.5))
    events, truth = telescope.observe([star, neighbour], 400, 0.004, 2), telescope.spectrum(star)[1]
    result = fit(with_psf(telescope, events, star), **QUICK)  # the neighbour is not listed
    found = {**result.parameters, "flux": result.flux}
    for name, value in {**TRUTH, "flux": truth}.items():
        assert abs(error_in_sigmas(found[name], value)) < 2.5
    assert result.image.neighbours == 1 and "variable" not in result.flags
    ring = f"annulus({CENTRE},{CENTRE},80,180)"
    plain = read_events(events, region=circle(star, 25), bkg_region=ring, **telescope.files)
    plain = fit(plain, **QUICK)
    assert error_in_sigmas(plain.parameters["kT"], TRUTH["kT"]) < -10 and "variable" in plain.flags


@slow
def test_the_arf_is_for_the_region_unless_it_is_corrected_and_a_map_restores_a_gap(telescope):
    def exposure(x, y):
        return (1 - (x + 200) / 1000) * (abs(x - 104) > 3)

    star = Star(100, 0, 6000)
    events = telescope.observe([star], 400, 0.02, 3, exposure=exposure)
    truth, image = telescope.spectrum(star)[1], telescope.image(exposure, 400, "map.fits", 0.5)

    def flux(radius, **options):
        return fit(with_psf(telescope, events, star, radius, **options), HELD, **QUICK).flux.value

    corrected = [flux(radius, exposure_map=image) for radius in (HALF, 60)]
    assert corrected == pytest.approx([truth] * 2, rel=0.06)
    x, y = np.meshgrid(*[np.arange(-29.9, 30, 0.2)] * 2)
    density = 0.55 / (np.pi * 5.5**2) * (1 + (x * x + y * y) / 5.5**2) ** -1.55
    share = np.sum(density * exposure(x + 100, y) * (np.hypot(x, y) < 30)) * 0.04
    in_region = flux(30, exposure_map=image, aperture_correction=False)
    assert share < 0.55 and in_region == pytest.approx(share * truth, rel=0.05)


@slow
def test_places_without_any_photon_or_detector_and_a_background_to_one_side(telescope):
    stars = [Star(-300, 0, 200), Star(300, 0, 0), Star(5000, 0, 0)]
    events = telescope.observe(stars[:1], 1000, 0.00003, 13)
    given = {"region": telescope.regions(stars, 20), "psf": str(PSF), **telescope.files}
    _, blank, beyond = read_field(events, **given).sources
    assert fit(blank.observations, **QUICK).upper_limits.n_src == pytest.approx(2.3, abs=0.05)
    assert not beyond.observations and "lies on the detector" in beyond.problems[0]
    events, patch = telescope.observe([], 400, 0.1, 1), circle(Star(120, 0, 0), 60)
    background = with_psf(telescope, events, Star(0, 0, 0), 20, bkg_region=patch).background
    assert background.scale == pytest.approx(1 / 9, rel=0.05)
    assert background.counts @ background.scale == pytest.approx(40 * np.pi, rel=0.1)


@slow
@pytest.mark.parametrize(("counts", "apart"), [(300, 2.0), (2000, 1.5)])
def test_an_unlisted_twin_is_not_taken_for_part_of_a_wide_source(telescope, counts, apart):
    star = Star(0, 0, counts)
    events = telescope.observe([star, Star(apart * HALF, 0, counts)], 400, 0.004, 0)
    result = fit(with_psf(telescope, events, star), HELD, **QUICK)
    assert result.image.neighbours == 1 and "extended" not in result.flags
    assert abs(error_in_sigmas(result.flux, telescope.spectrum(star)[1])) < 3


@slow
def test_a_ring_gives_the_flux_of_a_source_whose_core_has_lost_counts(telescope):
    star = Star(0, 0, 8000)
    events = telescope.observe(
        [star], 400, 0.004, 9, exposure=lambda x, y: 0.4 + 0.6 * (np.hypot(x, y) > 8)
    )
    given = {"psf": str(PSF), "aperture_correction": True, **telescope.files}
    whole, ring = (
        fit(read_events(events, region=each, **given), HELD, **QUICK)
        for each in (circle(star, 40), f"annulus({CENTRE},{CENTRE},12,40)")
    )
    truth = telescope.spectrum(star)[1]
    assert whole.flux.value < 0.8 * truth and {"extended", "psf_mismatch"} & {*whole.flags}
    assert ring.flux.value == pytest.approx(truth, rel=0.07)


@slow
def test_lists_are_matched_on_the_sky_though_one_was_aimed_wrongly(telescope):
    stars = [Star(-80, 0, 500), Star(60, 90, 400), Star(70, -100, 300)]
    lists = [
        telescope.observe(stars, 400, 0.004, seed, f"{seed}.fits", aim=aim)
        for seed, aim in enumerate([(0, 0), (5, -3)])
    ]
    sources = read_field(lists, find=True, psf=str(PSF), **telescope.files).sources
    assert len(sources) == 3
    for source, star in zip(sources, stars[::-1], strict=True):  # by right ascension
        assert abs(offsets(source.image, star)).max() < 1.5 and source.image.profile_p_value > 0.01
        result = fit(source.observations, HELD, **QUICK)
        assert len(result.spectra) == 2
        assert abs(error_in_sigmas(result.flux, telescope.spectrum(star)[1])) < 3


def blank_and_faint(telescope, seed, counts):
    places, side = lattice(5, 80.0)
    stars = [Star(x, y, counts) for x, y in places]
    events, region = telescope.observe(stars, side, 0.1, seed), telescope.regions(stars, 30)
    sources = read_field(events, region=region, psf=str(PSF), **telescope.files).sources
    return [each.observations[0] for each in sources]


@slow
def test_positions_find_what_total_counts_miss_and_blank_places_get_tighter_limits(telescope):
    def results(observations):
        both = [(each, replace(each, photons=None)) for each in observations]
        return [[fit(it, HELD, **QUICK) for it in pair] for pair in both]

    faint, blank = (results(blank_and_faint(telescope, 4, it)) for it in (28, 0))
    found = np.mean([[it.significance.p_value < 0.01 for it in pair] for pair in faint], axis=0)
    assert found[0] > 0.7 > 0.4 > found[1]
    assert kstest([zoned.significance.p_value for zoned, _ in blank], "uniform").pvalue > 0.01
    assert kstest([zoned.significance.p_value for zoned, _ in faint], "uniform").pvalue < 1e-6
    # Listed places that are blank must not be taken for sources, and lower each other's background.
    under = np.mean([zoned.background_counts for zoned, _ in blank])
    assert under == pytest.approx(0.1 * np.pi * 30**2, rel=0.015)
    assert all(zoned.image.position_error is None for zoned, _ in blank)
    limits = np.median([[it.upper_limits.n_src for it in pair] for pair in blank], axis=0)
    assert limits[0] < 0.7 * limits[1]  # The information gives 0.4, and the medians scatter by 25%.


@slow
@pytest.mark.parametrize(
    ("model", "options"),
    [
        (Model(), {"errors": "calibrated", "goodness": True, "simulations": 60}),
        (Model(), {"errors": "posterior"}),
        (Model("apec + flare*apec", fix={"kT1": 1.5, "kT2": 1.5, "rise": 50}), {"errors": "wilks"}),
        (Model(vary=["kT"]), {"errors": "wilks", "blocks": True, "simulations": 20}),
    ],
)
def test_every_kind_of_fit_takes_a_blended_star(telescope, model, options):
    steady, flare = Star(0, 0, 100), Star(0, 0, 100, during=(0.5, 0.55))
    neighbour = Star(3 * HALF, 0, 300, {"kT": 8.0, "nH": 3.0})
    events = telescope.observe([steady, flare, neighbour], 300, 0.02, 5)
    observation = with_psf(telescope, events, steady)
    assert observation.inputs["zones"] > 2
    result = fit(observation, model, contours=False, progress=False, **options)
    flux = result.derived.get("flux_mean", result.flux)
    low, high = flux.intervals[result.interval_kind]
    assert abs(flux.value - 2 * telescope.spectrum(steady)[1]) < 1.5 * (high - low) < flux.value
    if "blocks" in options:
        assert result.blocks[1].start == pytest.approx(5000, abs=100)
        assert result.changes["kT"].p_value > 0.04
    if model.has_light_curve:
        assert result.parameters["start"].value == pytest.approx(5000, abs=100)
    assert faintfit.Result.from_dict(result.to_dict()).image == result.image


@slow
def test_a_bare_list_becomes_a_catalogue_whose_regions_can_be_used_again(telescope, tmp_path):
    stars = [Star(-60, 0, 200), Star(50, 40, 80)]
    events, out = telescope.observe(stars, 300, 0.004, 6), tmp_path / "out"
    files = [f"--{name}={path}" for name, path in telescope.files.items()]
    arguments = ["batch", str(events), "--find", "--psf", str(PSF), *files, "--out", str(out)]
    arguments += ["--errors", "wilks", "--jobs", "1"]
    done = CliRunner().invoke(cli, [*arguments, "--plot", str(tmp_path / "field.png")])
    assert done.exit_code == 0 and "at most" in done.output, done.output
    table = faintfit.Catalog.load(out).table()
    assert table["x"].tolist() == pytest.approx([CENTRE + 50, CENTRE - 60], abs=3)
    assert table["dec"].tolist() == pytest.approx([SKY[1] + 40 / 3600, SKY[1]], abs=1e-3)
    assert (table["position_error"] < 1.5).all() and table["name"][0].startswith("J0959")
    assert table["corrected_rate"].tolist() == pytest.approx([80e-4, 200e-4], rel=0.3)
    assert "data:image/png" in (out / "report.html").read_text("utf-8")
    assert (tmp_path / "field.png").read_bytes().startswith(b"\x89PNG")
    again = read_field(events, region=out / "sources.reg", psf=str(PSF), **telescope.files).sources
    assert [each.name for each in again] == table["name"].tolist()
    assert [each.image.x for each in again] == pytest.approx(table["x"].tolist(), abs=0.1)

    (out / "sources.reg").write_text("circle(1,2,3)")
    refused = CliRunner().invoke(cli, arguments)
    assert refused.exit_code and (out / "sources.reg").read_text() == "circle(1,2,3)"


@slow
def test_a_fit_prints_and_draws_its_position(telescope, tmp_path):
    star = Star(0, 0, 200)
    events = telescope.observe([star], 200, 0.01, 7)
    files = [f"--{name}={path}" for name, path in telescope.files.items()]
    arguments = ["fit", str(events), "--region", circle(replace(star, x=3), 25), *files]
    arguments += ["--psf", str(PSF), "--errors", "wilks", "--json", str(tmp_path / "fit.json")]
    done = CliRunner().invoke(cli, arguments)
    assert "Position: RA 1" in done.output and "The ARF is" in done.output
    stored = json.loads((tmp_path / "fit.json").read_text("utf-8"))
    assert stored["image"]["x"] == pytest.approx(CENTRE, abs=2)
    (picture,) = stored["pictures"]
    assert np.sum(picture["model"]) == pytest.approx(np.sum(picture["counts"]), rel=0.1)
    result = faintfit.Result.from_dict(stored)
    assert result.plot(panel="field_residuals").axes[0].images
    with pytest.raises(InputError, match="no script can repeat"):
        result.script(tmp_path / "fit.py")


@slow
def test_without_a_psf_a_batch_takes_the_last_response_as_it_always_did(telescope, tmp_path):
    star = Star(0, 0, 50)
    arguments = ["batch", str(telescope.observe([star], 100, 0.001, 7)), "--rmf", "missing.rmf"]
    arguments += [f"--{name}={path}" for name, path in telescope.files.items()]
    arguments += ["--region", circle(star, 20), "--errors", "wilks", "--jobs", "1"]
    done = CliRunner().invoke(cli, [*arguments, "--out", str(tmp_path / "out")])
    assert "1 fitted" in done.output
    assert "data:image/png" in (tmp_path / "out/report.html").read_text("utf-8")


def test_a_plain_fit_keeps_a_picture_of_its_regions(telescope):
    star = Star(10, 0, 200)
    events, ring = telescope.observe([star], 200, 0.01, 7), f"annulus({CENTRE + 10},{CENTRE},40,70)"
    observation = read_events(events, region=circle(star, 20), bkg_region=ring, **telescope.files)
    picture = observation.picture
    radii = [
        np.hypot(np.subtract(x, CENTRE + 10), np.subtract(y, CENTRE)).mean()
        for x, y in (*picture.regions, *picture.backgrounds)
    ]
    assert sorted(radii) == pytest.approx([20, 40, 70], rel=0.02)
    row, column = np.unravel_index(np.argmax(picture.counts), np.shape(picture.counts))
    brightest = picture.x + column * picture.step, picture.y + row * picture.step
    assert brightest == pytest.approx((CENTRE + 10, CENTRE), abs=2 * picture.step)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"psf": "auto"}, "PSF is not built in"),
        ({"bkg_scale": 0.1}, "does not go with a PSF"),
        ({"bkg_region": "none"}, "needs a background"),
        ({"region": None}, "needs a source region"),
        ({"region": "field()"}, "has no bounds"),
        ({"region": "circle(1,1,5)"}, "far from every event"),
        ({"region": "circle(4096,4096,5); circle(4120,4096,5)"}, "is for one source"),
        ({"exposure_map": lambda x, y: 1.0 * (x > 30)}, "gives no exposure"),
    ],
)
def test_what_cannot_work_with_a_psf_is_refused(telescope, options, cause):
    events = telescope.observe([Star(0, 0, 50)], 100, 0.02, 8)
    if "exposure_map" in options:
        options = {"exposure_map": telescope.image(options["exposure_map"], 100, "map.fits")}
    with pytest.raises(InputError, match=cause):
        given = {"region": "circle(4096,4096,20)", "psf": str(PSF), **options}
        read_events(events, **given, **telescope.files)


@slow
def test_swifts_two_sources_have_the_pipelines_rates(shared):
    folder, response = shared / "data/events-swift", shared / "data/swift-faint"
    sources = read_field(
        sorted(folder.glob("*.evt.gz")),
        region='fk5; circle(01:26:57.17,+33:07:27,47"); circle(01:27:30.47,+33:02:44,30")',
        exposure_map=sorted(folder.glob("*.img.gz")),
        aperture_correction=True,
        rmf=response / "swxpc0to12s6_20130101v014.rmf.gz",
        arf=response / "target_sr.arf",
    ).sources
    results = [fit(each.observations, HELD, **QUICK) for each in sources]
    rates = [each.photometry["corrected_rate"].value for each in results]
    assert rates[0] == pytest.approx(0.054, abs=2 * 0.004)
    # 173 net counts lie within 50 pixels, which hold 96% of the light, in 3660 exposed seconds.
    assert rates[0] == pytest.approx(173 / 0.96 / 3660, rel=0.04)
    assert rates[1] == pytest.approx(0.0076, abs=0.0017)
    # Their maps hold no vignetting, and the second lies 7′ off the axis.
    assert ["vignetting" in each.flags for each in results] == [False, True]


@slow
def test_the_burst_far_off_axis_is_an_ellipse_like_the_catalogues(shared):
    folder = shared / "data/events-burst"
    files = {name: next(folder.glob(f"*_{name}3.fits.gz")) for name in ("regevt", "rmf", "arf")}
    image = read_events(files.pop("regevt"), region=folder / "src.reg", psf="auto", **files).image
    assert (image.x, image.y) == pytest.approx((2858.55, 4712.93), abs=2)
    assert image.axis_ratio == pytest.approx(46.0 / 35.5, abs=0.35) and image.axis_ratio > 1.2
    assert image.profile_p_value > 0.001


@pytest.mark.study
def test_orion_gives_its_stars_and_one_row_for_the_piled_up_one(shared):
    folder = shared / "data/events-orion"
    files = {"rmf": folder / "acisi_aimpt_cy0.rmf", "arf": folder / "acisi_aimpt_cy0.arf"}
    sources = read_field(folder / "orion_evt2.fits", find=True, **files).sources
    assert 95 < len(sources) < 120 and all(each.observations for each in sources)
    (brightest,) = (it for it in sources if np.hypot(it.image.x - 4033, it.image.y - 4123) < 6)
    assert "extended" in {each.flag.value for each in brightest.observations[0].warnings}
