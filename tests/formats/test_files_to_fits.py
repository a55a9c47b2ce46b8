"""From files to the command's output: twins give one fit, and bad input leaves nothing behind."""

import json

import numpy as np
import pytest
from click.testing import CliRunner
from ogip_files import (
    AREA,
    BACKGROUND,
    CHANNEL_EDGES,
    COUNTS,
    ENERGY_EDGES,
    EXPOSURE,
    MATRIX,
    FileSet,
    arf,
    background,
    ebounds,
    matrix,
    spectrum,
)

from faintfit.cli.main import cli

FROM_ZERO = np.r_[0, ENERGY_EDGES]
TWINS = {
    "channels from 0": lambda: FileSet(
        [spectrum(first=0)], [background(first=0)], [matrix(first=0), ebounds(first=0)]
    ),
    "everything descends": lambda: FileSet(
        [spectrum(COUNTS[::-1])],
        [background(BACKGROUND[::-1])],
        [matrix(MATRIX[::-1, ::-1], ENERGY_EDGES[::-1]), ebounds(CHANNEL_EDGES[::-1])],
    ),
    "grid from 0 keV": lambda: FileSet(
        rmf=[matrix(np.vstack([0 * MATRIX[0], MATRIX]), FROM_ZERO), ebounds()],
        arf=[arf(np.r_[1, AREA], FROM_ZERO)],
    ),
    "two matrices": lambda: FileSet(rmf=[matrix(MATRIX / 4), matrix(3 * MATRIX / 4), ebounds()]),
    "AREASCAL as exposure": lambda: FileSet([spectrum(EXPOSURE=4 * EXPOSURE, AREASCAL=0.25)]),
    "only the band's channels": lambda: FileSet([spectrum(COUNTS[2:], first=3)]),
}


def run(*arguments):
    return CliRunner().invoke(cli, ["fit", *map(str, arguments)])


def fitted(path, *options):
    outcome = run(path, *options, "--json", "-")
    assert outcome.exit_code == 0, outcome.output
    result = json.loads(outcome.stdout)
    quantities = [*result["parameters"].values(), result["flux"]]
    numbers = [[each["value"], *each["intervals"]["profile"]] for each in quantities]
    return np.append(numbers, [result["counts"], result["background_counts"]])


@pytest.fixture(scope="module", params=["powerlaw", "apec"])
def clean_fit(request, tmp_path_factory):
    path = FileSet().write(tmp_path_factory.mktemp("clean"))
    return request.param, fitted(path, "--model", request.param)


@pytest.mark.parametrize("twin", TWINS)
def test_twins_give_the_same_fit(twin, clean_fit, tmp_path):
    model, expected = clean_fit
    found = fitted(TWINS[twin]().write(tmp_path), "--model", model)
    np.testing.assert_allclose(found, expected, rtol=1e-4)


def test_half_the_area_doubles_only_the_norm_and_flux(clean_fit, tmp_path):
    model, expected = clean_fit
    found = fitted(FileSet(arf=[arf(AREA / 2)]).write(tmp_path), "--model", model)
    np.testing.assert_allclose(found, expected * np.repeat([1, 2, 1], [9, 6, 2]), rtol=1e-4)


def test_files_band_and_overrides_are_printed(tmp_path):
    path = FileSet(arf=[arf(INSTRUME="HRC")]).write(tmp_path)
    assert run(path).exit_code == 2
    text = " ".join(run(path, "--allow-mismatch", "--model", "powerlaw").stdout.split())
    for part in ("bkg.pha", "src.rmf", "src.arf", "0.5–6.25 keV", "another instrument"):
        assert part in text


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("gone.pha", "gone.pha: no such file"),
        ("empty.pha", "empty"),
        ("cut.pha", "cut.pha: the file is truncated"),
        ("src.pha --rmf notes.txt", "notes.txt: is not a FITS file"),
        ("src.pha --bkg cut.pha", "cut.pha: the file is truncated"),
        ("nan/src.pha", "NaN"),
        ("unexposed/src.pha", "exposure is 0"),
        ("src.rmf", "src.rmf: is not a spectrum"),
        ("src.pha --rmf src.arf --arf src.rmf", "src.arf: is not a response matrix"),
        ("src.pha --band 20 30", "band"),
        ("src.pha --json gone/fit.json", "cannot be written"),
    ],
)
def test_bad_input_gives_one_message_and_touches_no_output(arguments, cause, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    content = FileSet().write(tmp_path).read_bytes()
    FileSet([spectrum(COUNTS * np.nan)]).write(tmp_path / "nan")
    FileSet([spectrum(EXPOSURE=0)]).write(tmp_path / "unexposed")
    others = {
        "cut.pha": content[:6000],
        "empty.pha": b"",
        "notes.txt": b"a",
        "fit.json": b'{"earlier": 1}',
    }
    for name, data in others.items():
        (tmp_path / name).write_bytes(data)
    before = set(tmp_path.iterdir())
    outcome = run("--json", "fit.json", "--plot", "fit.png", *arguments.split())
    assert outcome.exit_code == 2
    assert outcome.stdout == ""
    (message,) = outcome.stderr.splitlines()
    assert cause in message
    assert set(tmp_path.iterdir()) == before
    assert (tmp_path / "fit.json").read_bytes() == others["fit.json"]
