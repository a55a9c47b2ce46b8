import numpy as np

from faintfit.data.packaged import packaged_instrument
from faintfit.data.reading import read_spectrum


def test_packaged_instrument_is_the_original(shared):
    original, packaged = read_spectrum(shared / "calibration/xmm-pn/PN.pha"), packaged_instrument()
    for name in ("energy_lo", "energy_hi", "channels", "channel_lo", "channel_hi"):
        ours, theirs = getattr(packaged.response, name), getattr(original.response, name)
        np.testing.assert_allclose(ours, theirs, rtol=1e-7)
    ours, theirs = packaged.response.matrix, original.response.matrix
    assert (abs(ours - theirs) - 1.3e-4 * theirs).max() <= 0
    np.testing.assert_array_equal(packaged.background.counts, original.background.counts)
    np.testing.assert_allclose(packaged.background.scale, original.background.scale)
    assert packaged.exposure == original.exposure


def test_packaged_instrument_is_blank_and_cannot_be_spoilt():
    first = packaged_instrument()
    first.counts[100] = 5
    first.background.counts[:] = 0
    second = packaged_instrument()
    assert second.counts.sum() == 0 and second.background.counts.sum() > 0
