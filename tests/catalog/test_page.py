"""The report in a real browser, opened from disk. The tests share the browser and their batches."""

import os
import re
import shutil
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from pathlib import Path
from urllib.parse import urlencode

import numpy as np
import pytest
from browser import Browser, started
from made_up_rows import made_up_row, write_made_up_batch
from small_instrument import small_burst, small_source

from faintfit import Catalog, Model, fit_catalog, fit_population, write_events, write_spectrum

RELEASED = Path(__file__).resolve().parents[1] / "release/simulated-0.8.0"
AWKWARD_NAMES = ["<b>x</b>", "</script><i>", "θ¹ Ori C", "=1+1", "../x"]
LONG_NAME = "a name that is far too long for any column, " * 2 + "and longer"
ORANGE_PIXELS = """it.getContext("2d").getImageData(0, 20, it.width, it.height).data
  .filter((red, i, all) => i % 4 === 0 && red > 200 && all[i + 2] < 30 && all[i + 3] > 30).length"""
# Records what is written on the canvases, and the marks of the plot of all sources.
SPY = """{
  window.labels = [];
  const write = CanvasRenderingContext2D.prototype.fillText, axesOn = drawAxes;
  CanvasRenderingContext2D.prototype.fillText = function (text, ...place) {
    labels.push(`${this.canvas.id} ${text}`);
    write.call(this, text, ...place);
  };
  drawAxes = (canvas, ...spans) => {
    const axes = axesOn(canvas, ...spans);
    if (canvas.id !== "population") return axes;
    window.marks = [];
    window.scatter = axes;
    return {
      ...axes,
      dot: (x, y, colour, size, hollow) => marks.push([hollow ? "hollow" : "dot", x, y]),
      arrow: (x, y, across, up) => marks.push([across ? "← →"[across + 1] : "↓ ↑"[up + 1], x, y]),
    };
  };
  onresize();
}"""


class Report:
    """What a reader does on the page, and sees there."""

    def __init__(self, browser: Browser):
        self.browser = browser

    def names(self):
        return self.browser.each("#rows td:first-child")

    def rows(self):
        """The text of each row's cells, by their headings."""
        headings = self.browser.each("#headings button")
        lines = self.browser.each("#rows tr", "[...it.cells].map((cell) => cell.textContent)")
        lines = [[cell.replace("\u00a0", " ").strip() for cell in line] for line in lines]
        return [dict(zip(headings, line, strict=False)) for line in lines]

    def filter(self, text):
        self.browser.one("#filter", "(it.focus(), it.select())")
        self.browser.type(text)
        return self.names()

    def select(self, menu, value):
        self.browser.one(menu, f"(it.value = {value!r}, it.dispatchEvent(new Event('change')))")
        return self.names()

    def sort_by(self, name):
        place = self.browser.each("#headings button").index(name) + 1
        self.browser.click(f"#headings th:nth-child({place}) button")
        return self.names()

    def wait_for_plots(self):
        self.browser.value("""new Promise(function look(done) {
          document.querySelector("head script") ? setTimeout(look, 2, done) : done();
        })""")

    def choose(self, row):
        self.browser.click(f"#rows tr:nth-child({row + 1})")
        self.wait_for_plots()

    def orange(self, canvases):
        return self.browser.each(canvases, ORANGE_PIXELS)

    def focused(self):
        """A control's id, a row's name, or else the element's text."""
        return self.browser.one(":focus", "it.id || (it.cells?.[0] ?? it).textContent")

    def state(self):
        return {
            "controls": self.browser.each("input, select:not([hidden])", "it.value"),
            "sorted": self.browser.each("[aria-sort]", "[it.textContent, it.ariaSort]"),
            "chosen": self.browser.each("#source-name, .chosen td:first-child"),
            "shown": self.browser.one("#shown"),
            "names": self.names(),
        }


def numbers_in(cell):
    return [float(it) for it in re.findall(r"-?[\d.]+(?:e-?\d+)?", cell.replace("−", "-"))]


