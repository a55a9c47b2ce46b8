"""The report in a real browser, opened from disk."""

import html
import json
import os
import re
import shutil
import subprocess
from contextlib import closing

import numpy as np
import pytest
from small_instrument import small_source

from faintfit import fit_population, write_spectrum
from faintfit.catalog import page
from faintfit.catalog.results import write_outputs
from faintfit.catalog.source_rows import SourceRows
from faintfit.catalog.tables import Spool
from faintfit.engines.settings import Settings
from faintfit.models.model import Model

# What a user does, for the scripts below.
ACTIONS = """
const errors = [];
window.onerror = (message) => errors.push(message);
const all = (selector) => [...document.querySelectorAll(selector)];
const one = (selector) => document.querySelector(selector);
const names = () => all("tbody tr").map((line) => line.cells[0].textContent);
const sortBy = (name) => all("th button").find((button) => button.textContent === name).click();
const enter = (selector, value, event) => {
  one(selector).value = value;
  one(selector).dispatchEvent(new Event(event));
  return names();
};
const filter = (text) => enter("#filter", text, "input");
const clickRow = async (row) => {
  all("tbody tr")[row].click();
  const script = one("head script");
  if (!script) return;
  await new Promise((done) => ["load", "error"].map((end) => script.addEventListener(end, done)));
};
const orange = (canvas) => {
  const pixels = canvas.getContext("2d").getImageData(0, 20, canvas.width, canvas.height).data;
  return pixels.filter((red, i) => i % 4 === 0 && red > 200 && pixels[i + 2] < 30).length;
};
"""


@pytest.fixture
def browse(tmp_path):
    """Runs a script at the end of a copy of the report, and returns what it returns."""
    browser = shutil.which("chromium") or shutil.which("chromium-browser")
    if browser is None:
        stop = pytest.fail if os.environ.get("CI", "").lower() == "true" else pytest.skip
        stop("chromium is not on PATH")

    def run(folder, script):
        copy = folder / "driven.html"
        copy.write_text(
            (folder / "report.html").read_text(encoding="utf-8")
            + f"<script>(async () => {{ {ACTIONS}"
            f"const seen = await (async () => {{ {script} }})().catch((e) => onerror(`${{e}}`));"
            "document.body.textContent = JSON.stringify({seen, errors}); })()</script>",
            encoding="utf-8",
        )
        flags = [
            "--headless",
            "--disable-gpu",
            "--disable-quic",
            "--no-first-run",
            "--disable-sync",
            "--disable-background-networking",
            "--disable-component-update",
            "--window-size=1400,900",
            "--virtual-time-budget=20000",
            "--dump-dom",
        ]
        if hasattr(os, "geteuid") and os.geteuid() == 0:
            flags.append("--no-sandbox")
        command = [browser, *flags, f"--user-data-dir={tmp_path / 'profile'}", copy.as_uri()]
        dom = subprocess.run(command, capture_output=True, timeout=300, check=True).stdout.decode()
        answer = json.loads(html.unescape(re.search(r"<body>(.*)</body>", dom, re.DOTALL)[1]))
        assert answer["errors"] == []
        return answer["seen"]

    return run


def test_names_are_text_and_each_source_is_drawn_on_request(survey, browse):
    names = ["<b>x</b>", "</script><i>", "θ¹ Ori C", "=1+1", "../x"]
    files = ["star0.pha", "star1.pha", "blank.pha", "<u>.pha", "star2.pha"]
    lines = "".join(f"{name},{file}\n" for name, file in zip(names, files, strict=True))
    catalog = survey.fit(survey.table("name,spectrum\n" + lines, "<s>.csv"))
    (catalog.folder / survey.rows()[4]["result"]).with_suffix(".js").unlink()
    seen = browse(
        catalog.folder,
        """
        const seen = {names: names(), title: one("h1").textContent, sources: []};
        seen.cells = all("tbody tr").map((line) => [...line.cells].map((cell) => cell.textContent));
        for (const row of [0, 1, 2, 3, 4]) {
          await clickRow(row);
          seen.sources.push({
            name: one("#source-name").textContent,
            notes: one("#notes").textContent,
            drawn: one("#panels").hidden ? null : all("#panels canvas:not(#residuals)").map(orange),
            marked: orange(one("#population")) > 0,
            markup: all("b, i, u, s").length,
          });
        }
        seen.failed = enter("#status", "error", "change");
        return seen;
        """,
    )
    assert (seen["names"], seen["title"], seen["failed"]) == (names, "<s>.csv", ["=1+1"])
    assert [source["name"] for source in seen["sources"]] == names
    assert [source["markup"] for source in seen["sources"]] == [0] * 5
    assert [source["marked"] for source in seen["sources"]] == [True, True, False, False, True]
    first, second, blank, failed, moved = seen["sources"]
    assert min(first["drawn"] + second["drawn"]) > 50
    assert first["drawn"] != second["drawn"]
    assert blank["drawn"][0] == 0
    assert (failed["drawn"], moved["drawn"]) == (None, None)
    assert "<u>.pha: no such file" in failed["notes"]
    assert "plot is missing" in moved["notes"]
    shown = map(float, re.findall(r"[\d.]+", seen["cells"][0][5]))
    stored = [float(survey.rows()[0][name]) for name in ("kT", "kT_lo", "kT_hi")]
    assert list(shown) == pytest.approx(stored, rel=0.006)
    assert any(cell.startswith("<\u00a0") for cell in seen["cells"][2])
    assert "http" not in (catalog.folder / "report.html").read_text(encoding="utf-8")


