"""The figure and the summary of fits with --vary, and of many spectra."""

from dataclasses import replace

import numpy as np
import pytest
from small_instrument import instrument

from faintfit import InputError, Model, fit, simulate
from faintfit.report.display import summed
from faintfit.report.joint import said_once
from faintfit.results.records import FittedSpectrum

VARIED = Model("powerlaw", vary=["gamma"])


def epochs(counts):
    truth = {"gamma": 1.8, "nH": 0.3}
    return [
        replace(
            simulate(instrument(), Model("powerlaw"), truth, counts=each, seed=seed),
            name=f"epoch{seed + 1}",
        )
        for seed, each in enumerate(counts)
    ]


def labelled(figure, start):
    return next(axes for axes in figure.axes if axes.get_ylabel().split("\n")[0] == start)


def marks(axes, marker):
    points = (line.get_xydata()[0] for line in axes.lines if line.get_marker() == marker)
    return {round(x): y for x, y in points}


@pytest.fixture(scope="module")
def three():
    return fit(epochs([80, 0, 200]), VARIED, simulations=20)


@pytest.fixture(scope="module")
def eight():
    return fit(epochs([150] * 8), VARIED, simulations=20)


@pytest.mark.slow
def test_each_spectrums_value_is_drawn_and_a_limit_is_an_arrow(three):
    figure = three.plot()
    slopes, fluxes = labelled(figure, "gamma"), labelled(figure, "flux")
    estimates = [three.parameters[f"gamma_{number}"] for number in (1, 3)]
    assert marks(slopes, "o") == {1: estimates[0].value, 3: estimates[1].value}
    bars = [tuple(each.get_segments()[0][:, 1]) for each in slopes.collections]
    assert bars == [each.intervals[three.interval_kind] for each in estimates]
    common = next(line for line in slopes.lines if line.get_label() == "common value")
    assert common.get_ydata()[0] == three.changes["gamma"].common_value
    assert f"{three.changes['gamma'].p_value:.2g}" in slopes.get_title()
    limit = three.spectrum_fluxes[1].flux.intervals[three.interval_kind][1]
    assert marks(fluxes, "_") == {2: limit}
    assert fluxes.get_ylim()[0] < marks(fluxes, "v")[2] < limit
    assert set(marks(fluxes, "o")) == {1, 3}


@pytest.mark.slow
def test_the_matrix_is_one_spectrums_and_has_no_empty_plane(three, eight):
    def planes(figure):
        found = [it for it in figure.axes if "best fit" in it.get_legend_handles_labels()[1]]
        assert all("68%" in each.get_legend_handles_labels()[1] for each in found)
        return [(each.get_xlabel(), each.get_ylabel().split()[0]) for each in found]

    assert planes(eight.plot()) == [("gamma_1", "nH")]
    assert planes(three.plot(spectrum=2)) == [("gamma_3", "nH")]
    last = eight.plot(spectrum=7)
    assert planes(last) == []
    assert last.axes[0].get_title().startswith(f"8: epoch8\n{sum(eight.spectra[7].counts)} counts")
    assert three.plot(panel="regions", spectrum=2).axes[0].get_xlabel() == "gamma_3"
    with pytest.raises(InputError, match="act on one spectrum"):
        eight.plot(parameters=("gamma_1", "gamma_2"))


@pytest.mark.slow
def test_a_row_of_the_summary_has_its_own_spectrums_values(eight):
    text = str(eight)
    row = next(line for line in text.splitlines() if line.startswith("  7: epoch7"))
    assert f" {eight.parameters['gamma_7'].value:.2f} (" in row
    assert f" {eight.spectrum_fluxes[6].flux.value:.2e} (" in row
    assert "gamma_7" not in text
    assert ">7: epoch7</td>" in eight._repr_html_()
    texts = [f"counts of norm_{n} even in ln(norm_{n})" for n in (1, 2, 3, 5)]
    assert said_once(eight, [*texts, "gamma_1 or gamma_2", "gamma_2 or gamma_3"]) == [
        "counts of norm of spectra 1–3, 5 even in ln(norm)",
        "gamma_1 or gamma_2",
        "gamma_2 or gamma_3",
    ]


@pytest.mark.slow
@pytest.mark.parametrize("constants", [False, True])
def test_more_spectra_add_one_line_each_and_nothing_to_the_figure(constants):
    spectra = epochs([60] * 20)
    spectra[1:4] = [replace(each, background=None) for each in spectra[1:4]]
    few, many = (fit(spectra[:n], Model("powerlaw", constants=constants)) for n in (8, 20))
    assert few.flags == many.flags
    assert len(str(many).splitlines()) - len(str(few).splitlines()) == 12
    assert str(many).count("has no background") == 1
    assert "Each of spectra 2–4: has no background" in str(many)
    small, large = few.plot(), many.plot()
    assert len(small.axes) == len(large.axes) < 10
    assert list(small.get_size_inches()) == list(large.get_size_inches())
    assert large.axes[0].get_title().startswith(f"The sum of 20 spectra\n{many.counts} counts")


def test_a_sum_of_unlike_channels_keeps_every_count_at_its_energy():
    def flat(edges):
        widths = np.diff(edges)
        return FittedSpectrum(
            name="",
            energy_lo=tuple(edges[:-1]),
            energy_hi=tuple(edges[1:]),
            counts=tuple(np.rint(100 * widths).astype(int)),
            source=tuple(70 * widths),
            background=tuple(30 * widths),
        )

    whole = summed([flat(np.linspace(0.5, 4, 36)), flat(np.linspace(2, 8, 13))])
    low, high = np.array(whole.energy_lo), np.array(whole.energy_hi)
    overlap = (low > 1.99) & (high < 4.01)
    assert (low[0], high[-1], sum(whole.counts)) == (0.5, 8, 950)
    assert whole.counts / (high - low) == pytest.approx(100 * (1 + overlap))
    assert whole.source / (high - low) == pytest.approx(70 * (1 + overlap))
