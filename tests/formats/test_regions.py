import cmath
import math
from dataclasses import replace

import numpy as np
import pytest
from astropy.coordinates import SkyCoord
from astropy.io import fits
from event_files import save

from faintfit.errors import InputError
from faintfit.formats.regions.reading import parse_region, read_region
from faintfit.formats.regions.sky import Frames, SkyProjection

X, Y = np.random.default_rng(0).uniform(400, 600, (2, 40000))
SKY = SkyProjection(("RA---TAN", "DEC--TAN"), (150.0, -0.5), (500.0, 500.0), (-1 / 3600, 1 / 3600))
CIAO = [
    "circle(500,510,30)",
    "annulus(500,510,20,45)",
    "ellipse(490,510,60,20,30)",
    "box(500,510,80,30)",
    "rotbox(500,510,80,30,115)",
    "rectangle(450,460,520,480)",
    "polygon(420,420,580,440,500,480,520,570)",
    "pie(500,500,10,70,300,40)",
    "circle(500,500,50)-box(520,500,40,10)",
    "circle(500,500,50)*circle(540,500,50)",
    "circle(480,500,40)+circle(520,500,40)",
    "circle(480,500,40)&!circle(500,500,15)|circle(530,500,25)",
    "circle(480,500,40)+circle(530,500,40)-circle(500,500,15)",
    "circle(500,500,20)+!circle(510,500,50)",
    "circle(500,500,20)|!circle(510,500,50)*box(500,500,150,150)",
    "!circle(500,500,50)",
    "!circle(500,500,50)+circle(500,500,20)",
    "!circle(500,500,50)*box(500,500,150,150)+circle(500,500,20)",
    "circle(500,500,50)-!circle(550,500,50)",
    "sector(500,500,20,70)",
    "circle(500,500,50)*sector(500,500,300,70)",
    "circle(500,500,50)-sect(510,500,100,200)",
]


def held(text):
    return parse_region(text, "r", Frames(SKY)).contains(X, Y)


@pytest.mark.parametrize("text", CIAO)
def test_points_agree_with_the_region_library_of_ciao(sherpa, text):
    from sherpa.astro.utils._region import Region

    expected = Region(text).mask(X, Y).astype(bool)
    assert expected.sum() > 1000
    assert np.array_equal(held(text), expected)


LENS = 2 * 40**2 * math.acos(0.5) - 20 * math.sqrt(4 * 40**2 - 40**2)


@pytest.mark.parametrize(
    ("text", "area", "tolerance"),
    [
        ("circle(0,0,3)", 9 * math.pi, 1e-12),
        ("annulus(0,0,99,100)", 199 * math.pi, 1e-12),
        ("ellipse(0,0,6,2,30)", 12 * math.pi, 1e-12),
        ("physical;ellipse(0,0,3,1,6,2,30)", 9 * math.pi, 1e-12),
        ("physical;box(0,0,3,1,6,2,30)", 9, 1e-12),
        ("physical;panda(0,0,0,90,1,1,3,1)", 2 * math.pi, 1e-12),
        ("polygon(0,0,4,0,0,3)", 6, 1e-12),
        ("polygon(0,0,2,2,2,0,0,2)", 2, 1e-3),
        ("circle(0,0,50)-box(10,0,40,10)", 2500 * math.pi - 400, 1e-3),
        ("circle(0,0,40)*circle(40,0,40)", LENS, 1e-3),
        ("circle(0,0,40)+circle(40,0,40)", 3200 * math.pi - LENS, 1e-3),
        ("field()-circle(0,0,1)", math.inf, 0),
        ("circle(0,0,1)+!circle(0,0,2)", math.inf, 0),
        ("sector(0,0,0,90)", math.inf, 0),
        ("sector(0,0,350,80)*circle(0,0,2)", math.pi, 1e-3),
        ("physical;annulus(0,0,5,25,n=4)", 600 * math.pi, 1e-12),
        ("physical;annulus 0 0 5 25 n = 4", 600 * math.pi, 1e-12),
        ("physical;ellipse(0,0,3,1,6,2,n=2,30)", 9 * math.pi, 1e-12),
        ("physical;box(0,0,3,1,6,2,n=2,30)", 9, 1e-12),
        ("diamond(0,0,6,2,30)", 6, 1e-12),
        ("elliptannulus(0,0,2,1,6,3,80,30)", 16 * math.pi, 1e-3),
    ],
)
def test_areas(text, area, tolerance):
    assert parse_region(text, "r", Frames()).area() == pytest.approx(area, rel=tolerance)


def test_whole_pixels_are_counted():
    assert (
        parse_region("circle(0,0,5)", "r", Frames()).area(whole_pixels=True) == 81
    )  # Gauss's circle problem


