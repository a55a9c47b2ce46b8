"""Batches with --vary, whose sources have a column for each spectrum's values."""

import pytest
from astropy.table import Table

from faintfit import InputError, Model, fit, fit_population

pytestmark = pytest.mark.slow
VARIED = Model(vary=["kT"])
OPTIONS = {"group_by": "name", "simulations": 20, "errors": "wilks"}
LOST = "lost.pha"


def table_of(survey, sources, heading="", cells=None):
    """Each source lists numbers of stars, or the name of a file. `cells` go in its first row."""
    lines = [f"name,spectrum,{heading or 'note'}"]
    for name, stars in sources.items():
        for index, star in enumerate(stars):
            file = star if isinstance(star, str) else f"star{star}.pha"
            lines.append(f"{name},{file},{'' if index else (cells or {}).get(name, '')}")
    return survey.table("\n".join(lines) + "\n")


def fitted(survey, stars, model=VARIED, **options):
    files = [survey.folder / f"star{n}.pha" for n in stars]
    return fit(files, model, **{"simulations": 20, "errors": "wilks"} | options)


def cells_of(row, name):
    return [float(row[name + end]) for end in ("", "_lo", "_hi")]


def with_ends(estimate, kind="profile"):
    return [estimate.value, *estimate.intervals[kind]]


@pytest.mark.parametrize("store", ["files", "compact"])
def test_a_spectrum_keeps_its_number_whatever_else_its_source_has(survey, store):
    sources = {"all": [0, 4, 8], "gap": [1, LOST, 9], "one": [2], "last": [LOST, 3]}
    table = table_of(survey, sources)
    assert survey.fit(table, model=VARIED, store=store, **OPTIONS).failed == 0
    whole, gap, one, last = survey.rows()
    assert not {"kT", "norm", "kT_4"} & whole.keys()
    assert [it["spectrum_numbers"] for it in survey.rows()] == ["1,2,3", "1,3", "1", "2"]
    for row, stars in ((whole, {1: 0, 2: 4, 3: 8}), (gap, {1: 1, 3: 9})):
        joint = fitted(survey, stars.values())
        for index, number in enumerate(stars):
            for name in ("kT", "norm"):
                expected = with_ends(joint.parameters[f"{name}_{index + 1}"])
                assert cells_of(row, f"{name}_{number}") == expected
            assert cells_of(row, f"flux_{number}") == with_ends(joint.spectrum_fluxes[index].flux)
        assert float(row["change_kT_p_value"]) == joint.changes["kT"].p_value
        assert float(row["change_kT_two_delta_L"]) == joint.changes["kT"].two_delta_L
    assert gap["kT_2"] == gap["norm_2"] == gap["flux_2"] == ""
    assert "only spectra 1, 3" in gap["warnings"]
    for row, star, number in ((one, 2, 1), (last, 3, 2)):
        alone = fit(survey.folder / f"star{star}.pha", errors="wilks")
        assert cells_of(row, f"kT_{number}") == with_ends(alone.parameters["kT"])
        assert cells_of(row, f"flux_{number}") == with_ends(alone.flux)
        assert row[f"kT_{3 - number}"] == row["change_kT_p_value"] == ""
        assert "option_unused" not in row["flags"]
    before = (survey.folder / "out/results.csv").read_bytes()
    assert survey.fit(table, model=VARIED, store=store, **OPTIONS).reused == 4
    assert (survey.folder / "out/results.csv").read_bytes() == before


def test_options_and_cells_follow_the_listed_numbers(survey):
    sources = {"gap": [1, LOST, 9], "last": [LOST, LOST, 3], "held": [0, 4, 8], "own": [2, 5]}
    table = table_of(survey, sources, "fix_kT,fix_kT_2", {"held": "1.5,", "own": ",0.9"})
    model = Model(vary=["kT"], fix={"kT_3": 3.0}, ranges={"kT_1": (2.5, 9)})
    assert survey.fit(table, model=model, **OPTIONS).failed == 0
    gap, last, held, own = survey.rows()
    assert cells_of(gap, "kT_3") == cells_of(last, "kT_3") == [3.0] * 3
    assert "kT_1 lower" in gap["at_bound"]
    assert [held[f"kT_{n}"] for n in (1, 2, 3)] == ["1.5"] * 3
    assert len({held[f"norm_{n}"] for n in (1, 2, 3)}) == 3
    assert (cells_of(own, "kT_2"), own["kT_3"], held["change_kT_p_value"]) == ([0.9] * 3, "", "")


def test_a_tie_follows_its_spectrum_or_fails_the_source(survey):
    table = table_of(survey, {"moved": [LOST, 1, 9], "orphan": [1, LOST, 9]})
    survey.fit(table, model=Model(vary=["kT"], tie={"kT_3": "2*kT_2"}), **OPTIONS)
    moved, orphan = survey.rows()
    assert float(moved["kT_3"]) == pytest.approx(2 * float(moved["kT_2"]))
    assert "follows kT_2" in orphan["message"]


def test_priors_follow_the_listed_numbers_and_a_population_is_refused(survey):
    sources = {"gap": [1, LOST, 9], "one": [2]}
    table = table_of(survey, sources, "prior_kT_1", {"one": '"normal(4,0.01)"'})
    priors = {"kT_2": "normal(9,0.01)", "kT_3": "normal(7,0.01)"}
    catalog = survey.fit(table, model=VARIED, priors=priors, **OPTIONS | {"errors": "posterior"})
    gap, one = survey.rows()
    assert [float(gap["kT_3_median"]), float(one["kT_1_median"])] == pytest.approx([7, 4], abs=0.05)
    assert float(gap["kT_1_median"]) < 3
    assert float(gap["flux_3_median"]) == catalog.result("gap").posterior.medians["flux_spectrum2"]
    with pytest.raises(InputError, match="own values in each spectrum"):
        fit_population(catalog, survey.folder / "population")


def test_exports_have_each_spectrums_values_and_limits(survey):
    model = Model(vary=["kT"], ranges={"kT_2": (0.3, 1.0)})
    catalog = survey.fit(table_of(survey, {"pair": [0, 11, "blank.pha"]}), model=model, **OPTIONS)
    catalog.export(survey.folder / "t.tex")
    text = (survey.folder / "t.tex").read_text()
    lines = [line.removesuffix(r" \\").split(" & ") for line in text.splitlines() if " & " in line]
    cells = dict(zip(lines[0], lines[-1], strict=True))
    assert "each spectrum has its own kT and norms" in text
    assert cells["$kT^{(2)}$"].startswith("$>")
    assert "^{+" in cells["$kT^{(1)}$"] + cells["$F^{(2)}$"]
    assert cells["$F^{(3)}$"].startswith("$<")
    assert "$p(kT)$" in cells
    for ending in ("ecsv", "vot"):
        catalog.export(survey.folder / f"t.{ending}", "kT_2,flux_2")
        back = Table.read(survey.folder / f"t.{ending}")
        assert (back["kT_2_hi"][0], back["kT_2"].unit) == (1.0, "keV")
        assert back["flux_2"][0] == catalog.result("pair").spectrum_fluxes[1].flux.value


def test_what_cannot_become_a_table_is_refused_before_any_fit(survey):
    with pytest.raises(InputError, match="needs sources of several spectra"):
        survey.fit(survey.stars(2), model=VARIED)
    with pytest.raises(InputError, match="a source of 120 spectra needs"):
        survey.fit(table_of(survey, {"long": [0] * 120}), model=VARIED, **OPTIONS)
    assert not (survey.folder / "out").exists()
