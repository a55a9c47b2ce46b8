"""Whatever is done to a file or an expression, it gives an answer or an `InputError`, cheaply.

FAINTFIT_MUTATIONS=20000 makes a longer search.
"""

import json
import math
import os
import re
import time
import tracemalloc
from contextlib import suppress

import numpy as np
import pytest
from astropy.io import fits
from event_files import diagonal_response, event_file, flat_field, gti, save, table
from ogip_files import CHANNELS, COUNTS, FileSet, spectrum
from simulated_fields import Telescope
from small_instrument import instrument
from table_files import write_table

from faintfit import Model, read_events, read_spectrum
from faintfit.catalog.sources.listing import list_sources
from faintfit.data.events.field.psf import given_psf
from faintfit.data.selection import select
from faintfit.errors import InputError
from faintfit.formats.events.cuts import apply_cuts
from faintfit.formats.fits.opening import read_tables
from faintfit.formats.regions.reading import read_region
from faintfit.formats.regions.shapes import Affine
from faintfit.formats.regions.sky import Frames, SkyProjection
from faintfit.formats.text.energy_list import read_energy_list
from faintfit.models.table_component import _mapped

pytestmark = pytest.mark.filterwarnings("error")
TRIALS = int(os.environ.get("FAINTFIT_MUTATIONS", 120))
# A hundred times what any trial needs: these catch a runaway, and measure nothing.
MOST_BYTES, MOST_SECONDS = 500e6, 20
FRAMES = Frames(
    SkyProjection(("RA---TAN", "DEC--TAN"), (150.0, 60.0), (500.0, 500.0), (-1e-4, 1e-4)),
    Affine(((0.0, 1.0, 5.0), (1.0, 0.0, 0.0))),
)
VALUES = [0, 1, -1, 2, 999, 2**31, 10**18, 0.5, "1E300", "-1E300", "1E-300", "NaN", "T", "", "''"]
VALUES += [
    f"'{word}'"
    for word in [
        "X",
        "PI",
        "TIME",
        "TABLE",
        "0J",
        "8A",
        "1PE",
        "1QJ",
        "999999999999E",
        "9X",
        "L",
        "5:2",
        "(0,9)",
    ]
]
PIECES = [*"()[]{},;:-+!*&|#'\"=.<> \n\t\0", "e9", "1e999", "nan", "0", "9" * 30, "é", "²", "x"]


def mutated_fits(content, random):
    """A keyword gets another value or is lost, or some bytes change."""
    data = bytearray(content)
    cards = [
        at for at in range(0, len(data), 80) if re.match(rb"[A-Z\d_ -]{8}= ", data[at : at + 10])
    ]
    for kind in random.integers(0, 5, random.integers(1, 4)):
        at = random.choice(cards)
        if kind < 2:
            data[at + 10 : at + 80] = f"{VALUES[random.integers(len(VALUES))]:<70}".encode()
        elif kind == 2:
            data[at : at + 80] = b" " * 80
        else:
            at = random.choice(np.flatnonzero(~np.isin(np.frombuffer(content, np.uint8), (0, 32))))
            data[at] = random.choice(list(b"\x00\x7f\xff\x80-09 'EP"))
    return bytes(data)


def mutated_text(text, random):
    """Something is typed, dropped or moved, or repeated thousands of times."""
    for kind in random.integers(0, 7, random.integers(1, 4)):
        start = random.integers(len(text) + 1)
        stop = start + random.integers(0, 6)
        typed, other = PIECES[random.integers(len(PIECES))], random.integers(len(text) + 1)
        new = [typed, typed, typed, "", "", text[other : other + 12], text[start:stop] * 3000][kind]
        text = text[:start] + new + text[stop:]
    return text


def survive(read, mutate, originals):
    """Also checks that the originals are read, and that the mutations cut both ways."""
    for original in originals:
        read(original)
    answers = 0
    for seed in range(TRIALS):
        mutant = mutate(originals[seed % len(originals)], np.random.default_rng(seed))
        began = time.process_time()
        tracemalloc.start()
        try:
            with suppress(InputError):
                read(mutant)
                answers += 1
            assert tracemalloc.get_traced_memory()[1] < MOST_BYTES
            assert time.process_time() - began < MOST_SECONDS
        except Exception as error:
            error.add_note(f"with the seed {seed}")
            raise
        finally:
            tracemalloc.stop()
    assert 0.03 * TRIALS < answers < TRIALS


