"""`fit`: from observations and a model to a result."""

from collections.abc import Mapping, Sequence
from itertools import combinations
from typing import Any, Literal

import numpy as np

from faintfit.errors import InputError
from faintfit.forward.folder import Folder
from faintfit.forward.folding import FolderSource, Folding
from faintfit.forward.observation import Observation
from faintfit.forward.selection import select
from faintfit.inference.assembly import assemble
from faintfit.inference.result import Result
from faintfit.inference.settings import Settings
from faintfit.physics.model import Model
from faintfit.stats.binning import Binning


def fit(
    observations: Observation | Sequence[Observation],
    model: Model | None = None,
    *,
    band: tuple[float, float] | None = None,
    method: str | None = None,
    kappa: float | Literal["auto"] | None = None,
    level: float = 0.68,
    stat: str = "L",
    binning: Binning | None = None,
    errors: str = "wilks",
    goodness: bool = False,
    simulations: int | None = None,
    nh_prior: tuple[float, float] | None = None,
    assume: Mapping[str, float] | None = None,
    distance: float | None = None,
    flux_band: tuple[float, float] = (0.3, 10.0),
    seed: int = 0,
    threads: int | None = None,
) -> Result:
    """Fit one observation, or several jointly with one spectrum and one norm.

    Args:
        model: by default an absorbed plasma, `Model()`.
        band: the channels to use, in keV; by default each instrument's own.
        method: "profile" (the default for L and C) or "paper".
        kappa: the background's smoothing, a number or "auto". By default "auto" for the
            profile method, and the instrument's resolution for the paper's.
        level: the confidence level of the intervals.
        stat: "L", "C", "chi2", "chi2n", "D" or "V".
        binning: the bins of C, chi2 and chi2n; by default 10 counts each.
        errors: "wilks", or in addition "mc", "calibrated" or "posterior".
        goodness: whether to simulate a p-value for the fit.
        simulations: how many data sets to simulate: in all for "mc" and the goodness, and for
            each threshold of "calibrated".
        nh_prior: mean and width of a Gaussian prior on nH, for "posterior".
        assume: the spectrum for upper limits, such as {"kT": 1.0, "nH": 0.1}.
        distance: in parsecs, for the luminosity. A redshift serves too.
        flux_band: the band of fluxes and luminosity, in keV.
        seed: of all simulations.
        threads: for simulations; by default one for each core. Results do not depend on it.

    Raises:
        InputError: if an input or a setting cannot be used.
    """
    keywords: dict[str, Any] = dict(locals())
    del keywords["observations"], keywords["model"]
    settings = Settings(**keywords)
    return assemble(fold(observations, model, settings), settings)


def fold(
    observations: Observation | Sequence[Observation],
    model: Model | None,
    settings: Settings,
    folder_for: FolderSource = Folder,
) -> Folding:
    """The model, ready to be folded into the channels that `settings` choose."""
    listed = list(observations) if isinstance(observations, list | tuple) else [observations]
    checked = [each for each in listed if isinstance(each, Observation)]
    if not listed or len(checked) < len(listed):
        raise InputError("observations: give one or more, as read_spectrum or read_events returns.")
    if not isinstance(model := Model() if model is None else model, Model):
        raise InputError(f"model: {model!r} is no Model. Give, for instance, Model('powerlaw').")
    for first, second in combinations(checked, 2):
        if (
            first.exposure == second.exposure
            and first.counts.any()
            and np.array_equal(first.counts, second.counts)
        ):
            raise InputError(
                f"{second.name or 'observation'}: has the counts of {first.name or 'another'}, "
                "and would be counted twice. Give each observation once."
            )
    selections = [select(each, settings.band, settings.used_kappa) for each in checked]
    for selection in selections:
        model.check_band((selection.energy_lo[0], selection.energy_hi[-1]))
    return Folding(selections, model, folder_for)