def as_stored(row, *columns):
    return pytest.approx([row[name] for name in columns], rel=0.006, abs=0)


@pytest.fixture(scope="module")
def browser(tmp_path_factory):
    program = shutil.which("chromium") or shutil.which("chromium-browser")
    if program is None:
        stop = pytest.fail if os.environ.get("CI", "").lower() == "true" else pytest.skip
        stop("chromium is not on PATH")
    with started(program, tmp_path_factory.mktemp("profile")) as running:
        yield running


@pytest.fixture
def report(browser):
    return Report(browser)


@pytest.fixture(scope="module")
def varied(simulated_files, tmp_path_factory):
    """The page of a batch of simulated sources, with one of each kind."""
    folder = tmp_path_factory.mktemp("varied")
    shutil.copytree(simulated_files, folder, dirs_exist_ok=True)
    write_spectrum(small_source(4, seed=4, kT=1.0, nH=0.3), folder / "marginal.pha")
    write_spectrum(small_source(40, kT=20.0), folder / "hot.pha")
    write_spectrum(small_source(20, seed=1, kT=1.0, nH=0.1), folder / "faint.pha")
    for seed, camera in enumerate(("EPN", "EMOS1", "EMOS1")):
        spectrum = replace(small_source(60, seed=seed), instrument=camera)
        write_spectrum(spectrum, folder / f"camera{seed}.pha")
    files = ["star0", "star1", "blank", "<u>", "star2"]
    rows = [*zip(AWKWARD_NAMES, files, strict=True), ("marginal", "marginal"), ("hot", "hot")]
    rows += [
        (LONG_NAME, "star3"),
        ("faint", "faint"),
        ("nameless", "star0"),
        ("nameless", "star11"),
    ]
    rows += [("cameras", f"camera{number}") for number in range(3)]
    lines = "".join(f'"{name}",{file}.pha\n' for name, file in rows)
    (folder / "<s>.csv").write_text("name,spectrum\n" + lines, encoding="utf-8")
    with ThreadPoolExecutor(1) as pool:
        options = {"group_by": "name", "distance": 140, "executor": pool}
        catalog = fit_catalog(folder / "<s>.csv", folder / "out", **options)
    (catalog.folder / catalog.table()["result"][4]).with_suffix(".js").unlink()
    return catalog.folder / "report.html"


@pytest.fixture(scope="module")
def made_up(tmp_path_factory):
    """The page of a power law's batch. Each limit's best fit would put it elsewhere than it."""

    def row(name, gamma, nH, flux, *flags, **cells):
        return made_up_row(name, flags, gamma=gamma, nH=nH, flux=flux, counts=50, **cells)

    def faint(name, limit, *flags, **cells):
        fit = (2.5, 2.0, 3.0), (1.0, 0.5, 2.0), (9e-12, 8e-12, 1e-11)
        return row(name, *fit, *flags, flux_limit=limit, n_src_limit=9.0, **cells)

    soft, thin = (2.5, 2.4, 2.6), (0.3, 0.2, 0.4)
    rows = [
        row("plain", soft, (1.5, 1.0, 2.0), (2e-13, 1e-13, 3e-13), ra=150.123456),
        row("flat", (-0.5, -1.0, 0.0), thin, (5e-14, 4e-14, 6e-14), ra=150.123),
        row("below 5", (1.0, 0.5, 1.5), (2.0, 0.0, 5.0), 3e-13, open_ends={"nH": "low"}),
        row("below 0.1", (1.2, 0.5, 1.5), (0.0, 0.0, 0.1), 4e-13, open_ends={"nH": "low"}),
        row("steep", (6.0, 2.2, 6.0), (0.7, 0.6, 0.8), 6e-13, open_ends={"gamma": "high"}),
        row("free", (1.4, 1.0, 1.8), (9.0, 0.0, 200.0), 7e-13, open_ends={"nH": "both"}),
        row("poor", (4.0, 3.9, 4.1), (0.5, 0.4, 0.6), 8e-13, "poor_fit", "spectra_disagree"),
        faint("weak", 3e-13, "marginal"),
        faint("cut", 2e-14, "marginal", "empty_band_edge"),
        faint("unseen", 1e-14, "undetected", "poor_fit", status="undetected"),
    ]
    rows[0] |= {"unabsorbed_flux_0p5_2": 1e-13, "unabsorbed_flux_2_10": 1e-13}
    bands = [(0.5, 2), (2, 10)]
    folder = tmp_path_factory.mktemp("made_up")
    return write_made_up_batch(folder, rows, Model("powerlaw"), also_bands=bands)


