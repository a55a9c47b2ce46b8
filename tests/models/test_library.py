"""XSPEC's library, which the extra `xspec` installs. CI runs this with it and without."""

import pickle
import subprocess
import sys
from importlib.util import find_spec

import numpy as np
import pytest
from click.testing import CliRunner
from small_instrument import instrument

import faintfit
from faintfit import InputError, Model, fit, simulate
from faintfit.cli.main import cli
from faintfit.models.library.interpolated import Interpolated
from faintfit.models.library.process import DATA_VARIABLE
from faintfit.models.library.thinned import thinning_for
from faintfit.models.parameter import Parameter

EDGES = np.geomspace(0.3, 10, 601)
LO, HI = EDGES[:-1], EDGES[1:]
QUICK = {"errors": "wilks", "background": "fixed", "contours": False}
is_installed = find_spec("xspectrampoline") is not None
with_library = pytest.mark.skipif(not is_installed, reason="pip install 'faintfit[xspec]'")


@pytest.mark.skipif(is_installed, reason="XSPEC's library is installed")
def test_without_the_library_the_message_says_what_to_do():
    with pytest.raises(InputError, match=r"faintfit\[xspec\].*atable.*faintfit.Function"):
        Model("tbabs*pexrav")
    with pytest.raises(InputError, match=r"apec models the same plasma.*not the same"):
        Model("wa*mekal")
    assert "faintfit[xspec]" in CliRunner().invoke(cli, ["models"]).output


def test_a_table_follows_a_smooth_model_and_hands_a_jump_back_to_it():
    def model(points):
        index, cut = points.T[..., None]
        return LO**-index * np.exp(-LO / cut) * np.where(cut > 7.77, 2.0, 1.0)

    asked = []
    parameters = [Parameter("index", (0, 3)), Parameter("cut", (1, 100))]
    table = Interpolated(lambda it: model(asked.append(len(it)) or it), parameters, LO)
    shares = np.random.default_rng(0).random((5000, 2))
    points = np.column_stack([3 * shares[:, 0], 100 ** shares[:, 1]])
    np.testing.assert_allclose(table(points), model(points), rtol=0.01)
    assert sum(asked) < len(points) / 3


@pytest.mark.parametrize("moves", [False, True])
def test_bins_are_dropped_only_where_no_feature_comes(moves):
    def model(edges, points):
        edge = 1 + 5 * points if moves else 7.1
        return np.diff(np.log(edges) * (1 + points) + np.maximum(edges - edge, 0))

    probes = np.random.default_rng(0).random((20, 1))
    thinning = thinning_for(model, EDGES, probes[:10], additive=True)
    assert (len(thinning.edges) == len(EDGES)) == moves
    restored = thinning.restored(model(thinning.edges, probes[10:]))
    np.testing.assert_allclose(restored, model(EDGES, probes[10:]), rtol=1e-3)


def directly(name, points, edges):
    """Call the library in a plain program of its own."""
    program = (
        "import pickle, sys, numpy as np, xspectrampoline\n"
        "name, points, edges = pickle.load(sys.stdin.buffer)\n"
        "model = xspectrampoline.get_libraries().get_model(f'C_{name}')\n"
        "found = np.zeros((len(points), len(edges) - 1))\n"
        "for point, row in zip(points, found): model(edges, point.copy(), row, row.copy())\n"
        "pickle.dump(found, sys.stderr.buffer)\n"
    )
    given = pickle.dumps((name, points, edges))
    run = subprocess.run([sys.executable, "-c", program], input=given, capture_output=True)
    return pickle.loads(run.stderr)


@with_library
@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("nthcomp", {}),
        ("pexrav", {"redshift": 0.5, "ranges": {"PhoIndex": (0, 5), "rel_refl": (0, 5)}}),
        ("diskpbb", {}),
    ],
)
def test_what_is_tabulated_is_what_the_library_gives(name, options):
    model = Model(name, **options)
    emission, rng = model.terms[0].emission, np.random.default_rng(0)
    values = {}
    for key in emission.names:
        own = model.parameters.all[key]
        values[key] = own.values(rng.uniform(*own.coordinates(np.array(own.bounds)), 12))
    ours = model.on_grid(LO, HI).emitted(model.terms[0], values)
    wide = np.concatenate([np.geomspace(0.05, 0.29, 50), EDGES, np.geomspace(10.2, 30, 30)])
    theirs = directly(name, np.column_stack(list(values.values())), wide)[:, 50:650]
    ours, theirs = (each.reshape(12, -1, 10).sum(axis=2) for each in (ours, theirs))
    assert np.all(np.abs(ours - theirs) <= 0.01 * theirs + 1e-4 * theirs.max(axis=1)[:, None])


