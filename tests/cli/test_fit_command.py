import json
import subprocess
import sys

import pytest
from click.testing import CliRunner

from faintfit.cli.main import cli


def run(*arguments):
    return CliRunner().invoke(cli, list(arguments), catch_exceptions=False)


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return tmp_path


@pytest.fixture
def spectrum(shared):
    return str(shared / "data/acis-dg-tau/acisf04487_001N023_r0009_pha3.fits.gz")


def test_demo_shows_the_truth_and_draws(folder):
    outcome = run("demo")
    line = next(line for line in outcome.stdout.splitlines() if line.startswith("  kT"))
    assert line.split()[-2:] == ["3.03", "keV"]
    assert "simulated" in outcome.stdout
    assert (folder / "faintfit-demo.png").read_bytes().startswith(b"\x89PNG")


def test_the_main_job(spectrum, folder):
    outcome = run("fit", spectrum, "--band", "1.7", "7", "--distance", "140", "--plot", "dg.pdf")
    assert outcome.exit_code == 0
    for label in ("kT", "nH", "n_src", "flux", "unabsorbed flux", "luminosity"):
        assert any(
            line.startswith(f"  {label} ") and " to " in line for line in outcome.stdout.split("\n")
        )
    assert (folder / "dg.pdf").read_bytes().startswith(b"%PDF")


@pytest.mark.slow
@pytest.mark.parametrize("command", ["fit", "compare"])
def test_json_has_standard_output_to_itself(command, spectrum):
    found = json.loads(run(command, spectrum, "--json", "-").stdout, parse_constant=pytest.fail)
    assert found["schema_version"] == 1
    assert found.get("result", found)["detected"] is True


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["--fix", "kT"], "NAME=VALUE"),
        (["--fix", "kT=1", "--fix", "kT=2"], "named twice"),
        (["--kappa", "wide"], "no number"),
        (["--level", "nan"], "level"),
        (["--plot", "fit.docx"], "no image format"),
        (["--plot", "missing/fit.png"], "folder does not exist"),
        (["--counts-per-bin", "5"], "uses no bins"),
    ],
)
def test_bad_options_give_one_message_and_keep_earlier_output(spectrum, folder, options, message):
    (folder / "fit.json").write_text("earlier")
    outcome = run("fit", spectrum, "--json", "fit.json", *options)
    assert outcome.exit_code == 2
    assert message in outcome.stderr
    assert len(outcome.stderr.splitlines()) == 1
    assert [(path.name, path.read_text()) for path in folder.iterdir()] == [("fit.json", "earlier")]


def test_an_output_never_replaces_an_input(spectrum):
    outcome = run("fit", f"{spectrum}[1]", "--json", spectrum)
    assert outcome.exit_code == 2
    assert "already an input" in outcome.stderr


def test_importing_does_no_work():
    code = "import sys, faintfit; print([m for m in ('numpy', 'numba') if m in sys.modules])"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "[]"


@pytest.mark.slow
def test_a_first_run_with_nowhere_to_cache_says_why_it_waits_and_works():
    # Root can write anywhere, so the read-only installation is played by a failing check.
    code = """
from numba.core import caching
def refuse(self): raise PermissionError
caching._CacheLocator.ensure_cache_path = refuse
from faintfit.cli.main import main
main()"""
    done = subprocess.run([sys.executable, "-c", code, "demo"], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert "Compiling" in done.stderr
    assert "luminosity" in done.stdout


@pytest.mark.parametrize("name", ["fit", "batch", "stack", "compare"])
def test_the_help_groups_every_option_with_the_papers_last(name):
    text, command = CliRunner().invoke(cli, [name, "--help"]).stdout, cli.get_command(None, name)
    titles = [line for line in text.splitlines() if line.endswith(":") and line[0] != " "]
    assert titles[0] == "Everyday options:" and "Arzner" in titles[-1]
    listed = [line.split()[0] for line in text.splitlines() if line.startswith("  --")]
    flags = [each.opts[0] for each in command.params if each.opts[0].startswith("--")]
    assert sorted(listed) == sorted(flags)
    assert listed.index("--json" if name != "batch" else "--out") < 13
