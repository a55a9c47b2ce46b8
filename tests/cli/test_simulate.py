import json
import shlex

import numpy as np
import pytest
from astropy.io import fits
from click.testing import CliRunner

from faintfit.cli.main import cli

STAR = "--kT 1.2 --nH 0.3 --counts 400 --background-counts 40 --seed 5"


@pytest.fixture
def run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def run(line, status=0):
        result = CliRunner().invoke(cli, shlex.split(line), catch_exceptions=False)
        assert result.exit_code == status, result.output
        return result.stdout if status == 0 else result.stderr

    return run


def best_fit(text):
    return {name: entry["value"] for name, entry in json.loads(text)["parameters"].items()}


def fit_as_printed(run, output):
    return run(output.rpartition("faintfit ")[2] + " --level 0.999 --errors wilks --json -")


def test_events_and_spectrum_give_the_same_fit_near_the_truth(run):
    spectrum = fit_as_printed(run, run(f"simulate s.pha {STAR}"))
    events = fit_as_printed(run, run(f"simulate e.fits --events {STAR}"))
    assert best_fit(events) == pytest.approx(best_fit(spectrum), rel=1e-6)
    for name, truth in {"kT": 1.2, "nH": 0.3, "n_src": 400}.items():
        low, high = json.loads(spectrum)["parameters"][name]["intervals"]["profile"]
        assert truth / 3 < low < truth < high < 3 * truth


def test_real_events_their_spectrum_and_their_energies_give_the_same_fit(run, shared):
    folder = shared / "data" / "events-orion"
    path = shlex.quote(str(folder / "orion_evt2.fits"))
    response = shlex.join(f"--{kind}={folder}/acisi_aimpt_cy0.{kind}" for kind in ("rmf", "arf"))
    data, header = fits.getdata(folder / "orion_evt2.fits", header=True)
    radius = np.hypot(data["x"] - 4099.4, data["y"] - 4152.8)
    for name, rows, area in (("s", radius < 4, 16), ("b", (radius > 8) & (radius < 12), 80)):
        counts = np.bincount(data["pi"][rows], minlength=1025)[1:]
        columns = [
            fits.Column("CHANNEL", "J", array=np.arange(1, 1025)),
            fits.Column("COUNTS", "J", array=counts),
        ]
        hdu = fits.BinTableHDU.from_columns(columns, name="SPECTRUM")
        hdu.header.update(EXPOSURE=header["LIVETIME"], BACKSCAL=area)
        hdu.writeto(f"{name}.pha")
        np.savetxt(f"{name}.txt", data["energy"][rows])
    regions = "--region circle(4099.4,4152.8,4) --bkg-region annulus(4099.4,4152.8,8,12)"
    expected = best_fit(run(f"fit s.pha --bkg b.pha {response} --json -"))
    listed = f"s.txt --bkg b.txt --bkg-scale 0.2 --exposure {header['LIVETIME']}"
    for inputs in (f"{path} {regions}", listed):
        assert best_fit(run(f"fit {inputs} {response} --json -")) == pytest.approx(
            expected, rel=1e-6
        )


def test_an_observation_lends_its_instrument(run, shared, tmp_path):
    like = shlex.quote(str(next((shared / "data" / "acis-3c273").glob("3c273.pi*"))))
    line = f"simulate s.pha --like {like} --model powerlaw --gamma 2 --nH 0 --flux 1e-12 --seed 1"
    written = json.loads(run(line + " --json -"))
    assert written["files"] == ["s.pha", "s_bkg.pha"]
    fitted = json.loads(run("fit s.pha --model powerlaw --fix gamma=2 --fix nH=0 --json -"))
    error = 1e-12 / written["simulated"]["n_src"] ** 0.5
    assert fitted["flux"]["value"] == pytest.approx(1e-12, abs=4 * error)


def test_options_for_several_spectra_are_not_dropped(run):
    written = json.loads(run(f"simulate a.pha {STAR} --constants --json -"))
    assert "option_unused" in written["warning_codes"]
    run(f"simulate b.pha {STAR} --seed 6")
    assert "--vary" in run("compare a.pha b.pha --vary kT", status=2)


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("s.pha --kT 1 --counts 5", "nH"),
        ("s.pha --kT 1 --nH 0", "--counts or --flux"),
        (f"absent/s.pha {STAR}", "folder does not exist"),
        (f"s.rmf {STAR}", "cannot be the output's name"),
        (f"s.pha {STAR} --json s.pha", "already"),
        (f"s.pha {STAR} --arf a.arf", "--rmf"),
        (f"s.pha {STAR} --bkg none", "no background"),
        (f"s.pha {STAR} --vary kT", "--vary: needs several spectra"),
    ],
)
def test_refusals_leave_nothing(run, tmp_path, line, cause):
    assert cause in run(f"simulate {line}", status=2)
    assert not list(tmp_path.iterdir())
