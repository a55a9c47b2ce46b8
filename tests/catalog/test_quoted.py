"""The short table holds what may be quoted, and nothing else."""

import csv
from pathlib import Path

import pytest
from made_up_rows import made_up_row, write_made_up_batch
from small_instrument import small_source

from faintfit import Catalog, InputError, Model, write_spectrum

RELEASED = Path(__file__).parents[1] / "release/simulated-0.8.0/batch"


def quoted_rows(folder):
    with (folder / "quoted.csv").open(encoding="utf-8", newline="") as file:
        return list(csv.DictReader(file))


def filled(row, name):
    return [end for end in ("", "_lo", "_hi") if row[name + end]]


def test_limits_have_one_end_and_a_source_below_three_sigma_has_no_shape(survey):
    sources = {"weak": small_source(4, 4, kT=1.0, nH=0.3), "clear": small_source(nH=0.0)}
    for name, source in sources.items():
        write_spectrum(source, survey.folder / f"{name}.pha")
    table = survey.table("spectrum\nstar5.pha\nweak.pha\nclear.pha\nblank.pha\ngone.pha\n")
    catalog = survey.fit(table, model=Model(), also_bands=[(0.5, 2)])
    bright, weak, clear, blank, gone = rows = quoted_rows(catalog.folder)
    long = survey.rows()
    assert [it["basis"] for it in rows] == ["fitted", "limit", "fitted", "limit", "error"]
    assert len(bright) < len(long[0]) / 3
    for name in ("kT", "nH_lo", "flux_hi", "flux_0p5_2", "interval_kind"):
        assert bright[name] == long[0][name] != ""
    assert long[1]["nH"] and not filled(weak, "nH") and not filled(gone, "flux")
    assert filled(weak, "flux") == filled(blank, "flux") == filled(clear, "nH") == ["_hi"]
    assert weak["flux_hi"] == long[1]["flux_limit"]
    assert ("at_bound" in long[2]["flags"], clear["warnings"]) == (True, "")
    stored = Catalog.load(catalog.folder).quoted()
    assert (stored.colnames, stored["kT"].unit) == (list(bright), "keV")
    assert stored["kT"][0] == float(bright["kT"])


def test_a_misfit_has_no_numbers_and_a_posterior_has_its_medians(tmp_path):
    cells = {"kT": (1.0, 0.5, 2.0), "kT_median": 1.2, "quoted_flux": (2.0, 1.0, 3.0)}
    flags = [[], ["poor_fit"], ["not_converged"]]
    write_made_up_batch(
        tmp_path, [made_up_row("a", it, **cells) for it in flags], errors="posterior"
    )
    sound, *others = quoted_rows(tmp_path)
    assert (sound["kT"], sound["flux"]) == ("1.2", "2.0")
    assert [(it["basis"], it["warnings"]) for it in others] == [
        ("misfit", "poor_fit"),
        ("not_converged", "not_converged"),
    ]
    assert not [it for it in others if filled(it, "kT") or filled(it, "flux")]


def test_a_users_file_of_that_name_is_spared(survey):
    table = survey.table("spectrum\nblank.pha\n")
    own = survey.fit(table).folder / "quoted.csv"
    own.write_text("my own notes\n")
    with pytest.raises(InputError, match=r"quoted\.csv"):
        survey.fit(table)
    assert own.read_text() == "my own notes\n"


def test_an_older_folder_says_that_it_has_none():
    with pytest.raises(InputError, match="Run the batch again"):
        Catalog.load(RELEASED).quoted()