def test_an_event_lists_sources_are_drawn_in_time(tmp_path, browser, report):
    events, region, _, rmf, arf = write_events(small_burst(60), tmp_path / "burst.fits")
    options = {"region": region, "rmf": rmf, "arf": arf, "errors": "wilks", "jobs": 1}
    browser.open(fit_catalog(events, tmp_path / "out", **options).folder / "report.html")
    report.choose(0)
    assert min(report.orange("#times canvas")) > 50
    assert report.filter("variability_p_value<0.01") == ["source 1"]


def test_names_are_text_and_each_source_is_drawn_on_request(varied, browser, report):
    browser.open(varied)
    assert (report.names()[:5], browser.one("h1")) == (AWKWARD_NAMES, "<s>.csv")
    drawn, notes, marked = [], [], []
    for row, name in enumerate(AWKWARD_NAMES):
        report.choose(row)
        assert (browser.one("#source-name"), browser.each("b, i, u, s")) == (name, [])
        is_hidden = browser.one("#panels", "it.hidden")
        drawn.append(None if is_hidden else report.orange("#panels canvas:not(#residuals)"))
        notes.append(browser.one("#source"))
        marked.append(report.orange("#population") != [0])
    assert marked == [True, True, False, False, True]
    first, second, blank, failed, moved = drawn
    assert min(first + second) > 50
    assert first != second
    assert blank[0] == 0
    assert (failed, moved) == (None, None)
    assert "<u>.pha: no such file" in notes[3]
    assert "plot is missing" in notes[4]
    rows, stored = report.rows(), Catalog.load(varied.parent).table()
    assert numbers_in(rows[0]["kT"]) == as_stored(stored[0], "kT", "kT_lo", "kT_hi")
    assert rows[2]["flux"].startswith("< ")
    assert report.select("#status", "error") == ["=1+1"]
    assert report.select("#status", "") == list(stored["name"])
    assert report.filter('"<b>"') == report.filter('name = "<B>x</b>"') == ["<b>x</b>"]
    assert "http" not in varied.read_text(encoding="utf-8")


def test_each_limit_says_which_kind_it_is_and_no_column_is_clipped(varied, browser, report):
    browser.open(varied)
    marginal, hot, _, faint = report.rows()[5:9]
    stored = Catalog.load(varied.parent).table()[5:9]
    assert (stored[0]["status"], marginal["status"], marginal["kT"]) == ("ok", "marginal", "")
    limit = re.fullmatch(r"< (\S+) 90% limit", marginal["luminosity"])[1]
    assert numbers_in(limit) == as_stored(stored[0], "luminosity_limit")
    end = re.fullmatch(r"> (\S+) 68% interval best \S+", hot["kT"])[1]
    assert numbers_in(end) == as_stored(stored[1], "kT_lo")
    assert "one end of a two-sided 68% interval" in browser.one("header")
    assert "90% upper limits" not in browser.one("header")
    quoted = "quoted_flux", "quoted_flux_lo", "quoted_flux_hi"
    assert numbers_in(faint["flux"]) == as_stored(stored[3], *quoted)
    assert faint["flux"].endswith("(assumed spectrum)")
    assert marginal["flags"] == ""  # its fit is extrapolated, but gives way to the limits
    assert not any(browser.each("td, th, #scroller", "it.scrollWidth > it.clientWidth + 1"))
    report.choose(5)
    assert report.orange("#population") == [0]
    without = {"θ¹ Ori C", "=1+1", "marginal"}
    bright = [name for name in report.names() if name not in without]
    assert (report.filter("luminosity>0"), report.filter("marginal")) == (bright, ["marginal"])


