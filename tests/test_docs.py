"""The examples run, and the docs agree with the package."""

import doctest
import filecmp
import inspect
import io
import re
import shlex
import shutil
import tomllib
from contextlib import redirect_stdout
from pathlib import Path

import click
import pytest
import yaml
from click.testing import CliRunner
from small_instrument import small_source

import faintfit
from faintfit.cli.main import cli

PROJECT = Path(__file__).resolve().parents[1]
PAGES = [PROJECT / "README.md", PROJECT / "CONTRIBUTING.md", *sorted(PROJECT.glob("docs/*.md"))]
# Each is run from top to bottom in an empty folder, and must leave these files.
WALKS = {
    "docs/tutorial.md": ["faint.png", "faint.pdf"],
    "docs/flare.md": ["states.png"],
    "docs/survey.md": ["results/report.html", "table.tex", "faint.csv"],
    "docs/transient.md": ["blank.pha", "burst.png"],
    "docs/proposal.md": ["plan.png"],
    "docs/crowded-field.md": ["orion/report.html", "table.tex", "first.png"],
}
LONG_WALKS = ("docs/proposal.md", "docs/crowded-field.md")  # of about a minute each
# The Python of the other pages runs too, but for blocks that need one of these.
NOT_RUN = {
    "ultranest": "another package",
    "fit_population": "a large batch; tests/catalog/test_population.py makes the same call",
}
NUMBER = r"(\d+(?:\.\d+)?(?:e[-+]\d+)?)"


def text_of(page):
    return (PROJECT / page).read_text(encoding="utf-8")


def blocks(page):
    return re.findall(r"(?ms)^```(\w*)\n(.*?)^```", text_of(page))


def commands(code):
    lines = code.replace("\\\n", " ").splitlines()
    return [line for line in lines if line.startswith("faintfit ")]


def is_printed(line, output):
    """Whether `output` has these words, with the same whole numbers, and others within 5%."""
    pieces = re.split(NUMBER, " ".join(line.split()))
    pattern = NUMBER.join(map(re.escape, pieces[::2]))
    return any(
        all(
            ours == theirs
            if ours.isdigit() and theirs.isdigit()
            else float(ours) == pytest.approx(float(theirs), rel=0.05, abs=0)
            for ours, theirs in zip(pieces[1::2], found.groups(), strict=True)
        )
        for found in re.finditer(pattern, " ".join(output.split()))
    )


def test_a_quoted_line_must_have_the_words_and_numbers_that_were_printed():
    output = "  flux   1.31e-12  erg\n 105 counts"
    assert is_printed("flux 1.3e-12 erg", output) and is_printed("105 counts", output)
    wrong = ["flux 1.5e-12 erg", "flux 1.3e-13 erg", "norm 1.3e-12 erg", "104 counts"]
    assert not [line for line in wrong if is_printed(line, output)]


def run_command(line):
    line += " --jobs 1" * line.startswith(("faintfit batch", "faintfit plan"))
    outcome = CliRunner().invoke(cli, shlex.split(line)[1:], catch_exceptions=False)
    assert outcome.exit_code == 0, (line, outcome.output)
    return outcome.output


def run_python(code, names):
    with redirect_stdout(io.StringIO()) as printed:
        exec(code, names)
    return printed.getvalue()


@pytest.mark.parametrize(
    "page",
    [
        pytest.param(it, marks=pytest.mark.study if it in LONG_WALKS else pytest.mark.slow)
        for it in WALKS
    ],
)
def test_a_guide_runs_and_prints_what_it_shows(page, tmp_path, monkeypatch, request):
    monkeypatch.chdir(tmp_path)
    if page == "docs/crowded-field.md":
        for each in (request.getfixturevalue("shared") / "data/events-orion").iterdir():
            Path(each.name).symlink_to(each)
    names, output = {}, ""
    for language, code in blocks(page):
        if language == "python":
            output = run_python(code, names)
        elif language == "sh":
            output = "".join(map(run_command, commands(code)))
        elif language == "text":
            assert [line for line in code.splitlines() if not is_printed(line, output)] == [], (
                output
            )
    assert [name for name in WALKS[page] if not Path(name).exists()] == []


def runnable(page):
    python = [code for language, code in blocks(page) if language == "python"]
    return [code for code in python if not any(word in code for word in NOT_RUN)]


@pytest.fixture(scope="module")
def users_files(tmp_path_factory):
    """Small simulated data, under the names that the pages use."""
    folder, source = tmp_path_factory.mktemp("files"), small_source()
    for name in ("source.pha", "src.pi", "a.pi", "b.pi"):
        faintfit.write_spectrum(source, folder / name)
    events, region, bkg_region, *_ = faintfit.write_events(source, folder / "evt2.fits", seed=0)
    region.rename(events.with_name("src.reg"))
    bkg_region.rename(events.with_name("bkg.reg"))
    (folder / "sources.csv").write_text("name,spectrum\n007,src.pi\n")
    return folder, faintfit.fit(source)


