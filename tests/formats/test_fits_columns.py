"""Every type, scaling and form of column reads as in Astropy, or is refused with the true cause."""

import numpy as np
import pytest
from astropy.io import fits
from hypothesis import given, settings
from hypothesis import strategies as st
from ogip_files import CHANNELS, COUNTS, FileSet, assert_is_clean_twin, spectrum, write

from faintfit import read_events, read_spectrum
from faintfit.errors import InputError
from faintfit.formats.fits.opening import open_fits, read_tables

DTYPES = {"B": "u1", "I": ">i2", "J": ">i4", "K": ">i8", "E": ">f4", "D": ">f8"}
OTHER_SIGN = {"B": -128, "I": 2**15, "J": 2**31, "K": 2**63}  # the TZERO that gives it
ROWS = 5


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    return tmp_path_factory.mktemp("columns") / "table.fits"


def raw_table(path, rows, cards, heap=b"", kind="BINTABLE"):
    """The bytes are laid out here, so that neither reader's writer has a say."""
    header = fits.Header({"XTENSION": kind, "BITPIX": 8, "NAXIS": 2, "NAXIS1": len(rows[0])})
    header.update({"NAXIS2": len(rows), "PCOUNT": len(heap), "GCOUNT": 1} | cards)
    data = b"".join(rows) + heap
    padding = (b" " if kind == "TABLE" else b"\0") * (-len(data) % 2880)
    path.write_bytes(
        (fits.PrimaryHDU().header.tostring() + header.tostring()).encode() + data + padding
    )
    return read_tables(path)[0]


def stored_values(code, random, shape):
    if code in "ED":
        return (random.normal(size=shape) * 10.0 ** random.integers(-9, 9, shape)).astype(
            DTYPES[code]
        )
    limits = np.iinfo(DTYPES[code])
    anywhere = random.integers(limits.min, limits.max, shape, endpoint=True)
    # Small counts in an unsigned column lie at the bottom of the stored range.
    lowest = limits.min + random.integers(0, 9, shape)
    return np.where(random.random(shape) < 0.5, anywhere, lowest).astype(DTYPES[code])


@pytest.mark.slow
@settings(max_examples=400)
@given(
    seed=st.integers(0, 2**32),
    code=st.sampled_from("BIJKED"),
    repeat=st.sampled_from([1, 1, 2, 6]),
    scaling=st.sampled_from(["none", "other sign", "linear", "offset", "unity"]),
    before=st.sampled_from([("0J", 0), ("11X", 2), ("3A", 3), ("L", 1), ("C", 8), ("2M", 32)]),
    dimensions=st.sampled_from([None, "(3,2)", "(2,2)"]),
    has_null=st.booleans(),
)
def test_fixed_columns(path, seed, code, repeat, scaling, before, dimensions, has_null):
    stored = stored_values(code, np.random.default_rng(seed), (ROWS, repeat))
    cards = {"TFIELDS": 2, "TTYPE1": "A", "TFORM1": before[0], "TTYPE2": "b"}
    cards |= {"TFORM2": f"{repeat}{code}"} | {
        "none": {},
        "other sign": {"TZERO2": OTHER_SIGN.get(code, 0)},
        "linear": {"TSCAL2": 0.25, "TZERO2": -3.5},
        "offset": {"TZERO2": 1000.5},
        "unity": {"TSCAL2": 1.0, "TZERO2": 0.0},
    }[scaling]
    if dimensions and repeat == 6:
        cards["TDIM2"] = dimensions
    if has_null := has_null and code in OTHER_SIGN:
        cards["TNULL2"] = int(stored[0, 0])
    table = raw_table(path, [bytes(before[1]) + row.tobytes() for row in stored], cards)
    short = cards.get("TDIM2") == "(2,2)"
    if short or (code == "K" and scaling in ("linear", "offset")):
        # Astropy 8.0 misreads the first and fails on the second, so the standard's formula decides.
        kept = stored[:, : 4 if short else repeat].tolist()
        scale, zero = cards.get("TSCAL2", 1), cards.get("TZERO2", 0)
        theirs = np.array([[value * scale + zero for value in row] for row in kept], float)
    else:
        with fits.open(path) as hdus:
            theirs = np.array(hdus[1].data["b"]).reshape(ROWS, -1)
    expected = theirs.astype(float)
    if has_null:
        expected[stored[:, : expected.shape[1]] == stored[0, 0]] = np.nan
    close = {"rtol": 1e-7 if code == "E" else 1e-15}
    np.testing.assert_allclose([table.cell("B", row) for row in range(ROWS)], expected, **close)
    np.testing.assert_allclose(table.leading("B", table.lengths("B")), expected.ravel(), **close)
    if repeat == 1:
        np.testing.assert_allclose(table.scalars("B"), expected[:, 0], **close)
        if theirs.dtype.kind in "iu":
            assert table.native("B").tolist() == theirs[:, 0].tolist()


