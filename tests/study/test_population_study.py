"""A small population study, in which the default priors are the negative control."""

import json

import pytest

from faintfit import InputError, run_study
from faintfit.study.runner import describe


@pytest.mark.slow
def test_thirty_stars_already_gain_from_each_other(tmp_path):
    result = run_study("population", realizations=30, out=tmp_path)
    default, learned = (result["sources"][name] for name in ("default priors", "learned prior"))
    assert learned["rms"] < default["rms"] < result["sources"]["best fit"]["rms"]
    assert result["sources"]["true prior"]["rms"] < default["rms"]
    assert learned["widest_tenth"] < 0.75 * default["widest_tenth"]
    assert "learned prior" in describe(result)
    assert json.loads((tmp_path / "population.json").read_text()) == result
    assert (tmp_path / "population.png").exists()


def test_a_handful_of_stars_is_refused():
    with pytest.raises(InputError, match="no population"):
        run_study("population", realizations=3)
