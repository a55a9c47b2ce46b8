"""Further bands, emission measures, radii, photometry, and the fluxes for an assumed spectrum."""

from dataclasses import replace

import numpy as np
import pytest
from astropy import constants, units
from astropy.cosmology import Planck18
from small_instrument import instrument, small_source

from faintfit import InputError, Model, Result, fit, simulate
from faintfit.models.flux import Fluxes

KEV = units.keV.to("erg")


def ends(estimate, kind):
    return [estimate.value, *estimate.intervals[kind]]


def assert_alike(first, second, kind, share):
    length = np.ptp(second.intervals[kind])
    assert ends(first, kind) == pytest.approx(ends(second, kind), rel=0, abs=share * length)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("model", "options", "share"),
    [
        (Model(), {}, 1e-9),
        (Model("bremss"), {"background": "fitted"}, 1e-9),
        (Model(), {"errors": "posterior"}, 1e-9),
        (Model(), {"errors": "mc", "simulations": 20_000}, 1e-9),
        (Model(), {"errors": "calibrated", "simulations": 4000}, 0.05),
        (Model("bbody + powerlaw", fix={"gamma": 2}), {}, 0.01),
        (Model("bbody + powerlaw", fix={"gamma": 2}), {"errors": "posterior"}, 0.1),
    ],
)
def test_a_further_band_is_what_that_flux_band_would_give(model, options, share):
    source, options = small_source(), {"distance": 140, "errors": "wilks", **options}
    both = fit(source, model, also_bands=[(0.5, 2), (2, 10)], **options)
    alone = fit(source, model, flux_band=(0.5, 2), **options)
    for name in ("flux", "unabsorbed_flux", "luminosity"):
        assert_alike(both.derived[f"{name}_0p5_2"], getattr(alone, name), both.interval_kind, share)
    assert both.derived["flux_2_10"].value != pytest.approx(alone.flux.value, rel=0.01, abs=0)
    assert Result.from_dict(both.to_dict()) == both


def test_further_bands_change_nothing_else():
    plain = fit(small_source(), errors="calibrated", simulations=200)
    more = fit(small_source(), errors="calibrated", simulations=200, also_bands=(0.5, 2))
    assert (more.parameters, more.flux) == (plain.parameters, plain.flux)


@pytest.mark.slow
@pytest.mark.parametrize("free", [(), ("redshift",)])
def test_a_rest_frame_luminosity_is_the_power_laws_integral(free):
    truth = Model("powerlaw", redshift=1.5)
    source = simulate(instrument(), truth, {"gamma": 1.7, "nH": 3.0}, counts=400, seed=1)
    ranges = {"redshift": (1.0, 2.0)} if free else {}
    model = Model("powerlaw", redshift=1.5, free=free, ranges=ranges, fix={"nH": 3.0})
    result = fit(source, model, rest_bands=[(2, 10)], also_bands=[(0.3, 10)])
    best = {name: each.value for name, each in result.parameters.items()}
    redshift, power = best.get("redshift", 1.5), 2 - best["gamma"]
    distance = (Planck18.angular_diameter_distance(redshift) * (1 + redshift)).to_value("cm")
    emitted = best["norm"] * KEV * (10**power - 2**power) / power
    found = result.derived["luminosity_rest_2_10"]
    assert found.value == pytest.approx(4 * np.pi * distance**2 * emitted, rel=1e-3)
    assert_alike(result.derived["luminosity_0p3_10"], result.luminosity, "profile", 0.01)
    if not free:
        assert_alike(found, fit(source, model, flux_band=(0.8, 4)).luminosity, "profile", 1e-3)


@pytest.mark.parametrize("redshift", [0.05, 1.0])
def test_a_black_bodys_radius_gives_its_bolometric_luminosity(redshift):
    model = Model("bbody", redshift=redshift)
    source = simulate(instrument(), model, {"kT": 1.2, "nH": 0.1}, counts=300, seed=2)
    result = fit(source, model, flux_band=(0.014, 100))
    radius, temperature = result.derived["radius"], result.parameters["kT"].value * units.keV
    surface = constants.sigma_sb * (temperature / constants.k_B) ** 4
    luminosity = (4 * np.pi * (radius.value * units.km) ** 2 * surface).to_value("erg/s")
    assert luminosity == pytest.approx(result.luminosity.value, rel=1e-3)
    # At one temperature the radius goes as the root of the counts.
    held = fit(source, replace(model, fix={"kT": 1.2, "nH": 0.1}))
    counts, radii = (
        np.array(ends(it, "profile")) for it in (held.parameters["n_src"], held.derived["radius"])
    )
    assert radii / radii[0] == pytest.approx(np.sqrt(counts / counts[0]))


@pytest.mark.parametrize("name", ["apec", "bremss"])
def test_one_plasma_has_one_emission_measure_at_every_redshift(name):
    """Its luminosity in its own frame, over its emission measure, depends on kT alone."""

    def cooling(**place):
        model = Model(name, fix={"kT": 5.0, "nH": 0.4}, redshift=place.get("redshift", 0.0))
        stretch = 1 + model.redshift
        result = fit(
            small_source(),
            model,
            distance=place.get("distance"),
            flux_band=(1 / stretch, 9 / stretch),
        )
        return result.luminosity.value / result.derived["emission_measure"].value, result

    near, result = cooling(distance="1kpc")
    assert cooling(redshift=1.0)[0] == pytest.approx(near, rel=1e-3, abs=0)
    per_norm = {"apec": 1e14, "bremss": 1 / 3.02e-15}[name] * 4 * np.pi * units.kpc.to("cm") ** 2
    expected = per_norm * np.array(ends(result.parameters["norm"], "profile"))
    assert ends(result.derived["emission_measure"], "profile") == pytest.approx(expected)


