"""What a batch says of its rows."""

import math
from pathlib import Path

import pytest
from astropy import units as u
from astropy.cosmology import Planck18
from small_instrument import small_source

from faintfit import Catalog, Model, write_spectrum

RELEASED = Path(__file__).resolve().parents[1] / "release/simulated-0.1.0/batch"


def test_a_marginal_source_is_counted_apart_but_keeps_its_status(survey):
    write_spectrum(small_source(4, seed=4, kT=1.0, nH=0.3), survey.folder / "weak.pha")
    catalog = survey.fit(survey.table("spectrum\nstar0.pha\nweak.pha\nblank.pha\n"))
    assert (catalog.ok, catalog.marginal, len(catalog)) == (2, 1, 3)
    assert "1 fitted, 1 marginal (below 3σ), 1 undetected" in str(catalog)
    assert Catalog.load(catalog.folder) == catalog
    weak = survey.rows()[1]
    assert weak["status"] == "ok"
    assert tuple(weak["flags"].split(",")) == catalog.result(1).flags
    assert Catalog.load(RELEASED).marginal == 1


def test_a_warning_of_every_row_is_said_once(survey):
    table = survey.table("spectrum\nstar0.pha\nstar5.pha\nstar11.pha\ngone.pha\n")
    catalog = survey.fit(table, bkg="none", errors="wilks")
    assert [code for code, _ in catalog.shared_warnings] == ["no_background"]
    assert str(catalog).count("no_background") == 1
    assert "wilks_unreliable (" in str(catalog)
    assert all("no_background" in row["flags"] for row in survey.rows()[:3])
    heading = (catalog.folder / "report.html").read_text(encoding="utf-8").split("</header>")[0]
    assert heading.count("[no_background]") == 1


def test_a_rows_redshift_wins_over_the_distance_for_all(survey):
    cells = ["0.72,", ",", "0.0001,", "0.72,140", ",200"]
    lines = "".join(f"star0.pha,{each}\n" for each in cells)
    table = survey.table("spectrum,redshift,distance\n" + lines)
    rows = survey.fit(table, model=Model("powerlaw"), distance=0.14 * u.kpc).table()
    used = (rows["luminosity"] / rows["unabsorbed_flux"] / (4 * math.pi)) ** 0.5 * u.cm.to(u.pc)
    far = Planck18.luminosity_distance(0.72).to_value(u.pc)
    assert list(used) == pytest.approx([far, 140, 140, 140, 200])
    flagged = ["distance_mismatch" in flags for flags in rows["flags"]]
    assert flagged == [True, False, False, True, False]
