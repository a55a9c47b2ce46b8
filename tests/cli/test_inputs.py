import click
import pytest
from event_files import diagonal_response, event_file, flat_field, save, table

from faintfit.cli.inputs import input_options, load_observations
from faintfit.errors import InputError


@click.command()
@click.argument("paths", nargs=-1)
@input_options
def command(paths, **options):
    observations = load_observations(paths, options)
    assert not options
    return observations


@pytest.fixture
def load(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    diagonal_response("r.rsp")
    event_file("e.fits", flat_field(2000))
    columns = {"CHANNEL": range(1024), "COUNTS": [1] * 1024}
    save("s.pha", table("SPECTRUM", columns, EXPOSURE=5.0, TELESCOP="SWIFT", RESPFILE="r.rsp"))
    (tmp_path / "list.txt").write_text("1.5\n2.5\n")
    (tmp_path / "a.reg").write_text("circle(500,500,50)\n")
    (tmp_path / "empty.pha").touch()
    (tmp_path / "page.pha").write_text("<html>\nNot found\n</html>\n")
    return lambda line: command.main(line.split(), standalone_mode=False)


def test_each_kind_of_input_gets_its_options(load):
    line = "s.pha e.fits --rmf r.rsp --region a.reg --time 0 100 --time 500 600"
    assert [found.exposure for found in load(line)] == pytest.approx([5, 180])
    line = "list.txt list.txt --rmf r.rsp --exposure 7 --exposure 8 --energy-unit kev"
    assert [(found.exposure, found.counts.sum()) for found in load(line)] == [(7, 2), (8, 2)]


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("s.pha --region a.reg", "a spectrum, to which --region does not apply"),
        ("s.pha --exposure 0", "--exposure does not apply"),
        ("e.fits --rmf r.rsp --region a.reg --bkg s.pha", "Use --bkg-region"),
        ("e.fits --region a.reg", "Give --rmf"),
        ("e.fits[pi=1:9] --rmf r.rsp --region a.reg", "filters in brackets"),
        ("e.fits --rmf r.rsp --region e.fits", "not a region"),
        ("a.reg --rmf r.rsp --region e.fits", "is a region file"),
        ("list.txt --rmf r.rsp", "Give --exposure"),
        ("s.pha s.pha s.pha --rmf r.rsp --rmf r.rsp", "2 times for 3 inputs"),
        ("empty.pha", "is empty"),
        ("page.pha", "not FITS"),
        ("absent.pha", "no such file"),
        ("r.rsp", "response matrix"),
    ],
)
def test_refusals(load, line, cause):
    with pytest.raises(InputError) as raised:
        load(line)
    assert cause in raised.value.with_flags
