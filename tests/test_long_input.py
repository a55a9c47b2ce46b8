"""Very long text is read in linear time, and is not echoed.

Nothing is timed: at these lengths a parser that is quadratic would run for many minutes, or days.
"""

import pytest
from click.testing import CliRunner

from faintfit import InputError, Model, component, example_spectrum, write_spectrum
from faintfit.catalog.sources.layout import TableUse
from faintfit.catalog.sources.listing import list_sources
from faintfit.catalog.sources.source_rows import name_from_file
from faintfit.cli.main import cli
from faintfit.formats.fits.header import CARD, Header
from faintfit.formats.positions import sexagesimal_degrees
from faintfit.formats.regions.reading import parse_region
from faintfit.formats.regions.sky import Frames
from faintfit.models.priors.notation import parse_priors
from faintfit.units import parsecs

LONG = 1_000_000
READABLE = 2500


def tie(text):
    return Model("apec + apec", tie={"kT2": text})


def prior(text):
    return parse_priors({"kT": text})


@pytest.mark.parametrize(
    ("read", "start", "repeated", "cause"),
    [
        (tie, "", "1", "cannot follow"),
        (tie, "kT1*", "1", "cannot follow"),
        (tie, "kT1+", "1", "cannot follow"),
        (prior, "", " ", "Write normal"),
        (prior, "normal(", "1, ", "Write normal"),
        (parsecs, "1", " ", "Write parsecs"),
        (component, "", "a", "is unknown"),
        (component, "apec", " ", "cannot stand here"),
        (component, "", "apec+", "too long"),
    ],
)
def test_long_text_is_refused_in_a_few_lines(read, start, repeated, cause):
    with pytest.raises(InputError, match=cause) as refusal:
        read(start + repeated * (LONG // len(repeated)) + "?")
    assert len(str(refusal.value)) < READABLE


def test_a_slip_far_into_an_expression_is_still_pointed_at():
    with pytest.raises(InputError) as refusal:
        component("apec" + " " * 5000 + "+ apex" + " " * 5000)
    *_, shown, pointer = str(refusal.value).split("\n")
    assert shown[pointer.index("^") : len(pointer)] == "apex"


def test_a_message_of_ordinary_length_is_left_whole():
    message = f"{'folder/' * 200}a.pha: cannot be read. Check the name."
    assert str(InputError(message)) == message


@pytest.mark.parametrize("option", ["--fix", "--assume", "--tie", "--prior", "--level", "--stat"])
def test_the_command_does_not_echo_a_long_option(option, tmp_path):
    write_spectrum(example_spectrum(), tmp_path / "a.pha")
    outcome = CliRunner().invoke(cli, ["fit", str(tmp_path / "a.pha"), option, "x" * 50_000])
    assert outcome.exit_code == 2
    assert option in outcome.output
    assert len(outcome.output) < READABLE


def test_a_region_may_end_in_any_number_of_semicolons():
    plain, padded = (
        parse_region("circle(9,9,2)" + end, "a", Frames())
        for end in ("", (";" + " " * 99) * 50_000)
    )
    assert padded == plain


def test_a_text_file_of_blank_lines_is_not_searched_again_from_each(tmp_path):
    (tmp_path / "a.txt").write_text("\n" * 150_000 + "words")
    outcome = CliRunner().invoke(cli, ["fit", str(tmp_path / "a.txt")])
    assert outcome.exit_code == 2
    assert "list of energies" in outcome.output


def test_cells_of_a_table_of_sources(tmp_path):
    assert sexagesimal_degrees("1" + " " * LONG + "?", is_ra=False) is None
    assert sexagesimal_degrees("1" + " " * LONG + "30", is_ra=False) == 1.5
    endings = ".pi" * LONG
    assert name_from_file(f"a{endings}.b{endings}[1]") == f"a{endings}.b[1]"
    cell = "table(" + " " * 100_000 + "?"
    (tmp_path / "a.csv").write_text(f"spectrum,prior_kT\na.pha,{cell}\n")
    (row,) = list_sources(tmp_path / "a.csv", {}, TableUse({"kT": "keV"})).rows
    assert row.priors == (("kT", cell),)


def test_a_keyword_may_be_continued_over_very_many_cards():
    cards = ["LONG    = 'a&'", *[f"CONTINUE  '{'b' * 60}&'"] * 99_000, "CONTINUE  'c'"]
    header = Header("a.fits", "".join(card.ljust(CARD) for card in cards).encode())
    assert header.get("LONG") == "a" + "b" * 60 * 99_000 + "c"
