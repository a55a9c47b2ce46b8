"""Options are declared once, and messages name them as their reader gave them."""

import ast
import inspect
import json
import pickle
import re
from concurrent.futures import ThreadPoolExecutor
from dataclasses import fields
from pathlib import Path

import pytest
from click.testing import CliRunner

import faintfit
from faintfit import InputError, Model, Result, fit
from faintfit.cli.main import cli
from faintfit.models.components.absorption import ABSORBERS
from faintfit.options import FIT_OPTIONS, MODEL_OPTIONS
from faintfit.stats.statistics import STATISTICS
from faintfit.wording import with_keywords

SOURCE = Path(faintfit.__file__).parent
FAINT = Path(__file__).parent / "release/simulated-0.1.0/faint.pha"
FLAG = re.compile(r"(?<![\w-])--[a-z][a-z-]*")


def trees():
    for path in SOURCE.rglob("*.py"):
        yield path.relative_to(SOURCE), ast.parse(path.read_text(encoding="utf-8"))


def messages():
    """Yield each string but the docstrings, with 1 for whatever an f-string puts in."""
    for path, tree in trees():
        if path.parts[0] == "cli" or path.name in ("options.py", "wording.py"):
            continue
        nodes = list(ast.walk(tree))
        skipped = {node.value for node in nodes if isinstance(node, ast.Expr)}
        skipped |= {it for node in nodes if isinstance(node, ast.JoinedStr) for it in node.values}
        for node in (each for each in nodes if each not in skipped):
            if isinstance(node, ast.JoinedStr):
                yield "".join(it.value if type(it) is ast.Constant else "1" for it in node.values)
            elif isinstance(node, ast.Constant) and isinstance(node.value, str):
                yield node.value


def public_keywords():
    public = [getattr(faintfit, name) for name in faintfit.__all__ if name != "InputError"]
    signatures = map(inspect.signature, [*public, faintfit.Catalog.export])
    return {name for each in signatures for name in each.parameters} | {"table"}  # of a batch


def test_every_flag_in_a_message_has_a_python_wording():
    flagged = [re.sub(r"`[^`]*`", "", text) for text in messages() if FLAG.search(text)]
    assert len(flagged) > 100
    assert [text for text in map(with_keywords, flagged) if FLAG.search(text)] == []
    flags = {flag for text in flagged for flag in FLAG.findall(text)} - {"--plot"}
    assert {with_keywords(flag).partition("=")[0] for flag in flags} <= public_keywords()


def test_a_message_that_is_passed_on_keeps_its_flags():
    """`str(error)` names keywords, which the command would then print."""
    for path, tree in trees():
        for handler in (it for it in ast.walk(tree) if isinstance(it, ast.ExceptHandler)):
            if handler.name and "InputError" in ast.unparse(handler.type):
                as_text = rf"str\({handler.name}\)|\{{{handler.name}\}}"
                assert not re.search(as_text, ast.unparse(handler)), f"{path}: use .with_flags"


@pytest.mark.parametrize(
    ("written", "reworded"),
    [
        ("Add --errors posterior.", 'Add errors="posterior".'),
        ("Use --stat L --errors calibrated", 'Use stat="L" errors="calibrated"'),
        ("Change --fix or --range.", "Change fix= or ranges=."),
        ("give --range kT 0.1 60.", 'give ranges={"kT": (0.1, 60)}.'),
        ("the --range that narrows it", "the ranges= that narrows it"),
        ("--free abund was not used", 'free=["abund"] was not used'),
        ("as in --abund O=0.4,Fe=0.2.", 'as in abund="O=0.4,Fe=0.2".'),
        ("as in --tie 'norm2=0.1*norm1'.", 'as in tie={"norm2": "0.1*norm1"}.'),
        ("Try --band 0.5 7, or move --band away.", "Try band=(0.5, 7), or move band= away."),
        ("Give --constants, or --bkg none.", 'Give constants=True, or bkg="none".'),
        ("--also-band: (2, 1) cannot be used.", "also_bands: (2, 1) cannot be used."),
        ("a.pha: names no matrix. Give --rmf.", "a.pha: names no matrix. Give rmf=."),
    ],
)
def test_flags_become_keywords(written, reworded):
    assert with_keywords(written) == reworded