def test_a_flag_of_every_row_is_left_to_the_header_unless_it_is_a_misfit(tmp_path, browser, report):
    shared = ["wilks_unreliable", "poor_fit"]
    rows = [made_up_row("a", shared), made_up_row("b", [*shared, "at_bound"])]
    browser.open(write_made_up_batch(tmp_path, rows))
    assert [row["flags"] for row in report.rows()] == ["poor_fit", "poor_fit at_bound"]
    assert "[wilks_unreliable]" in browser.one("header")


def test_a_quiet_flag_is_not_listed_in_its_row(tmp_path, browser, report):
    rows = [made_up_row("a", ["at_bound", "pile_up"], quiet_flags=["at_bound"]), made_up_row("b")]
    browser.open(write_made_up_batch(tmp_path, rows))
    assert [row["flags"] for row in report.rows()] == ["pile_up", ""]


def test_the_page_opens_with_the_rows_that_must_not_be_quoted(made_up, browser, report):
    browser.open(made_up)
    assert browser.one("h1 + * strong") == "3 of 10 rows must not be quoted."
    reasons = [line.split(":")[0] for line in browser.each("#verdict li")]
    assert reasons == ["poor_fit (2)", "empty_band_edge (1)", "spectra_disagree (1)"]
    browser.press("Tab", "Enter")
    assert [(row["name"], row["status"]) for row in report.rows()] == [
        ("poor", "misfit do not quote"),
        ("cut", "marginal, misfit do not quote"),
        ("unseen", "undetected, misfit do not quote"),
    ]
    assert (report.focused(), browser.one("#status", "it.value")) == ("status", "unquotable")
    report.choose(1)
    assert browser.one("#source-status") == "do not quote"
    assert browser.one("#notes li").endswith("[empty_band_edge]")
    assert "poor" not in report.select("#status", "ok")
    browser.click("#verdict li a")
    assert report.names() == ["poor", "unseen"]
    browser.one("#key summary", "it.focus()")
    browser.press("Enter", *["Tab"] * 4, "Enter")
    assert (report.names(), browser.one("#filter", "it.value")) == (
        ["weak", "cut"],
        "flags=marginal",
    )


def test_the_keyboard_moves_through_the_table_and_out_of_it(varied, browser, report):
    browser.open(varied)
    names = report.names()
    browser.one("#headings th:last-child button", "it.focus()")
    reached = []
    for key in ("Tab", "Tab", "ArrowDown", "ArrowUp", "End", "Shift+Tab", "Home", "Shift+Tab"):
        browser.press(key)
        reached.append(report.focused())
    assert reached == [*(names[row] for row in (0, 1, 2, 1, -1, -2, 0)), "hardness"]
    for key, name in zip(("Enter", " "), names, strict=False):
        browser.press("Tab", key)
        report.wait_for_plots()
        assert (browser.one("#source-name"), report.focused()) == (name, name)
    browser.press("End", "Tab")
    assert browser.each("#rows :focus") == []
    browser.one("#headings button", "it.focus()")
    browser.press("Enter", "Enter")
    assert browser.each("[aria-sort]", "[it.textContent, it.ariaSort]") == [["name", "descending"]]


def test_text_in_a_row_can_be_copied(made_up, browser, report):
    browser.open(made_up)
    browser.click("#rows tr:nth-child(2) td")
    browser.click("#rows tr:nth-child(2) td", clicks=2)
    assert report.focused() == "flat"
    browser.press("Ctrl+c")
    browser.click("#filter")
    browser.press("Ctrl+v")
    assert (browser.one("#filter", "it.value"), report.names()) == ("flat", ["flat"])