def through(path, read):
    def write_and_read(content):
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        read(path)

    return write_and_read


def is_sane(found):
    found.response.matrix.check_format(full_check=True)
    for values in (found.counts, found.response.matrix.data, found.response.energy_lo):
        assert (np.isfinite(values) & (values >= 0)).all()
    assert 0 < found.exposure < math.inf
    assert np.isfinite(select(found).background).all()
    json.dumps(found.inputs, allow_nan=False)


@pytest.mark.slow
@pytest.mark.parametrize("file", ["src.pha", "bkg.pha", "src.rmf", "src.arf"])
def test_spectra_and_responses(file, tmp_path):
    cards = {"DSTYP1": "PI", "DSVAL1": "2:47", "DSTYP2": "energy", "DSVAL2": "0:9000", "TNULL2": -9}
    source = FileSet([spectrum(columns={"QUALITY": np.zeros(CHANNELS, int)}, **cards)]).write(
        tmp_path
    )
    originals = [(tmp_path / file).read_bytes()]
    if file == "src.pha":
        text = fits.TableHDU.from_columns([fits.Column("COUNTS", "F8.1", array=COUNTS)])
        text.header.extend(spectrum().header.copy(strip=True), unique=True)
        for hdu in (text, spectrum(COUNTS[None])):
            originals.append(FileSet([hdu]).write(tmp_path).read_bytes())
    read = through(tmp_path / file, lambda _: is_sane(read_spectrum(source)))
    survive(read, mutated_fits, originals)


def region_table():
    columns = [
        fits.Column("SHAPE", "8A", array=["Box", "!Pie", "Polygon"]),
        fits.Column("X", "3D", array=[[500, 0, 0], [450, 0, 0], [520, 580, 550]]),
        fits.Column("Y", "3D", array=[[500, 0, 0], [450, 0, 0], [520, 520, 590]]),
        fits.Column("R", "2E", array=[[190, 190], [5, 10], [0, 0]]),
        fits.Column("ROTANG", "2E", array=[[0, 0], [20, 80], [0, 0]]),
        fits.Column("COMPONENT", "I", array=[1, 1, 2]),
    ]
    return fits.BinTableHDU.from_columns(columns, name="REGION")


def event_columns():
    columns = flat_field(60)
    columns |= {"DETX": columns["Y"], "DETY": columns["X"], "STATUS": np.zeros((60, 16), bool)}
    return columns | {"CCDNR": np.ones(60, "u1"), "GRADE": np.arange(60, dtype="i2") % 3}


@pytest.mark.slow
def test_event_lists(tmp_path):
    rmf, path = diagonal_response(tmp_path / "r.rsp"), tmp_path / "e.fits"
    cards = {"TSTOP": 2000.0, "ONTIME": 1000.0, "LIVETIME": 900.0, "TIMEZERO": 0.0, "TNULL4": -1}
    cards |= {"DATE-OBS": "2004-05-09", "EQUINOX": 2000.0, "TCROT3": 0.0, "TLMAX4": 1023}
    filters = {"TIME": "TABLE", "CCDNR": "1", "PI": "30:", "POS(X,Y)": "TABLE", "DETX": "410:590"}
    for number, (column, value) in enumerate(filters.items(), 1):
        cards |= {f"DSTYP{number}": column, f"DSVAL{number}": value}
    cards |= {"DSREF1": ":GTI", "DSREF4": ":REGION", "2DSVAL2": "2"}
    dead = table("DEADCOR1", {"TIME": [1000.0, 2000.0], "DEADC": [1.0, 0.9]})
    extensions = [gti([1000, 1400, 1500, 2000]), region_table(), dead]
    originals = [
        event_file(path, event_columns(), extensions, DATAMODE=mode, **cards).read_bytes()
        for mode in ("PHOTON", "WINDOWED")
    ]
    regions = {"region": 'fk5;circle(150,60,30")', "bkg_region": "annulus(500,500,40,80)"}

    def read(path):
        is_sane(read_events(path, rmf=rmf, cuts="status=0", time=(0, 900), **regions))

    survive(through(path, read), mutated_fits, originals)


