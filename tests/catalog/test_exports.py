"""A catalogue as LaTeX, VOTable and ECSV."""

import re
from pathlib import Path

import pytest
from astropy.table import Table
from click.testing import CliRunner
from small_instrument import small_source

import faintfit
from faintfit import InputError, Model
from faintfit.cli.main import cli
from faintfit.export.symbols import symbol_of

NAMES = ["θ¹ Ori_C & 50%", "[WL]007", "=\\input{x}--y", "-1e5"]


@pytest.fixture
def catalog(survey):
    for name, source in {
        "faint": small_source(22, 3),
        "clear": small_source(nH=0.0, seed=1),
    }.items():
        faintfit.write_spectrum(source, survey.folder / f"{name}.pha")
    spectra = [str(survey.folder / f"{it}.pha") for it in ("star5", "faint", "blank", "clear")]
    table = Table({"name": NAMES, "spectrum": spectra, "V mag": [1.25, 2, 3, 1e-7]})
    return survey.fit(table, model=Model(), assume={"kT": 1.5, "nH": 0.4})


@pytest.mark.parametrize("name", ["out.ecsv", "out.vot"])
def test_a_table_comes_back_whole(catalog, tmp_path, name):
    for _ in range(2):  # an export may replace another
        catalog.export(tmp_path / name)
    options = {"use_names_over_ids": True} if name.endswith(".vot") else {}
    ours, back = catalog.table(), Table.read(tmp_path / name, **options)
    assert (back.colnames, back["name"].tolist()) == (ours.colnames, NAMES)
    for column in ("flux", "flux_limit", "nH_hi", "counts", "V mag"):
        assert (back[column].tolist(), back[column].unit) == (
            ours[column].tolist(),
            ours[column].unit,
        )
    catalog.export(tmp_path / name, "name, KT")
    assert Table.read(tmp_path / name).colnames == ["name", "kT", "kT_lo", "kT_hi"]


def test_latex_has_limits_as_limits_and_names_as_text(catalog, tmp_path):
    catalog.export(tmp_path / "out.tex", ["name", "nH", "flux", "V mag"])
    text, table = (tmp_path / "out.tex").read_text(encoding="utf-8"), catalog.table()
    lines = text.split("\\endfoot\n")[1].splitlines()[:4]
    bright, faint, blank, clear = (line.removesuffix(r" \\").split(" & ") for line in lines)
    assert bright[0] == r"$\theta$$^1$ Ori\_C \& 50\%"
    assert (faint[0], blank[0]) == ("{[}WL]007", r"=\textbackslash{}input\{x\}-{}-y")
    assert (bright[3], clear[3]) == ("$1.25$", r"$1\times10^{-7}$")
    unit = 10.0 ** int(re.search(r"\$10\^\{(-\d+)\}\$", text)[1])

    def numbers(cell):
        return [float(each) for each in re.findall(r"[\d.]+", cell)]

    value, low, high = (table[0]["flux" + end] / unit for end in ("", "_lo", "_hi"))
    assert numbers(bright[2]) == pytest.approx([value, high - value, value - low], rel=0.05)
    assert numbers(faint[1])[0] == pytest.approx(table[1]["nH"], rel=0.05)  # as it is calibrated
    assert faint[2].endswith(r"\mathrm{a}}$")
    assert r"Name & $N_{\mathrm{H}}$ & $F$ & V mag \\" in text
    assert numbers(faint[2])[0] == pytest.approx(table[1]["quoted_flux"] / unit, rel=0.05)
    assert (blank[2][:2], clear[1][:2]) == ("$<", "$<")
    assert numbers(blank[2]) == pytest.approx([table[2]["flux_limit"] / unit], rel=0.005)
    assert numbers(clear[1]) == pytest.approx([table[3]["nH_hi"]], rel=0.005)


def test_latex_leaves_out_a_faint_shape_whose_interval_is_wilks(survey, tmp_path):
    faintfit.write_spectrum(small_source(22, 3), survey.folder / "faint.pha")
    options = {"assume": {"kT": 1.5, "nH": 0.4}, "errors": "wilks"}
    catalog = survey.fit(survey.table("spectrum\nfaint.pha\n"), model=Model(), **options)
    catalog.export(tmp_path / "out.tex", "name,nH")
    assert r"faint & \ldots \\" in (tmp_path / "out.tex").read_text(encoding="utf-8")


@pytest.mark.parametrize(
    ("name", "symbol"),
    [
        ("flux_0p5_2", r"$F_{\mathrm{0.5\mbox{--}2\,keV}}$"),
        ("quoted_luminosity_rest_2_10", r"$L_{\mathrm{rest,2\mbox{--}10\,keV}}$"),
        ("unabsorbed_flux2", r"$F_{\mathrm{unabs,2}}$"),
        ("nH1_2", r"$N_{\mathrm{H,1}}^{(2)}$"),
        ("gamma_3", r"$\Gamma^{(3)}$"),
        ("kT_hi", "$kT$, upper"),
        ("change_gamma_p_value", r"$p(\Gamma)$"),
        ("my_own", None),
    ],
)
def test_a_column_has_its_symbol(name, symbol):
    assert symbol_of(name) == symbol


@pytest.mark.parametrize(
    ("cells", "words"),
    [
        (
            ["", ""],
            r"column: 0.03 × 10$^{22}$ cm$^{-2}$; a fitted nH comes on top of this tbabs",
        ),
        (["0.01", "0.2"], "Galactic column: each row's own, 0.01 to 0.2"),
        (["0", "0"], "Galactic column: none"),
    ],
)
def test_the_caption_says_what_the_column_adds_to(survey, tmp_path, cells, words):
    rows = "".join(f"star{number}.pha,{cell}\n" for number, cell in enumerate(cells))
    table = survey.table("spectrum,nh_galactic\n" + rows)
    survey.fit(table, model=Model(nh_galactic=0.03, redshift=0.5)).export(tmp_path / "out.tex")
    caption = re.search(r"caption.*", (tmp_path / "out.tex").read_text(encoding="utf-8"))[0]
    assert words in caption
    assert "Redshift: 0.5; it moves every component but the Galactic column" in caption
    assert "stellar pattern xest" in caption


@pytest.mark.parametrize("name", ["paper.tex", "sources.ecsv", "mine.py"])
def test_no_file_of_the_users_is_replaced(catalog, tmp_path, name):
    (tmp_path / name).write_text("mine")
    source = ["--source", NAMES[0]] * name.endswith(".py")
    done = CliRunner().invoke(
        cli, ["export", str(catalog.folder), "--out", str(tmp_path / name), *source]
    )
    assert (done.exit_code, (tmp_path / name).read_text()) == (2, "mine")
    assert "not written by faintfit" in done.output


def test_a_wrong_column_or_ending_is_named(catalog, tmp_path):
    with pytest.raises(InputError, match="no column 'gamma'"):
        catalog.export(tmp_path / "out.tex", "name,gamma")
    with pytest.raises(InputError, match="names no format"):
        catalog.export(tmp_path / "out.xlsx")


@pytest.mark.parametrize("name", ["out.tex", "out.vot", "out.ecsv"])
def test_a_released_batch_is_exported(tmp_path, name):
    faintfit.Catalog.load(Path(__file__).parents[1] / "release/simulated-0.1.0/batch").export(
        tmp_path / name
    )
    text = (tmp_path / name).read_text(encoding="utf-8")
    assert "simulated star" in text
    if name == "out.tex":
        assert re.search(r"simulated marginal & .ldots & .ldots & \$<", text)
