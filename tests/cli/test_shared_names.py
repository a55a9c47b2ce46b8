"""No output replaces an input of its own command, or the data of another output."""

import os
import re
import shlex
import shutil
from pathlib import Path

import pytest
from click.testing import CliRunner
from refusals import contents, refused
from small_instrument import small_source

import faintfit
from faintfit import InputError
from faintfit.cli.main import cli
from faintfit.formats.ogip import replacing

RELEASE = Path(__file__).resolve().parents[1] / "release/simulated-0.8.0"
STAR = "--kT 1 --nH 0.3 --counts 50 --like obs1.pi"


@pytest.fixture(params=[1000, 0], ids=["few files", "many files"])
def any_folder(monkeypatch, request):
    monkeypatch.setattr(replacing, "_MOST_NEIGHBOURS", request.param)


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for number in (1, 2):
        faintfit.write_spectrum(small_source(seed=number), f"obs{number}.pi")


def run(line):
    outcome = CliRunner().invoke(cli, shlex.split(line), catch_exceptions=False)
    assert outcome.exit_code == 0, outcome.output


def counts(spectrum):
    observation = faintfit.read_spectrum(spectrum)
    return observation.counts[observation.usable].tolist()


def loaded_by(script):
    (name,) = re.findall(r"[\w.+]+\.pha", Path(script).read_text())
    return name


@pytest.mark.parametrize("fitted", ["star_1.pha", "obs2.pi"])
def test_a_script_spares_a_spectrum_that_has_its_companions_name(fitted):
    run(f"simulate star_1.pha {STAR}")
    before = contents()
    for _ in range(2):
        run(f"fit {fitted} --script star.py")
    assert before.items() <= contents().items()
    assert len(contents()) == len(before) + 3
    assert counts(loaded_by("star.py")) == counts(fitted)


@pytest.mark.parametrize(
    "names", [("θ Ori.py", "ι Ori.py"), ("a.py", "a.xcm"), ("a b.py", "a_b.py")]
)
@pytest.mark.slow
def test_scripts_of_like_names_each_load_their_own_source(names, any_folder):
    for spectra in (("obs1.pi", "obs2.pi"), ("obs1.pi", "obs1.pi"), ("obs2.pi", "obs1.pi")):
        for spectrum, name in zip(spectra, names, strict=True):
            faintfit.fit(spectrum).script(name)
        assert [counts(loaded_by(name)) for name in names] == list(map(counts, spectra))
    assert len(list(Path().glob("*_1.pha"))) == 2


def test_a_script_spares_its_own_earlier_spectrum_if_that_was_fitted():
    run("fit obs1.pi --script a.py")
    before = Path("a_1.pha").read_bytes()
    run("fit a_1.pha --band 1 5 --script a.py")
    assert (Path("a_1.pha").read_bytes(), loaded_by("a.py")) == (before, "a_v2_1.pha")


@pytest.mark.parametrize("keep", [shutil.copy, shutil.move])
def test_a_copied_or_renamed_output_keeps_its_companions(keep):
    run("fit obs1.pi --script a.py")
    keep("a.py", "kept.py")
    run("fit obs2.pi --script a.py")
    assert counts(loaded_by("kept.py")) == counts("obs1.pi") != counts(loaded_by("a.py"))
    run(f"simulate star.pha {STAR}")
    keep("star.pha", "kept.pha")
    assert "star_bkg.pha: is used by kept.pha" in refused(f"simulate star.pha {STAR}")


@pytest.mark.parametrize(
    ("first", "second", "cause"),
    [
        ("star.pha", "star.pi", "star_bkg.pha: is used by star.pha"),
        ("star.pha", "star.pha.gz", "star_bkg.pha: is used by star.pha"),
        ("star.pha", "star_bkg.pha", "star_bkg.pha: holds a background"),
        ("star_bkg.pha", "star.pha", "star_bkg.pha: holds a spectrum"),
        ("star.pha", "obs2.rmf", "obs2.rmf: holds a response"),
        ("a.fits --events", "a.evt --events --bkg-scale 0.5", "a_bkg.reg: is used by a.fits"),
    ],
)
def test_a_simulation_spares_the_files_of_another(first, second, cause, any_folder):
    run(f"simulate {first} {STAR} --seed 1")
    assert cause in refused(f"simulate {second} {STAR} --seed 2")


def test_a_simulation_spares_a_scripts_data(any_folder):
    run("fit obs1.pi --script a.xcm")
    assert "a_1.pha: holds a script's data" in refused(f"simulate a_1.pha {STAR}")


def test_a_simulation_replaces_itself_and_shares_an_equal_response():
    for seed in (1, 2):
        run(f"simulate star.pha {STAR} --seed {seed}")
    Path("star.pha").unlink()
    run(f"simulate star.pha {STAR} --seed 3")
    response = Path("obs1.rmf").read_bytes()
    assert Path("obs1.rmf") in faintfit.write_events("obs1.pi", "obs1.fits")
    assert Path("obs1.rmf").read_bytes() == response
    Path("obs1.fits").unlink()
    with pytest.raises(InputError, match=r"obs1.rmf: is used by obs1.pi"):
        faintfit.write_events(faintfit.example_spectrum(), "obs1.evt")


@pytest.fixture
def stored():
    for name in ("batch", "population", "study"):
        shutil.copytree(RELEASE / name, name)
    shutil.copy(RELEASE / "results/default.json", "result.json")
    shutil.copy("population/population.json", "prior.json")
    Path("link.json").symlink_to("batch/batch.json")
    os.link("result.json", "alias.json")
    Path("source.json").symlink_to(min(Path("batch").glob("sources/*/*.json")))


PRIOR = "fit obs1.pi --errors posterior --population-prior"


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        (f"{PRIOR} population --json population/population.json", "stored population"),
        (f"{PRIOR} prior.json --json prior.json", "stored population"),
        ("fit obs1.pi --plot population/population.png", "stored population"),
        ("export batch --row 0 --out batch/batch.json", "stored batch"),
        ("export batch --row 0 --out source.json", "stored batch"),
        ("compare obs1.pi --json link.json", "stored batch"),
        ("demo --json study/roc.json", "stored study"),
        ("export result.json --out study/roc.png", "stored study"),
        ("export result.json --out ./result.json", "also the input"),
        ("export result.json --out alias.json", "also the input"),
        ("fit obs1.pi --json a.py --script a.py", "already an input or an output"),
        ("study all --out study --json study/roc.json", "also written by --out"),
    ],
)
def test_no_command_replaces_a_part_of_what_is_stored(stored, line, cause):
    assert cause in refused(line)


def test_python_spares_them_too_but_may_write_beside_them(stored):
    result = faintfit.Result.load("result.json")
    with pytest.raises(InputError, match="stored batch"):
        result.save("batch/batch.json")
    for _ in range(2):
        result.save("batch/mine.json")
    assert faintfit.Result.load("batch/mine.json") == result