@pytest.mark.parametrize(
    "text",
    [
        'global color=green font="times; bold"\nphysical\nellipse(500,500,60,20,30) # width=2',
        'global font="a; b" dashlist=8 3; fk5\nellipse(150,-0.5,60",20",30)',
        "physical; ellipse 500 500 60 20 30",
        "ELL( 500, 500, 60, 20, 30 )",
        "ellipse(500,500,1',20\",30)",
        'fk5\nellipse(150,-0.5,60",20",30)',
        "icrs;ellipse(10:00:00,-00:30:00,1',0.005555555556,30)",
        "j2000; ellipse(10h00m00s,\u22120d30m00s,60\u2033,20p,30)",
        "ellipse(150d,-0.5d,1',20'',30)",
        "physical\n# text(1,2) text={a}\npoint(1,2) # point=x\ncircle point 3 4\n"
        "ellipse(500,500,60,20,30) ||",
        "physical;point(1,2) # color=red;ellipse(500,500,60,20,30)",
    ],
)
def test_spellings_of_one_ellipse(text):
    assert np.array_equal(held(text), held("ellipse(500,500,60,20,30)"))


@pytest.mark.parametrize("frame", ["icrs", "galactic", "fk4"])
def test_sky_shapes_hold_the_points_that_spherical_geometry_says(frame):
    sky = SkyProjection(SKY.types, (150.0, 60.0), SKY.centre_pixel, SKY.step, rotation=25.0)
    points = SkyCoord(
        [sky.position(x, y) for x, y in zip(X[:4000], Y[:4000], strict=True)], unit="deg"
    ).transform_to(frame)
    centre = SkyCoord(150.004, 60.003, unit="deg").transform_to(frame)
    # Position angles run from north through east; DS9's start a quarter turn earlier, at west.
    turn = centre.position_angle(points).rad + math.radians(90 - 30)
    distance = centre.separation(points).arcsec
    measure = np.hypot(distance * np.cos(turn) / 60, distance * np.sin(turn) / 20)
    text = f'{frame};ellipse({centre.spherical.lon.deg},{centre.spherical.lat.deg},60",20",30)'
    clear = np.abs(measure - 1) > 1e-3
    inside = parse_region(text, "r", Frames(sky)).contains(X[:4000], Y[:4000])
    assert np.array_equal(inside[clear], measure[clear] < 1)


def test_an_exclusion_cuts_every_shape_in_ds9_and_one_in_ciao():
    shapes = "circle(480,500,40)\ncircle(560,500,20)\n-circle(480,500,10)\n"
    middle = np.array([480.0]), np.array([500.0])
    ds9, ciao = (
        parse_region("physical\n" + shapes, "r", Frames()),
        parse_region(shapes, "r", Frames()),
    )
    assert not ds9.contains(*middle) and not ds9.warnings
    assert ciao.contains(*middle) and "only the shape just before" in ciao.warnings[0]


def test_labels_and_background_marks():
    text = "physical\ncircle(1,2,3) # text={Background; star #1}\ncircle(9,9,3) # background"
    parts = parse_region(text, "r", Frames()).parts
    assert [(p.label, p.background) for p in parts] == [("Background; star #1", False), ("", True)]


def test_the_corners_of_a_turned_rectangle_are_those_after_turning():
    corner = complex(40, 15) * cmath.rect(1, math.radians(115))
    text = f"rotrectangle({500 - corner.real},{510 - corner.imag},{500 + corner.real},"
    assert np.array_equal(held(f"{text}{510 + corner.imag},115)"), held("box(500,510,80,30,115)"))


# What DS9 8.4.1 makes of each text: (excluded, background) for its last circle.
@pytest.mark.parametrize(
    ("text", "marks"),
    [
        ("global source=0\ncircle(5,5,1)", (False, True)),
        ("global background; physical\ncircle(5,5,1)", (False, True)),
        ("global source=0\ncircle(5,5,1) # source=1", (False, False)),
        ("global source=0\ncircle(5,5,1) # source", (False, False)),
        ("global include=0\ncircle(5,5,1)", (True, False)),
        ("global include=0\n+circle(5,5,1)", (False, False)),
        ("global include=0\ncircle(5,5,1) # include=1", (False, False)),
        ("global include=0 source=0\nglobal include=1\ncircle(5,5,1)", (False, True)),
        ("-circle(5,5,1) # include=1", (False, False)),
        ("circle(5,5,1) # text='my background star' tag={background}", (False, False)),
    ],
)
def test_properties_mean_what_they_do_in_ds9(text, marks):
    parts = parse_region("physical\ncircle(5,5,9)\n" + text, "r", Frames()).parts
    assert not parts[0].background
    assert (bool(parts[0].holes), parts[-1].background) == marks
    assert len(parts) == 2 - marks[0]