def test_limits_sort_apart_from_values_and_by_their_bounds(made_up, browser, report):
    browser.open(made_up)
    ranked, faint = (
        ["below 0.1", "below 5", "flat", "poor", "steep", "plain"],
        ["weak", "cut", "unseen"],
    )
    assert report.sort_by("nH") == [*ranked, "free", *faint]
    assert report.sort_by("nH") == [*ranked[::-1], "free", *faint]
    assert report.sort_by("gamma")[4:7] == ["plain", "poor", "steep"]
    assert report.sort_by("flux")[:5] == ["unseen", "cut", "weak", "flat", "plain"]
    assert report.sort_by("flux")[-5:] == ["plain", "flat", "weak", "cut", "unseen"]


def test_limits_are_drawn_as_arrows_from_their_bounds(made_up, browser, report):
    browser.open(made_up)
    browser.value(SPY)
    assert browser.value("marks") == [
        ["dot", 2.5, 1.5],
        ["dot", -0.5, 0.3],
        ["↓", 1.0, 5.0],
        ["↓", 1.2, 0.1],
        ["→", 2.2, 0.7],
        ["hollow", 4.0, 0.5],
    ]
    caption = browser.one("#drawn")
    assert "6 of 10" in caption and "limits (3)" in caption and "(1 of the 3 listed)" in caption
    browser.one("#population", "it.scrollIntoView()")
    box = browser.one("#population", "it.getBoundingClientRect().toJSON()")
    x, y = browser.value("[scatter.x(1), scatter.y(5)]")
    browser.click_at(box["x"] + x, box["y"] + y)
    assert browser.each("#source-name, .chosen td:first-child") == ["below 5"] * 2
    report.select("#across", "counts")
    report.select("#up", "flux")
    assert ["↓", 50, 2e-14] in browser.value("marks")


def test_the_filter_understands_conditions_as_people_write_them(made_up, browser, report):
    browser.open(made_up)
    bright = ["below 0.1", "steep", "free", "poor"]
    expected = {
        "2<gamma<3": ["plain"],
        "3 ≥ GAMMA > 2": ["plain"],
        "gamma>2 and nH<1": ["steep", "poor"],
        "quoted_flux>3.5e-13": bright,
        "flux > 3.5e−13": bright,
        "gamma<−0.1": ["flat"],
        "gamma==2.5": ["plain"],
        "flux<1e-13": ["flat", "cut", "unseen"],
        "nH>1": ["plain"],
        "nH<3": ["plain", "flat", "below 0.1", "steep", "poor"],
        "nH=0": [],
        "gamma>5": [],
        "nH_hi<=0.1": ["below 0.1"],
        "flux_lo>1e-12": [],
        "flux_limit>1e-13": ["weak"],
        "ra>150.1234": ["plain"],
        "status=misfit counts>=50": ["poor", "cut", "unseen"],
        '"below 5"': ["below 5"],
    }
    for text, names in expected.items():
        assert (report.filter(text), browser.one("#filter", "it.ariaInvalid")) == (names, "false")
    report.filter("nH>1")
    assert browser.one("#shown") == "1–1 of 1; 2 left out, whose limits do not decide"
    report.filter("counts>50")
    assert browser.one("#shown") == "No source matches"


def test_the_filter_says_what_it_does_not_understand(made_up, browser, report):
    browser.open(made_up)
    expected = {
        "gama>3": "no column “gama”. Did you mean gamma?",
        "constructor>3": "no column “constructor”.",
        "gamma>": "no whole condition",
        "<3": "no whole condition",
        "gamma=>3": "“=>” is no comparison",
        "gamma!=3": "“!=” is no comparison",
        "gamma>2,5": "“2,5” is not a number",
        "flux>1×10^-13": "is not a number",
        "gamma>nH": "“nH” is not a number",
        "gamma>2 keV": "holds “keV”",
        "gamma>2 or nH<1": "has no “or”",
        "not poor_fit": "has no “not”",
        "luminosity>1e30": "No row has a value of luminosity",
        "name>3": "holds text",
        "status=good": "No row has “good”",
    }
    for text, message in expected.items():
        assert (report.filter(text), browser.one("#filter", "it.ariaInvalid")) == ([], "true"), text
        assert message in browser.one("#shown")


