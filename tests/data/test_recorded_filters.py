"""What a spectrum's header and columns record is applied, or warned of."""

import numpy as np
import pytest
from event_files import diagonal_response
from ogip_files import (
    BACKGROUND,
    CHANNELS,
    COUNTS,
    FileSet,
    assert_is_clean_twin,
    background,
    spectrum,
    write,
)

from faintfit import read_spectrum

NUMBERS = 1 + np.arange(CHANNELS)


def between(first, last):
    return (first <= NUMBERS) & (last >= NUMBERS)


def flags(files, folder):
    return [each.flag for each in read_spectrum(files.write(folder)).warnings]


# Channel n runs from 0.125 (n + 1) keV.
FILTERS = [
    ({"DSTYP1": "PI", "DSVAL1": "5:40"}, between(5, 40)),
    ({"DSTYP1": "pi", "DSVAL1": "(5:"}, between(6, 48)),
    ({"DSTYP1": "PI", "DSVAL1": "5:9,20:40"}, between(5, 9) | between(20, 40)),
    ({"DSTYP1": "PI", "DSVAL1": "5:", "DSTYP12": "PI", "DSVAL12": ":40"}, between(5, 40)),
    ({"DSTYP1": "PI", "DSVAL1": "5:9", "2DSVAL1": "20:40"}, between(5, 9) | between(20, 40)),
    (
        {"DSTYP1": "PI", "DSVAL1": "5:", "2DSVAL1": "7:"}
        | {"DSTYP2": "CCD_ID", "DSVAL2": "1", "2DSVAL2": "2"},
        between(7, 48),
    ),
    ({"DSTYP1": "energy", "DSVAL1": "500:4000"}, between(3, 30)),
    ({"DSTYP1": "energy", "DSVAL1": "510:3990"}, between(4, 29)),
    ({"DSTYP1": "ENERGY", "DSVAL1": "0.5:4", "DSUNI1": "keV"}, between(3, 30)),
    ({"PHALCUT": 5, "PHAHCUT": 40}, between(5, 40)),
    (
        {"DSTYP1": "pha", "DSVAL1": "0:36855", "DSTYP2": "energy", "DSVAL2": "0:1000000"},
        NUMBERS > 0,
    ),
]


@pytest.mark.parametrize(("cards", "kept"), FILTERS)
def test_channels_that_a_filter_emptied_are_left_out(cards, kept, tmp_path):
    for files in (
        FileSet([spectrum(COUNTS * kept, **cards)]),
        FileSet(bkg=[background(BACKGROUND * kept, **cards)]),
    ):
        found = read_spectrum(files.write(tmp_path))
        assert_is_clean_twin(found, kept)
        assert not found.warnings


@pytest.mark.parametrize(
    ("column", "value", "cause"),
    [("PI", "30:40", "contradict"), ("PI", "TABLE", "into channels"), ("PHA", "90:", "into")],
)
def test_a_filter_that_cannot_be_applied_is_reported(column, value, cause, tmp_path):
    found = read_spectrum(FileSet([spectrum(DSTYP1=column, DSVAL1=value)]).write(tmp_path))
    assert_is_clean_twin(found)
    assert found.warnings[0].flag == "filter_ignored" and cause in found.warnings[0]


def test_xmms_filters_are_in_ev_and_its_channels_are_not(tmp_path):
    rmf = diagonal_response(tmp_path / "a.rsp", np.arange(801) * 0.015, 0, "XMM", "EMOS1")
    pi = np.arange(501, 7000)
    cards = {"TELESCOP": "XMM", "INSTRUME": "EMOS1", "DETCHANS": 800, "BACKFILE": "none"}
    cards |= {"DSTYP1": "PI", "DSVAL1": "(500:7000)", "DSUNI1": "CHAN"}
    counts = np.bincount(pi // 15, minlength=800)
    found = read_spectrum(
        write(tmp_path / "a.pi", spectrum(counts, 0, **cards)), rmf=rmf, arf="none"
    )
    assert np.array_equal(found.usable, counts == 15)


def test_every_quality(tmp_path):
    quality = np.resize([0, 2, -1, 1, 5], CHANNELS)
    found = read_spectrum(FileSet([spectrum(columns={"QUALITY": quality})]).write(tmp_path))
    assert_is_clean_twin(found, np.isin(quality, (0, 2)))
    assert not found.warnings
    assert flags(FileSet([spectrum(QUALITY=3)]), tmp_path) == ["quality_unknown"]


def test_other_things_that_are_not_applied(tmp_path):
    assert flags(FileSet([spectrum(), spectrum(2 * COUNTS)]), tmp_path) == ["several_tables"]
    assert flags(FileSet(bkg=[background(), background()]), tmp_path) == ["several_tables"]
    assert flags(FileSet(bkg=[background(CORRFILE="a.pi")]), tmp_path) == ["keyword_ignored"]


@pytest.mark.parametrize(
    ("mode", "scales", "warned"),
    [
        ("WINDOWED", (0.00126, 0.0151), True),
        ("WINDOWED", (0.00126, 0.00126), False),
        ("WINDOWED", (40, 79), False),
        ("PHOTON", (0.00126, 0.0151), False),
    ],
)
def test_areas_in_windowed_timing_spectra_are_reported(mode, scales, warned, tmp_path):
    cards = {"TELESCOP": "SWIFT", "INSTRUME": "XRT", "DATAMODE": mode}
    files = FileSet(
        [spectrum(BACKSCAL=scales[0], **cards)], [background(BACKSCAL=scales[1], **cards)]
    )
    found = read_spectrum(files.write(tmp_path), allow_mismatch=True)
    assert ("background_scale" in [each.flag for each in found.warnings]) == warned