def test_a_label_in_single_quotes_is_text():
    text = "circle(1,2,3) # text='background; circle(4,4,4)' font='a' ; circle(7,7,7)"
    assert [part.label for part in parse_region(text, "r", Frames()).parts] == [
        "background; circle(4,4,4)",
        "",
    ]


def test_the_ecliptic_is_that_of_the_observation():
    sky = replace(SKY, centre=(149.6, -11.1), date=53134.671586)
    # DS9 8.4.1 converts this ellipse to the next.
    ecliptic = 'ecliptic;ellipse(155.915095,-21.943091,30",10",20)'
    fk5 = 'fk5;ellipse(149.5911598,-11.0652996,30",10",41.705277)'
    first, second = (parse_region(t, "r", Frames(sky)).parts[0].shapes[0] for t in (ecliptic, fk5))
    assert (first.x, first.y) == pytest.approx((second.x, second.y), abs=0.002)
    assert first.angle == pytest.approx(second.angle, abs=0.01)


def test_events_in_the_equinox_of_1950():
    old = SkyCoord(*SKY.centre, unit="deg", frame="fk4").icrs
    sky = replace(SKY, equinox=1950.0)
    assert sky.pixel(old.ra.deg, old.dec.deg, "fk5") == pytest.approx((500, 500), abs=0.01)
    assert sky.position(500, 500) == pytest.approx((old.ra.deg, old.dec.deg), abs=1e-6)


def region_table(path, shapes, axes="XY", cards=(), **columns):
    made = [fits.Column("SHAPE", "16A", array=shapes)]
    for key, rows in columns.items():
        name = dict(zip("XY", axes, strict=True)).get(key, key)
        made.append(fits.Column(name, f"{np.size(rows[0])}D", array=rows))
    hdu = fits.BinTableHDU.from_columns(made, name="REGION")
    hdu.header.update(cards)
    return save(path, hdu)


@pytest.mark.parametrize(
    ("shape", "x", "r", "angles", "text"),
    [
        ("BOX", [500, 0], [80, 10, 0, 0], [60, 0], "rotbox(500,510,80,10,60)"),
        ("Box", [500, 0], [80, 10, 0, 0], [np.nan] * 2, "box(500,510,80,10)"),
        ("PIE", [500, 0], [0, 0, 0, 0], [20, 70], "sector(500,510,20,70)"),
        ("Pie", [500, 0], [5, 60, 0, 0], [20, 70], "pie(500,510,5,60,20,70)"),
        ("RECTANGLE", [500, 560], [0] * 4, [20, 0], "rotrectangle(500,510,560,570,20)"),
        ("RHOMBUS", [500, 0], [80, 40, 0, 0], [0, 0], "polygon(540,510,500,530,460,510,500,490)"),
        ("ELLIPTANNULUS", [500, 0], [9, 5, 60, 30], [30, 30], "ellipse(500,510,9,5,60,30,30)"),
        ("!CIRCLE", [500, 0], [30, 0, 0, 0], [0, 0], "field()-circle(500,510,30)"),
    ],
)
def test_every_number_of_a_fits_shape_counts(tmp_path, shape, x, r, angles, text):
    path = region_table(tmp_path / "r.fits", [shape], X=[x], Y=[[510, 570]], R=[r], ROTANG=[angles])
    assert np.array_equal(read_region(path, Frames()).contains(X, Y), held(text))


@pytest.mark.parametrize(
    ("component", "text"),
    [
        ({"COMPONENT": [1, 2, 1]}, "circle(480,500,40)-circle(500,500,9)+circle(520,500,30)"),
        ({}, "physical;circle(480,500,40);circle(520,500,30);-circle(500,500,9)"),
    ],
)
def test_which_shapes_a_fits_exclusion_cuts(tmp_path, component, text):
    columns = {"X": [480, 520, 500], "Y": [500] * 3, "R": [40, 30, 9]} | component
    path = region_table(tmp_path / "r.fits", ["circle", "circle", "!circle"], **columns)
    assert np.array_equal(read_region(path, Frames()).contains(X, Y), held(text))


def test_a_fits_sector_without_angles_is_not_the_whole_sky(tmp_path):
    path = region_table(
        tmp_path / "r.fits", ["SECTOR"], X=[5], Y=[5], R=[[20, 70]], ROTANG=[[0, 0]]
    )
    with pytest.raises(InputError, match="without two angles"):
        read_region(path, Frames())


