"""The symbols that head the columns of a table in LaTeX."""

import re

_BAND = re.compile(r"(.+?)_(rest_)?(\d[\dp]*(?:_\d[\dp]*)+)")
_NUMBERED = re.compile(r"(\D+?)(\d*)(?:_(\d+))?")  # a term's number, and then a spectrum's
_WORDS = {
    "name": "Name",
    "ra": "R.A.",
    "dec": "Dec.",
    "status": "Status",
    "flags": "Flags",
    "instruments": "Instruments",
    "counts": "Counts",
    "background_counts": "Background",
    "net_counts": "Net counts",
    "net_rate": "Net rate",
    "exposure": "Exposure",
    "significance": "Significance",
    "interval_kind": "Intervals",
    "flux_basis": "Basis",
    "n_spectra": "Spectra",
    "dof": "d.o.f.",
}
# Each symbol with its subscript.
_SYMBOLS = {
    "kT": ("kT", ""),
    "Tin": ("kT", "in"),
    "nH": ("N", "H"),
    "nh_galactic": ("N", "H,Gal"),
    "gamma": (r"\Gamma", ""),
    "Ecut": ("E", "cut"),
    "Efold": ("E", "fold"),
    "Ebreak": ("E", "break"),
    "abund": ("Z", ""),
    "redshift": ("z", ""),
    "fraction": ("f", "cov"),
    "energy": ("E", "line"),
    "sigma": (r"\sigma", "line"),
    "const": ("c", ""),
    "norm": ("K", ""),
    "n_src": ("n", "src"),
    "flux": ("F", ""),
    "unabsorbed_flux": ("F", "unabs"),
    "luminosity": ("L", ""),
    "emission_measure": (r"\mathrm{EM}", ""),
    "radius": ("R", ""),
    "distance": ("d", ""),
    "hardness": (r"\mathrm{HR}", ""),
    "median_energy": ("E", "med"),
    "cstat": ("C", ""),
    "wstat": ("W", ""),
    "p_value": ("p", ""),
    "check_p_value": ("p", "check"),
}


def _math(name: str) -> str | None:
    band = ""
    if found := _BAND.fullmatch(name):
        edges = found[3].replace("p", ".").replace("_", r"\mbox{--}")
        name, band = found[1], "rest," * bool(found[2]) + edges + r"\,keV"
    numbered = _NUMBERED.fullmatch(name)
    if numbered is None or numbered[1] not in _SYMBOLS:
        return None
    symbol, subscript = _SYMBOLS[numbered[1]]
    lowered = ",".join(filter(None, (subscript, numbered[2], band)))
    raised = f"^{{({numbered[3]})}}" if numbered[3] else ""
    return symbol + rf"_{{\mathrm{{{lowered}}}}}" * bool(lowered) + raised


def symbol_of(name: str) -> str | None:
    """The heading of one of our columns, or None if it has no symbol."""
    name = name.removeprefix("quoted_")
    if name in _WORDS:
        return _WORDS[name]
    if change := re.fullmatch(r"change_(.+)_(p_value|two_delta_L)", name):
        test, tested = "p" if change[2] == "p_value" else r"2\Delta L", _math(change[1])
        return tested and f"${test}({tested})$"
    for ending, word in (
        ("_lo", "lower"),
        ("_hi", "upper"),
        ("_limit", "limit"),
        ("_median", "median"),
    ):
        if name.endswith(ending) and (whole := symbol_of(name.removesuffix(ending))):
            return f"{whole}, {word}"
    return (found := _math(name)) and f"${found}$"
