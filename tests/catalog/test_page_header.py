"""What the report says before its table, and what it is given to show. No browser is needed."""

import html
import json
import re

import pytest
from made_up_rows import made_up_row, write_made_up_batch

from faintfit import Catalog, Model
from faintfit.catalog.page import writing as page
from faintfit.catalog.page.flag_meanings import MEANINGS, meaning_of
from faintfit.flags import Flag


def header_of(report):
    header = re.search(r"<header>.*</header>", report.read_text(encoding="utf-8"), re.DOTALL)[0]
    return " ".join(html.unescape(re.sub(r"<[^>]*>", "", header)).split())


def test_the_key_gives_every_flag_a_meaning_of_its_own(tmp_path):
    assert set(MEANINGS) == set(Flag)
    assert len(set(MEANINGS.values())) == len(Flag)
    rows = [made_up_row(flag.value, [flag.value]) for flag in Flag]
    key = header_of(write_made_up_batch(tmp_path, rows)).split("Key to the flags")[1]
    assert [flag for flag in Flag if f" {flag} (1): {MEANINGS[flag]}" not in key] == []
    assert "full result" in meaning_of("from_a_later_version")


def test_a_page_says_when_it_leaves_rows_out_and_still_counts_their_misfits(tmp_path, monkeypatch):
    monkeypatch.setattr(page, "MAX_ROWS", 3)
    rows = [made_up_row(f"s{number}", ["poor_fit"] * (number > 1), kT=1.0) for number in range(5)]
    report = write_made_up_batch(tmp_path, rows)
    assert len(Catalog.load(tmp_path).table()) == 5
    assert "leaves out the last 2 sources" in header_of(report)
    assert "3 of 5 rows must not be quoted" in header_of(report)
    assert re.findall(r'"s\d"', report.read_text(encoding="utf-8")) == ['"s0"', '"s1"', '"s2"']


@pytest.mark.parametrize(
    ("errors", "opening"),
    [("posterior", "1 of 2 rows must not be quoted"), ("wilks", "No row is flagged as a misfit")],
)
def test_a_failed_sampler_spoils_a_row_only_if_its_posterior_is_shown(tmp_path, errors, opening):
    rows = [made_up_row("a", ["not_converged"]), made_up_row("b")]
    header = header_of(write_made_up_batch(tmp_path, rows, errors=errors))
    assert header.startswith(f"made up {opening}.")


@pytest.mark.parametrize(
    ("model", "cells", "stated"),
    [
        ({}, [{}], "Model: tbabs × apec. Abundances: apec (AtomDB 3.0.9) has the stellar pattern"),
        ({}, [{}], "Galactic column: none, so a fitted nH includes the Galaxy's. Redshift: 0."),
        ({}, [{}], "Assumed spectrum: kT = 1, nH = 0.1"),
        ({"abund": 0.3}, [{}], "has metals at 0.3, relative to Anders & Grevesse"),
        ({"abund": "Fe=0.2"}, [{}], "has Fe 0.2, other elements 1"),
        ({}, [{"abund": 0.5}, {}], "xest times abund, relative to"),
        ({"emission": "phabs*powerlaw"}, [{}], "Abundances: phabs has the abundances of Anders"),
        ({"fix": {"nH": 0.3}}, [{}], "tbabs × apec; nH = 0.3 held"),
        ({}, [{"nh_galactic": 0.02}], "Galactic column: 0.02 × 10²² cm⁻²; a fitted nH comes on"),
        ({}, [{"nh_galactic": 0.02}, {}], "Galactic column: each row's own, 0 to 0.02 ×"),
        ({}, [{"redshift": 0.72}], "Redshift: 0.72; it moves every component but the Galactic"),
        ({}, [{"redshift": 0.72}, {"redshift": 2.0}], "Redshift: each row's own, 0.72 to 2;"),
        ({"free": ["redshift"]}, [{"redshift": (1.0, 0.5, 2.0)}], "Redshift: fitted; it moves"),
        ({}, [{"redshift": (1.0, 0.5, 2.0)}, {}], "where a row has a prior on it; otherwise 0;"),
        ({}, [{"distance": 140.0}], "Distance: 140 pc."),
        (
            {},
            [{"distance": 140.0}, {"redshift": 1.0}],
            "a row has one; otherwise from the redshift",
        ),
    ],
)
def test_the_header_states_what_the_numbers_rest_on(tmp_path, model, cells, stated):
    rows = [made_up_row("s", **{"redshift": 0.0, "nh_galactic": 0.0, **each}) for each in cells]
    assert stated in header_of(write_made_up_batch(tmp_path, rows, Model(**model)))


def test_the_plot_keeps_every_count(survey):
    result = survey.fit(survey.stars(1)).result(0)
    script = page.plot_script("key", result)
    spectrum = json.loads(script.removeprefix("showSource(").removesuffix(");\n"))["spectra"][0]
    binned = spectrum["binned"]
    assert sum(binned["counts"]) == result.counts
    assert sum(binned["source"]) == pytest.approx(result.parameters["n_src"].value, rel=1e-3)
    assert sum(binned["width"]) == pytest.approx(binned["hi"][-1] - binned["lo"][0], rel=1e-3)
    surplus = result.counts - result.inputs["observations"][0]["predicted_counts"]
    assert spectrum["cumulative"]["difference"][-1] == pytest.approx(surplus, abs=0.01)