def test_a_fits_region_in_other_coordinates_is_not_taken_for_the_skys(tmp_path):
    def read(**options):
        path = region_table(tmp_path / "r.fits", ["circle"], X=[500], Y=[500], R=[9], **options)
        return read_region(path, Frames(SKY))

    for options in ({"cards": {"MFORM1": "DETX,DETY"}}, {"axes": ("DETX", "DETY")}):
        with pytest.raises(InputError, match="is in DETX and DETY"):
            read(**options)
    with pytest.raises(InputError, match="is in 'deg'"):
        read(cards={"TUNIT2": "deg"})
    own = {"TCTYP2": "RA---TAN", "TCTYP3": "DEC--TAN", "TCRVL2": 150.0, "TCRVL3": -0.5}
    own |= {"TCRPX2": 500.0, "TCRPX3": 500.0, "TCDLT2": -1 / 3600, "TCDLT3": 1 / 3600}
    assert not read(cards=own).warnings
    assert "put it 36 pixels" in read(cards=own | {"TCRVL3": -0.51}).warnings[0]


@pytest.mark.parametrize(
    ("sas", "ciao"),
    [
        ("(X,Y) IN box(500,510,40,15,115)", "rotbox(500,510,80,30,115)"),
        ("box(500,510,40,15,0,X,Y)", "box(500,510,80,30)"),
        ("((x, y) in RING(500,510,20,45))", "annulus(500,510,20,45)"),
        ("(X,Y) IN ellipse(490,510,60,20,30)", "ellipse(490,510,60,20,30)"),
        ("(X,Y) IN rectangle(450,460,520,480,0)", "rectangle(450,460,520,480)"),
        ("(X,Y) IN diamond(500,510,40,20,0)", "polygon(540,510,500,530,460,510,500,490)"),
        ("pie(500,500,20,70,X,Y) .and. circle(500,500,60,X,Y)", "pie(500,500,0,60,20,70)"),
        (
            "# a comment\n((X,Y) IN circle(500,500,50))\n&&!((X,Y) IN circle(520,500,9))",
            "circle(500,500,50)-circle(520,500,9)",
        ),
        (
            "(circle(480,500,40,X,Y) || circle(530,500,40,X,Y)) && !circle(500,500,15,X,Y)",
            "circle(480,500,40)-circle(500,500,15)+circle(530,500,40)-circle(500,500,15)",
        ),
        (
            "circle(500,500,90,X,Y) && !(circle(500,500,50,X,Y) && !circle(500,500,20,X,Y))",
            "annulus(500,500,50,90)+circle(500,500,20)",
        ),
    ],
)
def test_regions_of_sas(sas, ciao):
    ours, theirs = (read_region(text, Frames()) for text in (sas, ciao))
    assert np.array_equal(ours.contains(X, Y), theirs.contains(X, Y))
    assert ours.area() == pytest.approx(theirs.area(), rel=2e-3)


def test_fits_region(tmp_path):
    columns = [
        fits.Column("SHAPE", "16A", array=["Circle", "!Rotbox", "Polygon"]),
        fits.Column("X", "5D", array=[[450] * 5, [450] * 5, [520, 580, 550, 520, 0]]),
        fits.Column("Y", "5D", array=[[450] * 5, [450] * 5, [520, 520, 590, 520, 0]]),
        fits.Column("R", "2D", array=[[30, 0], [40, 10], [0, 0]]),
        fits.Column("ROTANG", "D", array=[0, 20, 0]),
        fits.Column("COMPONENT", "I", array=[1, 1, 2]),
    ]
    path = save(tmp_path / "r.fits", fits.BinTableHDU.from_columns(columns, name="REGION"))
    text = "circle(450,450,30)-rotbox(450,450,40,10,20)+polygon(520,520,580,520,550,590)"
    assert np.array_equal(read_region(path, Frames()).contains(X, Y), held(text))


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("image;circle(1,2,3)", "without that image"),
        ("circle(1i,2i,3i)", "without that image"),
        ("detector\ncircle(1,2,3)", "line 2: is in detector"),
        ("physical\n", "no shape"),
        ("-circle(1,2,3)", "no shape"),
        ("circle(1,2,0)", "no area"),
        ("annulus(1,2,5,3)", "no area"),
        ("circle(1,2,-3)", "negative"),
        ("circle(1,5,2,5,3,5)", "decimals with a point"),
        ("circle(1,2,nan)", "where a number belongs"),
        ("circle(1,2,3", "not a region"),
        ("epanda(1,2,3)", "not supported"),
        ("annulus(1,2,3,9,5)", "no area"),
        ("circle(1,2,3)*point(1,2)", "no area"),
        ("(X,Y) IN circle(1,2)", "takes 3"),
        ("(X,Y) IN rectangle(1,2,3,4,30)", "ambiguous"),
        ("#XMMEA_EP && ((X,Y) IN circle(1,2,3))", "cuts="),
        ("(X,Y) IN circle(1,2,3) && region(a.fits,X,Y)", "another file"),
        ("fk5;circle(4096,4096,3)", "not a place on the sky"),
        ("fk5;circle(330,0,1')", "far from this observation"),
    ],
)
def test_unusable_regions(text, cause):
    with pytest.raises(InputError, match=cause):
        parse_region(text, "r", Frames(SKY))