@pytest.mark.parametrize(
    "name",
    ["a--band.pha", "--band.pha", "/data/--fix/a.pha", "run --fix 2/a.pha", "my --band star.pha"],
)
def test_a_files_name_is_not_reworded(name):
    with pytest.raises(InputError) as raised:
        faintfit.read_spectrum(name)
    assert name in str(raised.value)
    assert with_keywords(f"It names {name}, so give --bkg.") == f"It names {name}, so give bkg=."


@pytest.mark.parametrize(
    "text", ["my --band star: is faint.", "'apec --fix kT' is unknown.", "Run `faintfit --seed 1`."]
)
def test_nor_is_a_sources_name_or_quoted_text(text):
    assert with_keywords(text) == text


def test_an_error_names_keywords_in_python_and_flags_in_the_command():
    with pytest.raises(InputError, match='Add errors="posterior"') as raised:
        fit(FAINT, priors={"kT": "normal(1,0.1)"})
    assert "Add --errors posterior" in pickle.loads(pickle.dumps(raised.value)).with_flags
    refusal = CliRunner().invoke(cli, ["fit", str(FAINT), "--prior", "kT=normal(1,0.1)"])
    assert "Add --errors posterior" in refusal.stderr


def test_a_result_names_keywords_but_is_stored_with_flags(tmp_path):
    result = fit(FAINT, assume_below=100, errors="wilks")
    result.save(tmp_path / "a.json")
    for each in (result, Result.load(tmp_path / "a.json"), pickle.loads(pickle.dumps(result))):
        assert 'errors="calibrated"' in " ".join(each.warnings)
        assert "assume=" in repr(each)
        assert not FLAG.search(repr(each) + each._repr_html_())
        assert "--errors calibrated" in " ".join(each.to_dict()["warnings"])
    command = CliRunner().invoke(
        cli, ["fit", str(FAINT), "--errors=wilks", "--json", str(tmp_path / "b.json")]
    )
    assert "--errors calibrated" in " ".join(command.stdout.split())
    assert (
        json.loads((tmp_path / "b.json").read_bytes())["warnings"] == result.to_dict()["warnings"]
    )
    assert not FLAG.search(repr(faintfit.compare(FAINT)))


def test_so_does_a_batch(tmp_path):
    arguments = [str(FAINT), str(FAINT), "--out", str(tmp_path), "--jobs", "1", "--errors=wilks"]
    printed = CliRunner().invoke(cli, ["batch", *arguments]).stdout
    assert "--errors calibrated" in " ".join(printed.split())
    with ThreadPoolExecutor(1) as pool:
        catalog = faintfit.fit_catalog([FAINT, FAINT], tmp_path, executor=pool, errors="wilks")
    assert "--errors calibrated" in (tmp_path / "results.csv").read_text(encoding="utf-8")
    for text in (repr(catalog), catalog.table()["warnings"][0], repr(catalog.result(0))):
        assert 'errors="calibrated"' in text
        assert not FLAG.search(text)


@pytest.mark.parametrize("function", [fit, faintfit.compare])
def test_every_keyword_is_documented(function):
    for name in inspect.signature(function).parameters:
        assert f"\n    {name}: " in function.__doc__


@pytest.mark.parametrize("function", [fit, faintfit.compare, faintfit.fit_catalog])
def test_a_misspelt_keyword_is_named(function, tmp_path):
    second = tmp_path if function is faintfit.fit_catalog else Model()
    with pytest.raises(
        TypeError, match=rf"{function.__name__}\(\) .* 'levl'. Did you mean 'level'"
    ):
        function(FAINT, second, levl=0.9)


def test_the_declarations_agree_with_the_code():
    assert FIT_OPTIONS["stat"].choices == STATISTICS
    assert set(MODEL_OPTIONS["absorber"].choices) == set(ABSORBERS)
    assert set(MODEL_OPTIONS) == {each.name for each in fields(Model)}