@pytest.mark.slow
def test_back_and_the_address_restore_the_whole_view(varied, browser, report):
    browser.open(varied)
    states = [report.state()]
    for step in (
        lambda: (browser.click("#filter"), browser.press(*"ame")),
        lambda: report.select("#status", "ok"),
        lambda: report.sort_by("counts"),
        lambda: report.sort_by("counts"),
        lambda: report.choose(report.names().index("cameras")),
        lambda: report.select("#which", "EMOS1 (camera2.pha)"),
        lambda: report.select("#up", "flux"),
    ):
        step()
        assert report.state() != states[-1]
        states.append(report.state())
    fragment, last = browser.value("location.hash"), states[-1]
    browser.visit_and_return("#source-link")
    report.wait_for_plots()
    assert report.state() == last
    for state in reversed(states[:-1]):
        browser.back()
        report.wait_for_plots()
        assert report.state() == state
    browser.open(varied, fragment)
    report.wait_for_plots()
    assert report.state() == last


def test_a_link_names_its_source_and_any_address_is_only_text(varied, browser, report):
    browser.open(varied, "#" + urlencode({"source": "θ¹ Ori C"}))
    assert browser.each("#source-name, .chosen td:first-child") == ["θ¹ Ori C"] * 2
    names = report.names()
    keys = "status", "sort", "page", "source", "nth", "camera", "across", "up"
    browser.open(varied, "#" + urlencode(dict.fromkeys(keys, "<u>x</u>")) + "&%")
    assert browser.one("#source-name") == "This page has no source “<u>x</u>”"
    assert (report.names(), browser.each("u")) == (names, [])
    browser.open(varied, "#" + urlencode({"filter": '"<u>y</u>"', "page": 99}))
    assert "<u>y</u>" in browser.one("#shown") and browser.each("u") == []


@pytest.mark.slow
def test_ten_thousand_rows_sort_filter_turn_pages_and_are_linked_to(tmp_path, browser, report):
    kT = (1 + np.random.default_rng(0).permutation(10_000)) / 1000
    rows = [made_up_row(f"s{n}", kT=it, nH=n % 7 / 2, counts=n) for n, it in enumerate(kT.tolist())]
    path = write_made_up_batch(tmp_path, rows)
    assert np.array_equal(Catalog.load(tmp_path).table()["kT"], kT)
    browser.open(path)
    order = [f"s{number}" for number in np.argsort(kT)]
    assert report.names() == [f"s{n}" for n in range(100)]
    assert browser.one("#shown") == "1–100 of 10,000"
    assert report.sort_by("kT") == order[:100]
    browser.click("#next")
    assert report.names() == order[100:200]
    browser.press("Shift+Tab", "Enter", "Enter")
    assert (report.names(), report.focused()) == (order[:100], "previous")
    browser.back()
    assert report.names() == order[100:200]
    assert report.sort_by("kT") == order[::-1][:100]
    hot = [name for name in order[::-1][:100] if int(name[1:]) <= 5000]
    assert report.filter("KT > 9.9 counts<=5000") == hot
    assert report.filter("s999") == [name for name in order[::-1] if name.startswith("s999")]
    assert report.filter("nothing") == []
    browser.open(path, "#source=s7777")
    assert browser.one("#shown") == "7,701–7,800 of 10,000"
    line, box = (browser.one(it, "it.getBoundingClientRect().y") for it in (".chosen", "#scroller"))
    assert 0 < line - box < 100


def test_a_link_tells_sources_of_one_name_apart(tmp_path, browser, report):
    path = write_made_up_batch(tmp_path, [made_up_row("twin", counts=n) for n in (1, 2)])
    browser.open(path)
    report.choose(1)
    browser.open(path, browser.value("location.hash"))
    assert browser.each("#rows tr", "it.classList.contains('chosen')") == [False, True]


