"""What `fit` and its neighbours take from Python, and what they leave as it was."""

import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from astropy import units as u
from astropy.coordinates import Distance
from small_instrument import instrument, small_source
from threadpoolctl import threadpool_info, threadpool_limits

import faintfit
from faintfit import Emission, InputError, Model, fit


def test_quantities_give_what_plain_numbers_give():
    faint = small_source(4, seed=4)
    plain = fit(
        faint,
        Model(nh_galactic=0.03, ranges={"kT": (0.2, 10)}),
        band=(0.5, 7),
        flux_band=(0.5, 2),
        distance=1500,
        level=0.9,
        errors="posterior",
        nh_prior=(0.5, 0.25),
        assume={"kT": 2, "nH": 1},
    )
    with_units = fit(
        faint,
        Model(nh_galactic=3e20 / u.cm**2, ranges={"kt": [200, 10_000] * u.eV}),
        band=(500 * u.eV, 7 * u.keV),
        flux_band=[0.5, 2] * u.keV,
        distance=Distance(1.5, u.kpc),
        level=90 * u.percent,
        errors="posterior",
        nh_prior=[5e21, 2.5e21] / u.cm**2,
        assume={"kT": 23.209036 * u.MK, "nH": 1e26 / u.m**2},
    )
    for name in ("luminosity", "flux"):
        found, expected = (
            [*getattr(each, name).intervals["posterior"], each.upper_limits[name]]
            for each in (with_units, plain)
        )
        np.testing.assert_allclose(found, expected, rtol=1e-6)
    assert faintfit.Result.from_dict(with_units.to_dict()) == with_units


def test_a_simulation_and_an_emission_take_quantities():
    plain = small_source(None, flux=1e-13, exposure=30_000, background_counts=9, band=(0.5, 7))
    with_units = small_source(
        None,
        kT=1.5 * u.keV,
        nH=4e21 / u.cm**2,
        flux=1e-16 * u.W / u.m**2,
        exposure=30 * u.ks,
        background_counts=9 * u.ct,
        band=[0.5, 7] * u.keV,
    )
    assert with_units.exposure == 30_000
    assert np.array_equal(with_units.counts, plain.counts)
    line = Emission(np.add, "energy", [500, 2000] * u.eV, unit=u.keV)
    assert (line.range, line.unit) == ((0.5, 2), "keV")


@pytest.mark.parametrize(
    "call",
    [
        lambda: fit(small_source(), distance=140 * u.s),
        lambda: fit(small_source(), band=[2, 20] * u.AA),
        lambda: Model(fix={"nH": 0.3 * u.dimensionless_unscaled}),
        lambda: Model("powerlaw", fix={"gamma": 2 * u.keV}),
        lambda: small_source(exposure=3 * u.pc),
    ],
)
def test_a_wrong_unit_is_refused(call):
    with pytest.raises(InputError, match="is in '"):
        call()


@pytest.mark.slow
def test_a_file_name_serves_for_an_observation(tmp_path):
    first, second = tmp_path / "first.pha", tmp_path / "second.pha"
    faintfit.write_spectrum(small_source(), first)
    faintfit.write_spectrum(small_source(seed=1), second)
    read = faintfit.read_spectrum(first)
    assert fit(first) == fit(str(first)) == fit(read)
    assert len(fit([read, second]).spectra) == 2
    assert faintfit.compare(first, bands=[[1, 5] * u.keV]).stability[0]["band"] == (1, 5)
    twin = faintfit.simulate(first, Model(), {"kT": 1, "nH": 0}, counts=9)
    assert twin.exposure == instrument().exposure
    faintfit.write_spectrum(first, tmp_path / "copy.pha")
    assert np.array_equal(faintfit.read_spectrum(tmp_path / "copy.pha").counts, read.counts)
    assert faintfit.write_events(first, tmp_path / "events.fits")[0].exists()
    with pytest.raises(InputError, match="3 is no observation"):
        fit([read, 3])


@pytest.mark.parametrize("errors", ["calibrated", "mc", "wilks"])
@pytest.mark.slow
def test_progress_runs_from_nothing_to_everything_and_changes_no_result(errors):
    options = {"errors": errors, "goodness": True, "simulations": 2000 if errors == "mc" else 40}
    seen = []
    result = fit(small_source(30), progress=lambda *pair: seen.append(pair), **options)
    done = [pair[0] for pair in seen]
    assert done[0] == 0
    assert done == sorted(done)
    assert [a == b for a, b in seen].index(True) == done.index(done[-1])
    assert result == fit(small_source(30), threads=1, **options)


@pytest.mark.slow
def test_an_interrupted_calibration_leaves_no_thread_working():
    def interrupt(done, _):
        if done:
            raise KeyboardInterrupt

    before = set(threading.enumerate())
    with pytest.raises(KeyboardInterrupt):
        fit(small_source(), errors="calibrated", simulations=10**8, progress=interrupt)
    for thread in set(threading.enumerate()) - before:
        thread.join(60)  # the whole calibration would take hours
        assert not thread.is_alive()


@pytest.mark.slow
def test_blas_has_one_thread_inside_a_fit_and_its_own_afterwards():
    def blas_threads():
        return {each["num_threads"] for each in threadpool_info() if each["user_api"] == "blas"}

    def fit_calling(hook):
        def emission(lo, hi, slope):
            hook()
            return (hi - lo) * lo**-slope

        return fit(source, Model(Emission(emission, "slope", (0, 4))))

    def outlast_the_first():
        second_began.set()
        assert first_ended.wait(60)

    def start_a_second():
        inside.update(blas_threads())
        if not second:
            second.append(pool.submit(fit_calling, outlast_the_first))
            assert second_began.wait(60)

    source, inside, second = small_source(), set(), []
    second_began, first_ended = threading.Event(), threading.Event()
    with threadpool_limits(2), ThreadPoolExecutor(1) as pool:
        if blas_threads() != {2}:
            pytest.skip("this BLAS has no threads to limit")
        first = fit_calling(start_a_second)
        first_ended.set()
        assert second[0].result().flux.value / first.flux.value == pytest.approx(1)
        assert (inside, blas_threads()) == ({1}, {2})


def test_too_many_simulations_are_told_the_most():
    with pytest.raises(InputError, match="to 100,000,000"):
        fit(small_source(), goodness=True, simulations=10**10)
