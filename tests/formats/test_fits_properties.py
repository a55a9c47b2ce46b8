"""Our FITS reader against Astropy, on random tables and on files that are cut short."""

import contextlib

import numpy as np
import pytest
from astropy.io import fits
from hypothesis import given, settings
from hypothesis import strategies as st
from ogip_files import FileSet, assert_is_clean_twin, ebounds, matrix, ragged, table, write

from faintfit.data.reading import read_spectrum
from faintfit.errors import InputError
from faintfit.formats.fits.header import Header
from faintfit.formats.fits.opening import read_tables
from faintfit.formats.ogip.response import read_response

pytestmark = pytest.mark.filterwarnings("error")
STYLES = st.sampled_from(["fixed", "P", "Q"])
FILES = st.sampled_from(["src.pha", "bkg.pha", "src.rmf", "src.arf"])


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return FileSet().write(tmp_path_factory.mktemp("properties")).parent


@contextlib.contextmanager
def replaced(path, change):
    original = path.read_bytes()
    path.write_bytes(change(original))
    try:
        yield
    finally:
        path.write_bytes(original)


@settings(max_examples=200)
@given(
    st.text(
        st.characters(min_codepoint=32, max_codepoint=126, exclude_characters="&"), max_size=200
    )
    | st.integers(-(10**18), 10**18)
    | st.floats(allow_nan=False, allow_infinity=False, width=32)
    | st.booleans()
)
def test_keyword_round_trip(value):
    cards = fits.Header([("DECOY", "VALUE   = 3"), ("VALUE", value)]).tostring().encode()
    found = Header("a", cards).get("VALUE")
    assert type(found) is type(value)
    assert found == (value.rstrip() if isinstance(value, str) else pytest.approx(value, 1e-13, 0))


@given(
    st.lists(st.lists(st.integers(0, 255), max_size=5), min_size=1, max_size=6),
    st.sampled_from("BIJKED"),
    STYLES,
)
def test_ragged_column_round_trip(folder, rows, code, style):
    columns = {
        "BITS": fits.Column("BITS", "11X", array=np.ones((len(rows), 11), bool)),
        "TEXT": [f"row {index}" for index in range(len(rows))],
        "DATA": ragged("DATA", rows, code, style),
    }
    (found,) = read_tables(write(folder / "table.fits", table("ANY", columns)))
    values = found.leading("DATA", np.array([len(row) for row in rows]))
    assert values.tolist() == [value for row in rows for value in row]
    assert found.text("TEXT", len(rows) - 1) == f"row {len(rows) - 1}"


@given(
    seed=st.integers(0, 2**32),
    shape=st.tuples(st.integers(1, 12), st.integers(1, 12)),
    styles=st.tuples(STYLES, STYLES, STYLES),
    first=st.integers(0, 1),
    stated=st.booleans(),
    descending=st.booleans(),
)
def test_matrix_round_trip(folder, seed, shape, styles, first, stated, descending):
    random = np.random.default_rng(seed)
    values = random.integers(3, 100, shape) * (random.random(shape) < random.random())
    values[-1, -1] = 50
    edges, step = np.cumsum(random.integers(1, 5, shape[0] + 1)), -1 if descending else 1
    hdu = matrix(values[::step], edges[::step], first, styles, TLMIN4=first if stated else None)
    response = read_response(write(folder / "a.rsp", hdu, ebounds(np.arange(shape[1] + 1), first)))
    np.testing.assert_array_equal(response.matrix.toarray(), values.T)
    np.testing.assert_array_equal(response.energy_lo, edges[:-1])


@settings(max_examples=150)
@given(FILES, st.floats(0, 1))
def test_a_cut_file_is_refused_unless_only_padding_is_lost(folder, file, kept):
    with replaced(folder / file, lambda content: content[: int(kept * len(content))]):
        try:
            observation = read_spectrum(folder / "src.pha")
        except InputError as error:
            assert str(error).startswith(str(folder / file))
        else:
            assert_is_clean_twin(observation)