@pytest.mark.parametrize("width", [1400, 400])
def test_the_table_stays_in_place_and_keeps_its_names_in_view(varied, browser, report, width):
    browser.open(varied, width=width)
    top = "it.getBoundingClientRect().y + scrollY"
    tops = [browser.one("#scroller", top)]
    for row in (3, 4, 5, 7, 10):  # failed, plot lost, many notes, long name, several cameras
        report.choose(row)
        tops.append(browser.one("#scroller", top))
    assert tops == pytest.approx([tops[0]] * len(tops), abs=0.01)
    assert not browser.one("html", "it.scrollWidth > it.clientWidth")
    assert (browser.one("#scroller", "(it.scrollLeft = 999, it.scrollLeft)") > 0) == (width < 1400)
    box, *names = browser.each("#scroller, tr > :first-child", "it.getBoundingClientRect().x")
    assert names == pytest.approx([box] * len(names), abs=1.5)


@pytest.mark.parametrize("width", [1400, 400])
def test_the_axis_menus_show_whole_names(made_up, browser, width):
    browser.open(made_up, width=width)
    assert "unabsorbed_flux_0p5_2" in browser.each("#up option")
    spare_room = """{
      const pen = document.createElement("canvas").getContext("2d");
      pen.font = getComputedStyle(it).font;
      return it.clientWidth - pen.measureText("unabsorbed_flux_0p5_2").width;
    }"""
    assert min(browser.each("#up, #across", spare_room)) > 15  # for the menu's arrow


@pytest.mark.slow
def test_each_spectrum_of_vary_is_shown_under_its_listed_number(survey, browser, report):
    lines = ["gap,star1.pha", "gap,lost.pha", "gap,star9.pha", "last,lost.pha", "last,star3.pha"]
    table = survey.table("\n".join(["name,spectrum", *lines]))
    catalog = survey.fit(table, model=Model(vary=["kT"]), group_by="name", simulations=20)
    browser.open(catalog.folder / "report.html")
    browser.value(SPY)
    (gap, last), stored = report.rows(), catalog.table()
    assert numbers_in(gap["kT_3"]) == as_stored(stored[0], "kT_3", "kT_3_lo", "kT_3_hi")
    assert numbers_in(gap["change_kT_p_value"]) == as_stored(stored[0], "change_kT_p_value")
    assert numbers_in(last["flux_2"]) == as_stored(stored[1], "flux_2", "flux_2_lo", "flux_2_hi")
    assert gap["kT_2"] == last["kT_1"] == ""
    assert "each spectrum has its own kT and norms" in browser.one("body")

    def temperature_drawn():
        assert min(report.orange("#regions")) > 50
        return browser.value("labels.findLast((it) => it.startsWith('regions kT'))").split()[1]

    report.choose(0)
    assert browser.each("#which option") == ["1: star1.pha", "3: star9.pha"]
    assert temperature_drawn() == "kT_1"
    report.select("#which", "3: star9.pha")
    assert temperature_drawn() == "kT_3"
    report.choose(1)
    assert temperature_drawn() == "kT_2"


def test_a_joint_source_shows_each_of_its_cameras(varied, browser, report):
    browser.open(varied)
    report.choose(10)
    assert browser.each("#which option") == ["EPN", "EMOS1 (camera1.pha)", "EMOS1 (camera2.pha)"]
    first = browser.one("#spectrum", "it.toDataURL()")
    browser.one("#which", "it.focus()")
    browser.press("ArrowDown")
    assert browser.one("#spectrum", "it.toDataURL()") != first
    assert browser.one("#spectrum-file") == "camera1.pha"
    report.choose(9)
    assert browser.each("#which option") == ["star0.pha", "star11.pha"]
    report.choose(0)
    assert browser.one("#which", "it.hidden")