def test_limits_show_as_limits_and_no_column_is_clipped(survey, browse):
    names = ["marginal", "hot", "a name that is far too long for any column, " * 2 + "and longer"]
    write_spectrum(small_source(4, seed=4, kT=1.0, nH=0.3), survey.folder / "marginal.pha")
    write_spectrum(small_source(40, kT=20.0), survey.folder / "hot.pha")
    lines = [f"{name},{name}.pha\n" for name in names[:2]] + [f'"{names[2]}",star0.pha\n']
    catalog = survey.fit(survey.table("name,spectrum\n" + "".join(lines)), distance=140)
    seen = browse(
        catalog.folder,
        """
        const titles = all("th button").map((button) => button.textContent);
        const cells = (line) => [...line.cells].map((cell, i) => [titles[i], cell.textContent]);
        const rows = all("tbody tr").map((line) => Object.fromEntries(cells(line)));
        const overflows = (box) => box.scrollWidth > box.clientWidth + 1;
        const clipped = all("td, th, #scroller").filter(overflows);
        await clickRow(0);
        return {
          rows, clipped: clipped.length, plotted: orange(one("#population")) > 0,
          bright: filter("luminosity>0"), flagged: filter("marginal"),
        };
        """,
    )
    marginal, hot, _ = seen["rows"]
    stored = survey.rows()
    assert (stored[0]["status"], marginal["status"], marginal["kT"]) == ("ok", "marginal", "")
    assert marginal["luminosity"][0] == "<"
    limit = float(stored[0]["luminosity_limit"])
    assert float(marginal["luminosity"][2:]) == pytest.approx(limit, rel=0.006)
    assert hot["kT"][0] == ">"
    assert float(hot["kT"].split()[1]) == pytest.approx(float(stored[1]["kT_lo"]), rel=0.006)
    assert "extrapolated" in marginal["flags"]
    assert "wilks_unreliable" not in marginal["flags"]  # all have it, so the heading says it
    assert (seen["clipped"], seen["plotted"]) == (0, False)
    assert (seen["bright"], seen["flagged"]) == (names[1:], names[:1])


def write_made_up_rows(folder, kT):
    with closing(Spool(folder)) as rows:
        for number, value in enumerate(kT):
            cells = {"kT": value, "nH": number % 7 / 2, "counts": number, "coded_warnings": []}
            rows.append({"name": f"s{number}", "status": "ok", **cells})
        sources = SourceRows("made up", len(kT), iter(()))
        return write_outputs(folder, rows, sources, Model(), None, Settings())


def test_ten_thousand_rows_sort_filter_and_turn_pages(tmp_path, browse):
    kT = (1 + np.random.default_rng(0).permutation(10_000)) / 1000
    catalog = write_made_up_rows(tmp_path, kT.tolist())
    assert np.array_equal(catalog.table()["kT"], kT)
    seen = browse(
        tmp_path,
        """
        const seen = {first: names(), shown: one("#shown").textContent};
        sortBy("kT"); seen.rising = names();
        one("#next").click(); seen.second = names();
        sortBy("kT"); seen.falling = names();
        seen.hot = filter("KT > 9.9 counts<=5000");
        seen.named = filter("s999");
        seen.none = filter("nothing");
        return seen;
        """,
    )
    order = [f"s{number}" for number in np.argsort(kT)]
    assert (seen["first"], seen["shown"]) == ([f"s{n}" for n in range(100)], "1–100 of 10,000")
    assert seen["rising"] + seen["second"] == order[:200]
    assert seen["falling"] == order[::-1][:100]
    assert seen["hot"] == [name for name in order[::-1][:100] if int(name[1:]) <= 5000]
    assert seen["named"] == [name for name in order[::-1] if name.startswith("s999")]
    assert seen["none"] == []


