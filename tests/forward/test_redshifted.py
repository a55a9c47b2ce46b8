"""A free redshift on sliding bins, against the same model with its redshift held."""

import numpy as np
import pytest
from mock_sources import instrument

from faintfit import Model
from faintfit.engines.repeats import merged_edges
from faintfit.engines.settings import Settings
from faintfit.forward import redshifted
from faintfit.forward.term_spectra import GroupedChannels, term_spectra
from faintfit.inference.fitting import fold
from faintfit.models.flux import Fluxes
from faintfit.stats.statistics import rebin

BAND = (0.52, 8.0)  # a line that falls on an end of the band is shared between two bins
CASES = {
    "powerlaw": {"gamma": 1.9, "nH": 2.0},
    "bbody": {"kT": 0.3, "nH": 0.2},
    "apec": {"kT": 2.0, "nH": 0.1},
    "wabs*phabs*zwabs*zpowerlw": {"gamma": 1.9, "nH2": 0.1, "nH3": 2.0, "nH1": 0.05},
    "zwabs*bbody": {"kT": 0.5, "nH": 1.0},
}


def errors(name, redshift):
    """The largest relative error of the counts and both fluxes, and d_χ² for one count."""
    model = Model(name, ranges={"redshift": (0.1, 3)}, nh_galactic=0.05)
    folding = fold(instrument(), model, Settings(background="fixed"))
    edges = merged_edges(folding)
    (term,) = term_spectra(GroupedChannels.between(folding, edges), Fluxes(model, BAND), False)
    values, shares = folding.parameters.lowest | CASES[name], np.empty((1, len(edges) - 1))
    amounts = term(values | {"redshift": np.array([[redshift]])}, 1, shares, True)[0, 0]

    held = Model(name, redshift=redshift, nh_galactic=0.05)
    counts = rebin(fold(instrument(), held, Settings()).predict(values)[0], edges)
    expected = [counts.sum(), *np.ravel(Fluxes(held, BAND).of(held.terms[0], values))]
    counts /= counts.sum()
    return np.abs(amounts / expected - 1).max(), np.sum((shares[0] - counts) ** 2 / counts)


@pytest.mark.parametrize("name", CASES)
@pytest.mark.parametrize("redshift", [0.1, 0.7321, 3.0])
def test_counts_and_fluxes_are_those_of_a_held_redshift(name, redshift):
    relative, distance = errors(name, redshift)
    assert relative < 2e-3 and distance < 1e-4


def test_the_sharpening_undoes_most_of_the_blur(monkeypatch):
    sharpened = errors("bbody", 3.0)
    monkeypatch.setattr(redshifted, "_SHARPENING", 0.0)
    assert sharpened[1] < errors("bbody", 3.0)[1] / 2
