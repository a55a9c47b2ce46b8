"""A bright source's photons, dealt out into faint spectra whose intervals must hold its own fit."""

from dataclasses import replace

import numpy as np
import pytest

from faintfit import Model, fit, read_spectrum
from faintfit.flags import misfits_among

pytestmark = pytest.mark.study
PROMISED = {0.68: (0.63, 0.74), 0.9: (0.87, 0.94)}  # many hands resolve less than these
CAMERAS = [
    "calibration/xmm-pn/PN.pha",
    "data/xmm-epic/MOS1_spectrum_grp.fits",
    "data/xmm-epic/MOS2_spectrum_grp.fits",
]


def dealt(observation, hands, rng):
    """Each photon of both regions goes to one hand, which has that share of the exposure."""
    background, even = observation.background, np.full(hands, 1 / hands)
    counts, measured = (
        rng.multinomial(each.astype(int), even).T
        for each in (observation.counts, background.counts)
    )
    return [
        replace(
            observation,
            counts=own,
            exposure=observation.exposure / hands,
            background=replace(background, counts=beside.astype(float)),
        )
        for own, beside in zip(counts, measured, strict=True)
    ]


def estimates(result, names):
    return [result.flux if name == "flux" else result.parameters[name] for name in names]


@pytest.mark.parametrize(
    ("cameras", "hands"),
    [
        (CAMERAS[:1], 200),
        (CAMERAS[:1], 800),
        (CAMERAS[1:2], 150),
        (CAMERAS[2:], 300),
        (CAMERAS[1:], 100),
    ],
    ids=["pn", "pn, fainter", "MOS1", "MOS2", "both MOS, with constants"],
)
@pytest.mark.parametrize("level", [0.68, 0.9])
def test_faint_hands_hold_the_whole_spectrums_fit(shared, cameras, hands, level):
    model = Model("cutoffpl", fix={"Ecut": 2.0}, constants=len(cameras) > 1)
    names, rng = ["gamma", "nH", "flux", *["const2"] * model.constants], np.random.default_rng(0)
    whole = [read_spectrum(shared / each) for each in cameras]
    answer = fit(whole, model)
    assert not misfits_among(answer.flags)
    truth = np.array([each.value for each in estimates(answer, names)])
    dealings = zip(*(dealt(each, hands, rng) for each in whole), strict=True)
    results = [fit(list(hand), model, level=level, contours=False) for hand in dealings]
    results = [it for it in results if not (it.upper_limits or misfits_among(it.flags))]
    low, high = np.transpose(
        [[it.intervals[each.interval_kind] for it in estimates(each, names)] for each in results]
    )

    def share_holding(values):
        return np.mean((low <= values[:, None]) & (values[:, None] <= high), axis=1)

    margin, held = 2.7 * np.sqrt(level * (1 - level) / len(results)), share_holding(truth)
    counts = np.mean([each.counts for each in results])
    print(len(results), round(counts), dict(zip(names, held.round(3).tolist(), strict=True)))  # -s
    least, most = PROMISED[level]
    assert np.all((held > min(least, level - margin)) & (held < max(most, level + margin)))
    assert max(share_holding(truth + 1)[0], share_holding(1.5 * truth)[2]) < level - margin
