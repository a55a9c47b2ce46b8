"""The tutorial runs, and the docs agree with the package."""

import re
import shlex
from pathlib import Path

import pytest
from click.testing import CliRunner

import faintfit
from faintfit.cli.main import cli

PROJECT = Path(__file__).resolve().parents[1]
PAGES = [PROJECT / "README.md", *sorted((PROJECT / "docs").glob("*.md"))]


def test_the_tutorial_runs(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = {}
    text = (PROJECT / "docs/tutorial.md").read_text(encoding="utf-8")
    for language, code in re.findall(r"```(\w+)\n(.*?)```", text, re.DOTALL):
        if language == "python":
            exec(code, names)
            continue
        for line in code.splitlines():
            outcome = CliRunner().invoke(cli, shlex.split(line)[1:], catch_exceptions=False)
            assert outcome.exit_code == 0, (line, outcome.output)
    assert all(Path(name).exists() for name in ("star.png", "compare.png", "results/report.html"))


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(
        r"\]\(([^)#:]*)#?([^):]*)\)", page.read_text(encoding="utf-8")
    ):
        linked = page.parent / target if target else page
        assert linked.exists(), target
        if anchor:
            headings = re.findall(r"(?m)^#+ (.*)", linked.read_text(encoding="utf-8"))
            assert anchor in [re.sub(r"[^\w -]", "", h).lower().replace(" ", "-") for h in headings]


def test_the_reference_lists_every_public_name_and_fit_option():
    text = "".join(page.read_text(encoding="utf-8") for page in PAGES)
    reference = (PROJECT / "docs/reference.md").read_text(encoding="utf-8")
    assert [name for name in faintfit.__all__ if f"`{name}`" not in reference] == []
    flags = [flag for option in cli.get_command(None, "fit").params for flag in option.opts]
    assert [flag for flag in flags if flag.startswith("--") and flag not in text] == []