@pytest.mark.slow
@settings(max_examples=150)
@given(
    seed=st.integers(0, 2**32),
    code=st.sampled_from("BIJKED"),
    pointer=st.sampled_from("PQ"),
    gap=st.sampled_from([0, 7]),
    stated=st.sampled_from(["", "(4)"]),
    scaled=st.booleans(),
)
def test_variable_columns(path, seed, code, pointer, gap, stated, scaled):
    random = np.random.default_rng(seed)
    cells = [stored_values(code, random, random.integers(0, 5)) for _ in range(ROWS)]
    heap, rows = b"x", [b""] * ROWS
    for row in random.permutation(ROWS):  # the heap need not be in order, or aligned
        rows[row] = np.array(
            [len(cells[row]), len(heap)], ">i4" if pointer == "P" else ">i8"
        ).tobytes()
        heap += cells[row].tobytes()
    cards = {"TFIELDS": 1, "TTYPE1": "A", "TFORM1": f"1{pointer}{code}{stated}"}
    cards |= {"THEAP": len(b"".join(rows)) + gap} if gap else {}
    table = raw_table(path, rows, cards, bytes(gap) + heap)
    with fits.open(path) as hdus:
        expected = [np.array(cell, float) for cell in hdus[1].data["A"]]
    if scaled:  # by the standard's formula
        table = raw_table(path, rows, cards | {"TSCAL1": 0.25, "TZERO1": 3.0}, bytes(gap) + heap)
        expected = [0.25 * cell + 3 for cell in expected]
    for row in range(ROWS):
        np.testing.assert_allclose(table.cell("A", row), expected[row], rtol=1e-15)


@given(st.integers(0, 2**32), st.integers(1, 64))
def test_bit_fields_and_logicals(path, seed, width):
    bits = np.random.default_rng(seed).random((ROWS, width)) < 0.5
    columns = [fits.Column("A", f"{width}X", array=bits), fits.Column("B", "L", array=bits[:, 0])]
    (table,) = read_tables(write(path, fits.BinTableHDU.from_columns(columns)))
    assert table.native("A").tolist() == [
        int("".join("01"[int(b)] for b in row), 2) for row in bits
    ]
    assert table.native("B").tolist() == bits[:, 0].tolist()


@settings(max_examples=100)
@given(
    st.lists(st.integers(-9999, 9999), min_size=1, max_size=5),
    st.sampled_from(["I9", "F12.3", "E14.5", "D22.12"]),
    st.booleans(),
)
def test_ascii_columns(path, numbers, form, scaled):
    width, _, decimals = form[1:].partition(".")
    spec = {"I": "d", "F": f".{decimals}f"}.get(form[0], f".{decimals}E")
    cells = [format(n if form[0] == "I" else n / 8, width + spec) for n in numbers]
    rows = [f"ab  {cell.replace('E', form[0])} ".encode() for cell in cells]
    cards = {"TFIELDS": 2, "TTYPE1": "A", "TFORM1": "A3", "TBCOL1": 1}
    cards |= {"TTYPE2": "B", "TFORM2": form, "TBCOL2": 5}
    table = raw_table(path, rows, cards, kind="TABLE")
    with fits.open(path) as hdus:
        expected = np.array(hdus[1].data["B"], float)
    if scaled:  # by the standard's formula
        table = raw_table(path, rows, cards | {"TSCAL2": 0.5, "TZERO2": 3}, kind="TABLE")
        expected = 0.5 * expected + 3
    np.testing.assert_allclose(table.scalars("B"), expected, rtol=1e-7)
    assert table.text("A", 0) == "ab"


def test_odd_ascii_fields(path):
    def read(cell):
        cards = {"TFIELDS": 1, "TTYPE1": "A", "TFORM1": "F5.2", "TBCOL1": 1, "TNULL1": "*"}
        return raw_table(path, [cell], cards, kind="TABLE").scalars("A")[0]

    assert np.isnan([read(b"*    "), read(b"     ")]).all()
    for cell, cause in ((b"  123", "no decimal point"), (b" 1x.5", "not a number")):
        with pytest.raises(InputError, match=cause):
            read(cell)


@pytest.mark.parametrize(
    ("form", "width", "cause"),
    [("4A", 4, "text"), ("L", 1, "true or false"), ("X", 1, "bits"), ("M", 16, "complex")],
)
def test_other_types_are_named(path, form, width, cause):
    table = raw_table(path, [bytes(width)], {"TFIELDS": 1, "TTYPE1": "A", "TFORM1": form})
    with pytest.raises(InputError, match=f"it is {cause}"):
        table.scalars("A")


def test_unsigned_and_ascii_spectra(tmp_path):
    unsigned = fits.Column("COUNTS", "K", bzero=2**63, array=COUNTS.astype(np.uint64))
    columns = [fits.Column("CHANNEL", "I5", array=1 + np.arange(CHANNELS))]
    text = fits.TableHDU.from_columns([*columns, fits.Column("COUNTS", "I8", array=COUNTS)])
    text.header.extend(spectrum().header.copy(strip=True), unique=True)
    for hdu in (spectrum(columns={"COUNTS": unsigned}), text):
        assert_is_clean_twin(read_spectrum(FileSet([hdu]).write(tmp_path)))


def test_tile_compressed_tables_are_named_as_such(path):
    for names, read in (
        (("CHANNEL", "COUNTS"), read_spectrum),
        (("TIME", "PI"), lambda path: read_events(path, rmf="unread")),
        (("NAME", "SPECTRUM"), lambda path: open_fits(path).__enter__()),
    ):
        cards = {"TFIELDS": 2, "TTYPE1": names[0], "TTYPE2": names[1], "ZTABLE": True}
        raw_table(path, [bytes(32)], cards | {"TFORM1": "1QB(9)", "TFORM2": "1QB(9)"})
        with pytest.raises(InputError, match=r"tile-compressed.*funpack"):
            read(path)