def measure(path):
    region = read_region(path, FRAMES)
    region.contains(*np.random.default_rng(0).uniform(400, 600, (2, 50)))
    assert region.area() >= 0


def test_region_tables(tmp_path):
    original = save(tmp_path / "r.fits", region_table()).read_bytes()
    survive(through(tmp_path / "r.fits", measure), mutated_fits, [original])


def test_region_texts(tmp_path):
    originals = [
        "circle(500,500,20)+!rotbox(510,500,50,9,30)*pie(500,500,10,70,300,40)-sector(1,2,3,4)",
        "polygon(420,420,580,440,500,480)|rotrectangle(450,460,520,480,9)&!ell(490,510,6,2,30)",
        "global source=1; fk5\nannulus(10:00:00,+60:00:00,5\",9\",n=4) # text='a; b' background",
        "physical;box 500 500 3 1 6 2 30;-diamond(1,2,3,4) # tag={x};panda(0,0,0,90,1,1,3,1)",
        "((X,Y) IN elliptring(500,500,2,1,6,3,80,30)) && !(box(5,5,1,2,0,DETX,DETY) || "
        "circle(1,2,3,X,Y))",
    ]
    survive(through(tmp_path / "r.reg", measure), mutated_text, originals)


def test_cuts(tmp_path):
    events = read_tables(event_file(tmp_path / "e.fits", event_columns(), XMMEA_EP="GRADE<2"))[0]
    originals = [
        "#XMMEA_EP && (GRADE .le. 4) || !((CCDNR & 0xfb) == 0)",
        "grade=0,2:4,6,status=0000xxx00xxxx000",
        "GRADE in [0:1],(3:6),9 && STATUS==b0xx0 && DETX>DETY && DETX < 1.5e3",
    ]
    survive(lambda text: apply_cuts(text, events), mutated_text, originals)


@pytest.mark.slow
def test_lists_of_energies(tmp_path):
    def read(path):
        assert np.isfinite(read_energy_list(path).values).all()

    originals = ["# a list\nenergy (keV)\n0.81\n1.02\n", 'time;"E [eV]"\n1;810,5\n2;1 020\n']
    survive(through(tmp_path / "e.csv", read), mutated_text, originals)


def test_table_models(tmp_path):
    def read(path):
        _mapped.cache_clear()  # mutants may be written within one tick of the clock
        model = Model(f"atable{{{path}}}")
        middle = {name: np.mean(each.bounds) for name, each in model.parameters.all.items()}
        photons = model.on_grid([1, 2], [2, 3]).absorbed(model.terms[0], middle)
        assert (np.isfinite(photons) & (photons >= 0)).all()
        json.dumps(model.describe(), allow_nan=False)

    path = write_table(
        tmp_path / "t.mod", edges=np.linspace(0.5, 5, 9), additional=True, ESCALE=True
    )
    survive(through(path, read), mutated_fits, [path.read_bytes()])


@pytest.mark.slow
def test_images(tmp_path):
    def read(path):
        assert np.isfinite(given_psf(path).at(0).density(np.zeros(1), np.ones(1), 0)).all()

    telescope = Telescope(instrument(), tmp_path)
    path = telescope.image(lambda x, y: np.exp(-(x * x + y * y) / 8), 20, "psf.fits")
    survive(through(path, read), mutated_fits, [path.read_bytes()])


@pytest.mark.slow
def test_tables_of_sources(tmp_path):
    def read(path):
        list(list_sources(path, {}).rows)

    text = 'name,spectrum,distance (kpc),redshift\n"a, b",a.pi,0.14,\nc,c.pi{2},,0.5\n'
    survive(through(tmp_path / "t.csv", read), mutated_text, [text])
    columns = [fits.Column("spectrum", "8A", array=["a.pi", "b.pi"])]
    columns.append(fits.Column("distance", "J", "pc", null=-1, array=[140, -1]))
    original = save(tmp_path / "t.fits", fits.BinTableHDU.from_columns(columns)).read_bytes()
    survive(through(tmp_path / "t.fits", read), mutated_fits, [original])
