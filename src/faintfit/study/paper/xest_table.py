"""The published values of Table 3 of Arzner et al. (2007, A&A 468, 501)."""

from typing import NamedTuple

DISTANCE_PC = 140.0


class Published(NamedTuple):
    """A best fit, with its projected 68% errors and the Monte-Carlo ones."""

    value: float
    plus: float
    mc_plus: float
    minus: float
    mc_minus: float


class XestStar(NamedTuple):
    name: str
    exposure_ks: float
    counts: int
    kT: Published
    nH: Published
    n_src: Published
    luminosity: float  # erg/s, unabsorbed, 0.3–10 keV


SOURCES = (
    XestStar(
        "Haro 6-13",
        14.05,
        128,
        Published(3.03, 2.02, 2.26, 0.88, 1.01),
        Published(0.48, 0.12, 0.13, 0.14, 0.15),
        Published(99.2, 11.5, 11.4, 10.7, 11.4),
        1.5e29,
    ),
    XestStar(
        "GN Tau ABC",
        14.25,
        79,
        Published(4.57, 5.43, 1.92, 2.48, 1.91),
        Published(0.71, 0.71, 0.35, 0.35, 0.24),
        Published(58.6, 9.1, 8.0, 8.4, 9.6),
        1.4e29,
    ),
    XestStar(
        "TMC 1A",
        14.25,
        39,
        Published(1.59, 5.82, 4.87, 0.70, 1.49),
        Published(44.41, 44.65, 15.44, 30.94, 24.52),
        Published(24.0, 6.5, 6.2, 5.9, 6.2),
        4.7e30,
    ),
    XestStar(
        "IRAS 04369+2539",
        14.25,
        148,
        Published(2.82, 4.30, 3.84, 0.87, 1.54),
        Published(6.51, 1.95, 1.11, 2.40, 1.75),
        Published(120.4, 12.0, 12.8, 11.6, 11.3),
        1.5e30,
    ),
    XestStar(
        "HO Tau AB",
        17.28,
        55,
        Published(0.14, 0.11, 0.32, 0.09, 0.12),
        Published(0.82, 0.36, 0.20, 0.35, 0.63),
        Published(42.8, 7.7, 7.7, 7.0, 7.3),
        4.2e30,
    ),
    XestStar(
        "IRAS 04325+2402",
        25.72,
        36,
        Published(2.70, 5.30, 2.41, 1.70, 1.09),
        Published(8.35, 11.65, 3.54, 5.27, 3.32),
        Published(21.6, 6.2, 4.7, 5.6, 7.3),
        2.1e29,
    ),
    XestStar(
        "IRAS 04108+2803B",
        26.76,
        467,
        Published(4.69, 1.41, 2.01, 0.84, 1.10),
        Published(7.73, 1.09, 1.00, 0.95, 1.03),
        Published(380.8, 21.3, 21.6, 19.8, 22.4),
        1.7e30,
    ),
    XestStar(
        "CIDA 1",
        26.76,
        47,
        Published(0.78, 0.23, 0.23, 0.57, 0.23),
        Published(0.19, 0.68, 0.18, 0.17, 0.27),
        Published(34.2, 7.1, 5.9, 6.4, 7.9),
        1.5e28,
    ),
    XestStar(
        "V410 A13",
        37.27,
        26,
        Published(0.22, 0.56, 0.44, 0.17, 0.14),
        Published(1.14, 1.27, 0.37, 0.89, 0.95),
        Published(12.7, 5.4, 3.5, 4.7, 6.7),
        5.1e29,
    ),
    XestStar(
        "DD Tau AB (a)",
        37.26,
        395,
        Published(2.96, 0.92, 1.10, 0.49, 0.56),
        Published(0.40, 0.08, 0.06, 0.06, 0.08),
        Published(325.8, 19.6, 20.2, 18.2, 19.5),
        2.9e29,
    ),
    XestStar(
        "DD Tau AB (b)",
        21.90,
        141,
        Published(2.40, 1.04, 1.81, 0.51, 0.71),
        Published(0.36, 0.16, 0.09, 0.11, 0.14),
        Published(103.3, 12.0, 11.9, 11.2, 11.7),
        1.4e29,
    ),
    XestStar(
        "V410 X6",
        37.23,
        158,
        Published(0.28, 0.41, 0.18, 0.08, 0.09),
        Published(0.74, 0.30, 0.15, 0.50, 0.27),
        Published(122.2, 12.7, 13.6, 11.7, 11.6),
        5.8e29,
    ),
    XestStar(
        "IRAS 04154+2823 (a)",
        21.89,
        24,
        Published(2.66, 2.34, 0.99, 1.66, 1.01),
        Published(5.19, 2.81, 1.00, 4.19, 3.19),
        Published(11.1, 5.2, 4.5, 4.5, 5.8),
        7.5e28,
    ),
    XestStar(
        "IRAS 04154+2823 (b)",
        37.27,
        145,
        Published(5.09, 2.91, 1.01, 2.62, 2.32),
        Published(5.28, 2.98, 2.05, 2.15, 1.06),
        Published(89.5, 12.2, 10.6, 11.5, 13.6),
        2.3e29,
    ),
)