def test_a_page_says_when_it_leaves_rows_out(tmp_path, monkeypatch):
    monkeypatch.setattr(page, "MAX_ROWS", 3)
    assert len(write_made_up_rows(tmp_path, [1.0] * 5).table()) == 5
    text = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert "leaves out the last 2 sources" in text
    assert re.findall(r'"s\d"', text) == ['"s0"', '"s1"', '"s2"']


def test_the_plot_keeps_every_count(survey):
    result = survey.fit(survey.stars(1)).result(0)
    script = page.plot_script("key", result.to_dict())
    spectrum = json.loads(script.removeprefix("showSource(").removesuffix(");\n"))["spectra"][0]
    binned = spectrum["binned"]
    assert sum(binned["counts"]) == result.counts
    assert sum(binned["source"]) == pytest.approx(result.parameters["n_src"].value, rel=1e-3)
    assert sum(binned["width"]) == pytest.approx(binned["hi"][-1] - binned["lo"][0], rel=1e-3)
    surplus = result.counts - result.inputs["observations"][0]["predicted_counts"]
    assert spectrum["cumulative"]["difference"][-1] == pytest.approx(surplus, abs=0.01)


def test_the_axes_can_be_chosen_and_the_regions_follow(survey, browse):
    survey.fit(survey.stars(2), model=Model("apec + powerlaw"))
    seen = browse(
        survey.folder / "out",
        """
        const labels = [], write = CanvasRenderingContext2D.prototype.fillText;
        CanvasRenderingContext2D.prototype.fillText = function (text, ...place) {
          labels.push(`${this.canvas.id} ${text}`);
          write.call(this, text, ...place);
        };
        await clickRow(0);
        const after = (name) => {
          labels.length = 0;
          enter("#across", name, "change");
          return [...labels];
        };
        return [all("#across option").map((it) => it.value), after("nH"), after("flux2")];
        """,
    )
    options, column, flux = seen
    assert {"kT", "gamma", "nH", "flux", "n_src1", "flux2"} <= set(options)
    assert {"population nH (10²² cm⁻²)", "regions nH (10²² cm⁻²)", "regions gamma"} <= set(column)
    assert {"population flux2 (erg s⁻¹ cm⁻²)", "regions kT (keV)", "spectrum 2"} <= set(flux)


def test_a_joint_source_shows_each_of_its_spectra(survey, browse):
    table = survey.table("name,spectrum\na,star0.pha\na,star11.pha\nb,star1.pha\n")
    folder = survey.fit(table, group_by="name").folder
    script = """
      await clickRow(0);
      const first = one("#spectrum").toDataURL();
      const listed = all("#which option").map((it) => it.text);
      enter("#which", listed[1], "change");
      const changed = first !== one("#spectrum").toDataURL();
      await clickRow(1);
      return [listed, changed, one("#which").hidden];
    """
    assert browse(folder, script) == [["star0.pha", "star11.pha"], True, True]


@pytest.mark.slow
def test_a_populations_page_has_its_figure_and_draws_the_batchs_sources(survey, browse):
    catalog = survey.fit(survey.stars(6), "a batch #1", errors="posterior")
    population = fit_population(catalog, survey.folder / "population", parameters="nH")
    seen = browse(
        population.folder,
        """
        all("#rows tr")[0].click();
        await new Promise((done) => one("head script").addEventListener("load", done));
        const text = (selector) => one(selector).textContent;
        return [text("#inferred"), orange(one("#spectrum")), text("#rows tr"),
                one("#inferred img").naturalWidth];
        """,
    )
    assert "not the sky" in seen[0] and seen[1] > 50 and seen[3] > 500
    assert f"{population.table()['nH'][0]:.3f}" in seen[2]


def test_a_compact_batchs_page_says_how_to_get_a_sources_plots(survey, browse):
    catalog = survey.fit(survey.stars(2), store="compact")
    seen = browse(
        catalog.folder,
        """
        filter("star1");
        await clickRow(0);
        return [one("#notes").textContent, one("#source-link").hidden];
        """,
    )
    assert "faintfit export . --row 1 --out source.png" in seen[0] and seen[1]
