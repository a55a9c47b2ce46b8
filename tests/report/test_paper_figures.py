"""The unfolded spectrum, the corner plot, and several results on one pair of axes."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from click.testing import CliRunner
from matplotlib.colors import to_hex
from matplotlib.figure import Figure
from refusals import refused
from small_instrument import instrument, small_source

from faintfit import InputError, Model, fit, plot_results, simulate, write_spectrum
from faintfit.cli.main import cli


@cache
def state(name, errors="wilks"):
    """The quiet state has more counts, and the flare ten times its rate."""
    source = {"quiet": (400, 0, 0.9, 0.2), "flare": (200, 1, 4.0, 1.0)}[name]
    exposure = 40_000 if name == "quiet" else 2000
    return fit(small_source(*source, exposure=exposure), errors=errors, distance=140)


def points_of(axes):
    return {it.get_label(): it.lines[0] for it in axes.containers if it.get_label()[0] != "_"}


def legend_of(axes):
    return [text.get_text() for text in axes.get_legend().get_texts()]


@pytest.mark.parametrize("counts", [15, 400, 20_000])
def test_unfolded_points_scatter_about_the_true_power_law(counts):
    model, pulls = Model("powerlaw", fix={"nH": 0, "gamma": 2}), []
    for seed in range(3):
        options = {"counts": counts, "background_counts": counts / 20, "seed": seed}
        source = simulate(instrument(), model, {}, **options)
        axes = fit(source, model, errors="wilks").plot(panel="unfolded").axes[0]
        truth = 1.602e-9 * source.inputs["simulated"]["norm"]
        bars = [it[:, 1] for it in axes.containers[0].lines[2][1].get_segments() if len(it)]
        pulls += [(it.mean() - truth) / (np.ptp(it) / 2) for it in bars]
        assert axes.get_ylim()[0] < truth < axes.get_ylim()[1]
    assert abs(np.mean(pulls)) < 0.6 and 0.3 < np.std(pulls) < 1.2
    assert legend_of(axes) == ["best fit", "68% band", "data"]


def test_a_rate_is_the_counts_over_the_exposure():
    counts, rate = (state("flare").plot(y_axis=it).axes[0] for it in ("counts", "rate"))
    heights = [points_of(it)["counts"].get_ydata().astype(float) for it in (counts, rate)]
    assert heights[0] == pytest.approx(2000 * heights[1], nan_ok=True)
    assert (counts.get_ylabel(), rate.get_ylabel()) == ("Counts per keV", "Counts s⁻¹ keV⁻¹")


@pytest.mark.parametrize("panel", ["spectrum", "unfolded"])
def test_a_flare_stands_above_the_quiet_state_in_its_own_colour(panel):
    axes = plot_results({name: state(name) for name in ("quiet", "flare")}, panel=panel).axes[0]
    quiet, flare = (points_of(axes)[name] for name in ("quiet", "flare"))
    assert np.nanmax(flare.get_ydata()) > 3 * np.nanmax(quiet.get_ydata())
    assert to_hex(quiet.get_color()) != to_hex(flare.get_color())
    assert legend_of(axes) == ["quiet", "flare"]


def test_no_result_clips_anothers_regions():
    axes = plot_results([state("quiet"), state("flare")], panel="regions").axes[0]
    x, y = np.vstack([line.get_xydata() for line in axes.lines]).T
    assert len(x) > 50 and len({to_hex(line.get_color()) for line in axes.lines}) == 2
    assert axes.get_xlim()[0] <= x.min() and x.max() <= axes.get_xlim()[1]
    assert axes.get_ylim()[0] <= y.min() and y.max() <= axes.get_ylim()[1]
    assert [each[:2] for each in legend_of(axes)] == ["1:", "2:"]


@pytest.mark.parametrize("panel", ["spectrum", "unfolded", "residuals", "cumulative", "regions"])
def test_drawing_one_after_another_equals_drawing_together(panel):
    def shown(axes):
        lines = [(to_hex(it.get_color()), str(it.get_xydata())) for it in axes.lines]
        return lines, len(axes.collections), axes.get_ylim(), axes.get_ylabel(), legend_of(axes)

    axes, labels = Figure().add_subplot(), ["_quiet $x", "flare"]
    note = axes.text(1, 1, "the user's own")
    state("quiet").plot(ax=axes, panel=panel, label=labels[0])
    state("flare").plot(ax=axes, panel=panel, label=labels[1], color="green")
    both = [state("quiet"), state("flare")]
    together = plot_results(both, panel=panel, labels=labels, colors=[None, "green"])
    assert shown(axes) == shown(together.axes[0]) and list(axes.texts) == [note]
    assert "_quiet $x" in "".join(legend_of(axes))


def test_a_result_that_cannot_join_the_axes_erases_nothing():
    axes = state("quiet").plot(panel="regions").axes[0]
    before = list(axes.lines)
    with pytest.raises(InputError, match="have no regions"):
        fit(small_source(), Model("powerlaw"), errors="wilks").plot(ax=axes, panel="regions")
    assert list(axes.lines) == before


def test_spectra_with_their_own_temperatures_share_one_plane():
    sources = [replace(small_source(200, n, kT), name=f"at {kT}") for n, kT in enumerate((1, 3))]
    result = fit(sources, Model(vary=["kT"]), errors="wilks", simulations=20)
    axes = result.plot(parameters=("kT", "nH")).axes[0]
    marks = [line.get_xdata()[0] for line in axes.lines if line.get_marker() == "+"]
    assert marks == [result.parameters[name].value for name in ("kT_1", "kT_2")]
    assert axes.get_xlabel() == "kT (keV)"


@pytest.mark.slow
def test_a_corner_plot_has_every_pair_of_the_samples():
    result = state("flare", "posterior")
    figure = result.plot(panel="corner", parameters="kT,nH,luminosity")
    samples = result.posterior.samples
    drawn = [
        it.get_xydata().T for ax in figure.axes for it in ax.lines if it.get_label() == "samples"
    ]
    luminosity = np.multiply(samples["unabsorbed_flux"], 4 * np.pi * (140 * 3.0857e18) ** 2)
    pairs = [
        (samples["kT"], samples["nH"]),
        (samples["kT"], luminosity),
        (samples["nH"], luminosity),
    ]
    assert np.array(drawn) == pytest.approx(np.array(pairs), rel=1e-3)
    both = plot_results([state("quiet", "posterior"), result], panel="corner", labels=["a", "b"])
    assert [each[0] for each in legend_of(both.axes[-1])] == ["a", "b"]
    assert both.axes[-2].get_xlabel().startswith("flux\n(10⁻¹")
    with pytest.raises(InputError, match="Give up to 11 of kT, nH"):
        result.plot(panel="corner", parameters=["kT", "gamma"])


@pytest.mark.parametrize(
    ("draw", "message"),
    [
        (lambda: state("quiet").plot(panel="corner"), 'errors="posterior"'),
        (lambda: fit(small_source(1, 3)).plot(panel="unfolded"), "below 3σ"),
        (lambda: replace(state("quiet"), model_spectra=()).plot(panel="unfolded"), "again"),
        (lambda: state("quiet").plot(y_axis="flux"), "counts or rate"),
        (lambda: state("quiet").plot(panel="regions", y_axis="rate"), "y_axis: belongs"),
        (lambda: state("quiet").plot(color="nocolour"), "no colour"),
        (lambda: plot_results([]), "no list"),
        (lambda: plot_results([state("quiet"), 3]), "no Result"),
        (lambda: plot_results([state("quiet")] * 2, labels=["a"]), "1 for 2"),
        (lambda: plot_results([state("quiet")] * 2, panel="photons"), "shows one result"),
    ],
)
def test_what_cannot_be_drawn_is_refused(draw, message):
    with pytest.raises(InputError, match=message):
        draw()


@pytest.mark.slow
def test_the_commands_draw_saved_results_and_refuse_before_the_fit(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write_spectrum(small_source(), "a.pha")
    state("quiet").save("quiet.json")
    replace(state("flare"), flags=("poor_fit",)).save("flare.json")
    lines = [
        "fit a.pha --errors wilks --plot a.svg --panel unfolded --plot-with quiet.json",
        "plot quiet.json flare.json --out b.svg --panel regions",
    ]
    outcomes = [CliRunner().invoke(cli, it.split(), catch_exceptions=False) for it in lines]
    assert [each.exit_code for each in outcomes] == [0, 0]
    assert "flare.json: should not be quoted" in outcomes[1].stderr
    assert "E²F(E)" in (tmp_path / "a.svg").read_text()
    assert "flare (68% and 90% Wilks)" in (tmp_path / "b.svg").read_text()
    assert "Add --plot" in refused("fit a.pha --panel unfolded")
    assert "--errors posterior" in refused("fit a.pha --plot c.png --panel corner --json c.json")
    assert "1 for 2" in refused("fit a.pha --plot c.png --plot-with quiet.json --label x")
    assert "already an input" in refused(
        "fit a.pha --plot c.png --plot-with quiet.json --json quiet.json"
    )