@pytest.mark.slow
def test_the_axes_can_be_chosen_and_the_regions_follow(survey, browser, report):
    catalog = survey.fit(survey.stars(2), model=Model("apec + powerlaw"))
    browser.open(catalog.folder / "report.html")
    browser.value(SPY)
    report.choose(0)

    def labels_with(name):
        browser.value("labels.length = 0")
        report.select("#across", name)
        return set(browser.value("labels"))

    assert {"kT", "gamma", "nH", "flux", "n_src1", "flux2"} <= set(browser.each("#across option"))
    column = {"population nH (10²² cm⁻²)", "regions nH (10²² cm⁻²)", "regions gamma"}
    assert column <= labels_with("nH")
    flux = {"population flux2 (erg s⁻¹ cm⁻²)", "regions kT (keV)", "spectrum 2"}
    assert flux <= labels_with("flux2")
    stored = catalog.table()
    ends = [(f"n_src{term}", row) for term in "12" for row in (0, 1)]
    rows = report.rows()
    limits = [rows[row][name].startswith("<") for name, row in ends]
    assert limits == [stored[f"{name}_lo"][row] == 0 for name, row in ends] and any(limits)


def test_a_posterior_batch_shows_plots_and_filters_its_medians(survey, browser, report):
    catalog = survey.fit(survey.stars(1), errors="posterior", distance=140, also_bands=[(0.5, 2)])
    browser.open(catalog.folder / "report.html")
    (row,), (stored,) = report.rows(), catalog.table()
    for name in ("kT", "nH", "n_src", "flux", "luminosity", "flux_0p5_2", "emission_measure"):
        ends = (name + end for end in ("_median", "_lo", "_hi"))
        assert numbers_in(row[name]) == as_stored(stored, *ends), name
    assert stored["kT"] != pytest.approx(stored["kT_median"], rel=0.02)
    assert "Medians with 68% posterior intervals" in browser.one("header")
    browser.value(SPY)
    assert browser.value("marks")[0][1:] == as_stored(stored, "kT_median", "nH_median")
    near = f"{0.999 * stored['kT_median']}<{{}}<{1.001 * stored['kT_median']}"
    assert report.filter(near.format("kT")) == report.filter(near.format("kT_median")) == ["star0"]


@pytest.mark.slow
def test_a_populations_page_has_its_figure_and_draws_the_batchs_sources(survey, browser, report):
    catalog = survey.fit(survey.stars(6), "a batch #1", errors="posterior")
    population = fit_population(catalog, survey.folder / "population", parameters="nH")
    browser.open(population.folder / "report.html")
    report.choose(0)
    assert "not the sky" in browser.one("#inferred")
    assert report.orange("#spectrum")[0] > 50
    assert browser.one("#inferred img", "it.naturalWidth") > 500
    assert f"{population.table()['nH'][0]:.3f}" in browser.one("#rows tr")


@pytest.mark.slow
def test_a_population_of_a_released_compact_batch_gets_a_whole_page(tmp_path, browser, report):
    batch = shutil.copytree(RELEASED / "compact", tmp_path / "batch")
    population = fit_population(batch, tmp_path / "population", parameters="nH", level=0.9)
    browser.open(population.folder / "report.html")
    header = " ".join(browser.one("header").split())
    assert "No row is flagged as a misfit" in header and "pattern xest" in header
    assert "Medians and 90% intervals" in header and "keep the batch's 68% intervals" in header
    stored = population.table()[1]
    assert report.filter('name="simulated 1"') == [stored["name"]]
    assert numbers_in(report.rows()[0]["nH"]) == as_stored(stored, "nH", "nH_lo", "nH_hi")


def test_a_compact_batchs_page_says_how_to_get_a_sources_plots(survey, browser, report):
    catalog = survey.fit(survey.stars(2), store="compact")
    browser.open(catalog.folder / "report.html")
    report.filter("star1")
    report.choose(0)
    assert "faintfit export . --row 1 --out source.png" in browser.one("#no-plots")
    assert browser.one("#source-link", "it.hidden")