@with_library
@pytest.mark.slow
@pytest.mark.parametrize(
    ("text", "name", "point"),
    [
        ("vgaussian", "vgaussian", (3.3, 100.0)),
        ("agauss", "agauss", (5.1, 0.01)),
        ("lorabs*po", "lorabs", (2.2, 0.02, 0.1)),
        ("notch*po", "notch", (2.2, 0.05, 0.5)),
    ],
)
def test_a_narrow_feature_that_moves_is_neither_smeared_nor_lost(text, name, point):
    model = Model(text)
    factor = next(it for it in model.factors if it.component.name == name)
    ours = model.on_grid(LO, HI).product([factor], dict(zip(factor.names, point, strict=True)))
    np.testing.assert_allclose(ours, directly(name, np.array([point]), EDGES), rtol=0.01, atol=1e-9)


@with_library
def test_the_parameters_are_those_of_the_librarys_list():
    model = Model("nthcomp", redshift=0.2)
    assert model.terms[0].emission.names == ("Gamma", "kT_e", "kT_bb", "inp_type", "redshift")
    assert (model.bounds("Gamma"), model.bounds("kT_bb")) == ((1.001, 5), (0.1, 0.1))
    assert pickle.loads(pickle.dumps(model)) == model
    assert "kT_e" in CliRunner().invoke(cli, ["models", "nthc"]).output


@with_library
@pytest.mark.slow
@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("nsatmos", r"nsatmos: needs XSPEC's data file nsatmosdata.fits.*XSPEC_MDATA_DIR"),
        ("mekal", r"mekal: needs XSPEC's data file.*not the same"),
        ("zxipcf*po", r"zxipcf: needs XSPEC's data file"),
        ("laor", r"laor: needs XSPEC's data file"),
        ("eqpair", r"eqpair: "),
    ],
)
def test_a_missing_file_or_an_ended_process_is_a_refusal(text, message, monkeypatch):
    monkeypatch.delenv(DATA_VARIABLE, raising=False)
    for _ in range(2):  # the library complains only once
        with pytest.raises(InputError, match=message):
            Model(text).on_grid(LO, HI)


@with_library
@pytest.mark.slow
def test_a_library_model_fits_as_its_built_in_equal_does():
    """zvphabs with solar abundances is zphabs."""
    ours = Model("zphabs*zpo", redshift=0.5)
    source = simulate(instrument(), ours, {"gamma": 1.8, "nH": 1.0}, counts=150, seed=0)
    expected = fit(source, ours)
    found = fit(source, Model("zvphabs*zpo", redshift=0.5))
    assert "xspectrampoline" in found.versions.keys() - expected.versions.keys()
    for name in ("gamma", "nH", "norm"):
        ours, theirs = (it.parameters[name].intervals for it in (found, expected))
        width = np.ptp(theirs["profile"])
        assert ours["profile"] == pytest.approx(theirs["profile"], abs=0.01 * width)
        # The two draw other simulations.
        assert ours["calibrated"] == pytest.approx(theirs["calibrated"], abs=0.1 * width)


@with_library
@pytest.mark.slow
def test_a_batchs_workers_fit_a_model_with_its_data_file(shared, tmp_path, monkeypatch):
    monkeypatch.setenv(DATA_VARIABLE, str(shared / "data/xspec-data"))
    fix = {"M_ns": 1.4, "R_ns": 12, "dist": 5}
    model, files = Model("nsatmos", fix=fix), [tmp_path / f"{it}.pha" for it in range(3)]
    for seed, file in enumerate(files):
        source = simulate(instrument(), model, {"LogT_eff": 6.2, "nH": 0.1}, counts=100, seed=seed)
        faintfit.write_spectrum(source, file)
    options = ["--model", "tbabs*nsatmos", "--fix", "M_ns=1.4,R_ns=12,dist=5", "--jobs", "2"]
    run = CliRunner().invoke(cli, ["batch", *map(str, files), *options, "--out", f"{tmp_path}/out"])
    assert run.exit_code == 0, run.output
    table = faintfit.Catalog.load(tmp_path / "out").table()
    assert set(table["interval_kind"]) == {"calibrated"}
    alone = fit(files[2], model).parameters["LogT_eff"]
    assert table["LogT_eff"][2] == pytest.approx(alone.value, rel=1e-6)
