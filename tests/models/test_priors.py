"""Priors against SciPy's distributions, and tables as people save them."""

import pickle

import numpy as np
import pytest
from scipy import stats

from faintfit import Model
from faintfit.catalog.running.digest import digest
from faintfit.errors import InputError
from faintfit.models.priors.notation import BoundedPrior, Normal, parse_priors, priors_in_use


def parsed(text):
    return parse_priors({"x": text})["x"]


@pytest.fixture
def table(tmp_path):
    def written(text):
        (tmp_path / "p (z).txt").write_text(text, encoding="utf-8")
        return parsed(f"table({tmp_path / 'p (z).txt'})")

    return written


@pytest.mark.parametrize("seed", range(5))
def test_each_kind_is_scipys_cut_to_the_bounds(seed, table):
    rng = np.random.default_rng(seed)
    a, b = rng.uniform(0.2, 1), rng.uniform(1.5, 3)
    bounds = rng.uniform(0, 1.2), rng.uniform(1.3, 4)
    edges, shares = np.sort(rng.uniform(-1, 5, 40)), rng.random(20)
    for prior, truth in {
        parsed(f" Normal ( {b} , {a} ) "): stats.norm(b, a),
        parsed(f"LOG-normal({b},{a})"): stats.lognorm(a, scale=b),
        parsed(f"uniform({a},{b})"): stats.uniform(a, b - a),
        parsed(f"loguniform({a},{b})"): stats.loguniform(a, b),
        table(f"0 0\n{a} 7\n{b} 0\n9 0\n"): stats.triang(a / b, 0, b),
    }.items():
        assert parsed(str(prior)) == parsed(prior) == pickle.loads(pickle.dumps(prior))
        ours, (low, high) = BoundedPrior("x", prior, bounds), truth.cdf(bounds)
        clipped = np.clip(edges, *bounds)
        density = truth.pdf(edges) * (clipped == edges) / (high - low)
        assert np.exp(ours.log_density(edges)) == pytest.approx(density)
        assert ours.masses(edges) == pytest.approx(np.diff(truth.cdf(clipped)) / (high - low))
        assert ours.quantile(shares) == pytest.approx(truth.ppf(low + shares * (high - low)))


def test_far_tails_and_deep_valleys_keep_their_precision(table):
    ours = BoundedPrior("x", Normal(0, 1), (-50, 1e250))
    assert ours.log_density([30, 1e250]) == pytest.approx([stats.norm.logpdf(30), -np.inf])
    tail = stats.norm.sf(30) - stats.norm.sf(31)
    assert ours.masses([-31, -30, 30, 31]) == pytest.approx([tail, 1, tail], rel=1e-9, abs=0)
    valley = BoundedPrior("x", table("0 1\n1 1e-200\n2 1e-200\n3 1\n"), (0, 3))
    assert valley.masses([0, 1, 2, 3]) == pytest.approx([0.5, 1e-200, 0.5], rel=1e-9, abs=0)


def test_digests_tell_kinds_numbers_and_contents_apart(table):
    kinds = ("normal", "lognormal", "uniform", "loguniform")
    priors = [parsed(f"{kind}(1,{second})") for kind in kinds for second in (2, 3)]
    priors += [table("0 1\n1 1\n"), table("0 1\n1 2\n")]
    assert len(set(map(digest, priors))) == len(priors)
    assert digest(Normal(1, 2)) == digest(priors[0])


@pytest.mark.parametrize(
    "text",
    ["normal(1,0)", "normal(1,9,0,1)", "normal(nan,1)", "lognormal(-1,1)", "uniform(2,1)",
     "loguniform(0,1)", "cauchy(1,2)", "table()", "table(absent.txt)", (1, 2)],
)  # fmt: skip
def test_what_is_no_prior_is_refused(text):
    with pytest.raises(InputError, match=r"^x prior: "):
        parsed(text)


@pytest.mark.parametrize(
    "text",
    ["0,0\n1.5,2\n2,1\n", "Source 12, field B\nz p(z)\n0 0\n1.5\t2\n\n# peak\n2 1",
     "z;pdf\r\n0;0\r\n1,5;2\r\n2;1\r\n", "# z pdf\n2 1\n1,5 2\n0 0\n"],
)  # fmt: skip
def test_tables_are_read_however_they_are_saved(text, table):
    assert (table(text).values, table(text).densities) == ((0, 1.5, 2), (0, 2, 1))


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("O.1 1\n1 1\n2 1\n", "line 1"),
        ("0 1\nz p\n1 1\n2 1\n", "line 2"),
        ("0 1 5\n1 1 5\n", "3 column"),
        ("0 1\n2 1\n1 1\n3 1\n", "out of order"),
        ("0 1\n1 -1\n", "negative"),
        ("0 0\n1 0\n", "every density"),
        ("z p\n0 1\n", "fewer than two"),
        ("# log_nH p\n0 1\n1 1\n", "logarithm"),
        ("z,CDF\n0,0\n1,1\n", "cumulative"),
        ("pdf z\n0 1\n1 2\n", "comes first"),
    ],
)
def test_doubtful_tables_are_refused(text, cause, table):
    with pytest.raises(InputError, match=cause):
        table(text)


def test_searched_parameters_and_only_named_norms_get_a_prior():
    parameters = Model("powerlaw").parameters
    assert {name: str(each) for name, each in priors_in_use(parameters, {}).items()} == {
        "gamma": "uniform from -2 to 6",
        "nH": "uniform in ln(nH + 0.02) from 0 to 200",
    }
    used = priors_in_use(parameters, {"NORM": Normal(1, 0.1)})
    assert [name for name, each in used.items() if not each.is_default] == ["norm"]


@pytest.mark.parametrize(
    ("name", "cause"),
    [("gamma", "no parameter"), ("nH", "fixed"), ("kT2", "tied"), ("kT1", "outside the range")],
)
def test_a_prior_that_cannot_act_is_refused(name, cause):
    model = Model("tbabs*(apec+apec)", fix={"nH": 1}, tie={"kT2": "4*kT1"})
    with pytest.raises(InputError, match=cause):
        priors_in_use(model.parameters, {name: Normal(900, 1)})