def test_each_term_has_its_own_emitter():
    model = Model("apec + bbody", fix={"kT1": 1.5, "nH": 0.4}, ranges={"kT2": (1, 3)})
    truth = {"kT1": 1.5, "kT2": 2.0, "nH": 0.4, "n_src1": 200, "n_src2": 200}
    result = fit(simulate(instrument(), model, truth, seed=0), model, distance=1e4)
    assert list(result.derived) == ["emission_measure1", "radius2"]
    temperature = result.parameters["kT2"].value * units.keV / constants.k_B
    alone = Model("bbody", fix={"kT": result.parameters["kT2"].value})
    flux = (
        result.parameters["norm2"].value
        * Fluxes(alone, (0.014, 100)).at([alone.fix["kT"]], [0])[1].item()
    )
    area = (
        flux * units.erg / units.s * 4 * np.pi * (10 * units.kpc.to("cm")) ** 2 / constants.sigma_sb
    )
    radius = np.sqrt(area / temperature**4 / (4 * np.pi)).to_value("km")
    value, low, high = ends(result.derived["radius2"], "profile")
    assert value == pytest.approx(radius, rel=1e-4)
    assert 0.6 * value < low < value < high < 1.6 * value


@pytest.mark.parametrize(("text", "parsecs"), [("8kpc", 8e3), ("3.5 Mpc", 3.5e6), ("140", 140)])
def test_a_distance_may_have_a_unit(text, parsecs):
    assert fit(small_source(), distance=text).settings["distance"] == parsecs


def test_bands_that_cannot_serve_are_named():
    result = fit(
        small_source(), rest_bands=[(2, 10)], also_bands=[(15, 50)], hardness=[(0.1, 1, 2)]
    )
    assert {"option_unused", "extrapolated", "band_clipped"} <= set(result.flags)
    assert "luminosity_rest_2_10" not in result.derived
    with pytest.raises(InputError, match=r"also_bands.*AtomDB ends"):
        fit(small_source(), also_bands=[(14, 195)])


def test_every_source_has_a_flux_or_a_limit():
    options = {"assume": {"kT": 1.5, "nH": 0.4}, "distance": 140, "also_bands": [(0.5, 2)]}
    bright, faint, none = (fit(small_source(counts, 3), **options) for counts in (150, 22, 0))
    assert [each.flux_basis for each in (bright, faint, none)] == ["fitted", "assumed", "limit"]
    assert fit(small_source(22, 3), assume_below=0, **options).flux_basis == "fitted"
    held = fit(small_source(), Model(fix=options["assume"]), **options)
    for name in ("flux_0p5_2", "luminosity_0p5_2", "emission_measure"):
        per_count = held.derived[name].value / held.parameters["n_src"].value
        net = np.array(ends(faint.photometry["net_counts"], "counts"))
        assert ends(faint.assumed_spectrum.amounts[name], "counts") == pytest.approx(
            per_count * net, rel=1e-6, abs=0
        )
        limits = none.upper_limits
        assert limits.derived[name] == pytest.approx(per_count * limits.n_src, rel=1e-6, abs=0)
    assert "Quote these" in str(faint)


def test_a_spectrum_is_not_assumed_against_the_counts_or_a_prior():
    assume = {"kT": 1.5, "nH": 0.4}
    hard = fit(small_source(22, 3, kT=8, nH=20), assume=assume)
    assert (hard.upper_limits, hard.flux_basis) == (None, "fitted")
    known = fit(small_source(22, 3), errors="posterior", priors={"nH": "lognormal(0.4,0.3)"})
    assert known.flux_basis == "fitted"


@pytest.mark.slow
def test_the_intervals_from_the_counts_hold_their_level():
    options = {"assume": {"kT": 1.5, "nH": 0.4}, "errors": "wilks", "background": "fixed"}
    truth = fit(small_source(1e7), **options)
    results = [fit(small_source(25, seed), **options) for seed in range(400)]

    def coverage(estimates, value):
        return np.mean(
            [it.intervals["counts"][0] <= value <= it.intervals["counts"][1] for it in estimates]
        )

    for name in ("net_rate", "hardness", "median_energy"):
        value = truth.photometry[name].value * (25e-7 if name == "net_rate" else 1)
        estimates = [each.photometry[name] for each in results]
        assert 0.62 < coverage(estimates, value) < 0.78, name
        assert coverage(estimates, value + np.std([it.value for it in estimates])) < 0.6, name
    fluxes = [it.assumed_spectrum.amounts["flux"] for it in results if it.assumed_spectrum]
    assert 0.62 < coverage(fluxes, 25e-7 * truth.flux.value) < 0.8


def test_with_own_norms_the_emission_measure_is_the_first_spectrums():
    spectra, held = [small_source(60), small_source(200, seed=1)], {"kT": 1.5, "nH": 0.4}
    options = {"distance": 140, "errors": "wilks", "background": "fixed", "simulations": 20}
    joint = fit(spectra, Model(fix=held, vary=["norm"]), **options).derived["emission_measure"]
    alone = fit(spectra[0], Model(fix=held), **options).derived["emission_measure"]
    assert joint.value == pytest.approx(alone.value, rel=1e-3)
    assert joint.intervals["profile"] == pytest.approx(alone.intervals["profile"], rel=0.01)