@pytest.mark.slow
@pytest.mark.parametrize(
    "page",
    [each for each in PAGES if f"docs/{each.name}" not in WALKS and runnable(each)],
    ids=lambda page: page.name,
)
def test_the_python_of_a_page_runs_and_spares_its_inputs(page, users_files, tmp_path, monkeypatch):
    folder, result = users_files
    monkeypatch.chdir(shutil.copytree(folder, tmp_path / "files"))
    monkeypatch.setenv("MPLBACKEND", "agg")
    names = {"faintfit": faintfit, "result": result}
    for code in runnable(page):
        run_python(code, names)  # an error or a block's own assertion fails the test
    inputs = [path.name for path in folder.iterdir()]
    assert filecmp.cmpfiles(folder, ".", inputs, shallow=False)[0] == inputs


def test_the_examples_in_the_docstrings_run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    runner, finder = doctest.DocTestRunner(), doctest.DocTestFinder()
    for name in faintfit.__all__:
        public = inspect.unwrap(getattr(faintfit, name))
        for examples in finder.find(public, name, globs={"faintfit": faintfit}):
            runner.run(examples)
    assert runner.tries >= 15 and runner.failures == 0


def faults_of(line):
    """What the command's parser says, short of reading any file."""
    words = shlex.split(line, comments=True)
    name, *arguments = [word for word in words[1:] if not word.startswith("$")]
    command = cli.get_command(None, name)
    if command is None:
        return [] if name in ("COMMAND", "--help", "--version") else [f"no command {name}"]
    try:
        context = click.Context(command, help_option_names=[])
        given, left, _ = command.make_parser(context).parse_args(
            [each for each in arguments if each != "--help"]
        )
        for option in command.params:
            value = given.get(option.name)
            is_given = isinstance(option, click.Option) and isinstance(value, str | tuple | list)
            if is_given and not re.fullmatch("[A-Z]+", str(value)):  # as N stands for a number
                option.type_cast_value(context, value)
    except click.UsageError as error:
        return [error.format_message()]
    return [f"{each} is left over" for each in left]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_every_command_line_parses(page):
    lines = [
        line for language, code in blocks(page) for line in commands(code) if language != "text"
    ]
    prose = re.sub(r"(?ms)^```.*?^```", "", text_of(page))
    named = [each for each in re.findall(r"`([^`]+)`", prose) if each.startswith("faintfit ")]
    # A sentence may end a command at an option's name, and leave out its value.
    lines += [each for each in named if faults_of(f"{each} VALUE")]
    assert {line: faults for line in lines if (faults := faults_of(line))} == {}


@pytest.mark.parametrize(
    "line",
    [
        "faintfit fits a.pha",
        "faintfit fit a.pha --bands 1 2",
        "faintfit fit a.pha --band 1",
        "faintfit fit a.pha --errors exact",
        "faintfit demo a.pha",
    ],
)
def test_a_wrong_command_line_is_noticed(line):
    assert faults_of(line)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\(([^)#:]*)#?([^):]*)\)", text_of(page)):
        linked = page.parent / target if target else page
        assert linked.exists(), target
        if anchor:
            headings = re.findall(r"(?m)^#+ (.*)", text_of(linked))
            assert anchor in [re.sub(r"[^\w -]", "", h).lower().replace(" ", "-") for h in headings]


def test_the_manual_names_every_command_and_fit_option():
    text, reference = "".join(map(text_of, PAGES)), text_of("docs/reference.md")
    assert [name for name in cli.list_commands(None) if f"| `{name}" not in reference] == []
    flags = [flag for option in cli.get_command(None, "fit").params for flag in option.opts]
    assert [flag for flag in flags if flag.startswith("--") and flag not in text] == []


def test_the_api_page_shows_every_public_name_once():
    shown = " ".join(re.findall(r"<!-- docstrings: (.*?) -->", text_of("docs/api.md")))
    assert sorted(shown.split()) == sorted(faintfit.__all__)


def test_the_citation_agrees_with_the_package():
    citation = yaml.safe_load(text_of("CITATION.cff"))
    project = tomllib.loads(text_of("pyproject.toml"))["project"]
    assert [citation[key] for key in ("title", "authors", "license")] == [
        project[key] for key in ("name", "authors", "license")
    ]
    assert citation["version"] == faintfit.__version__ and citation["date-released"].year > 2025
