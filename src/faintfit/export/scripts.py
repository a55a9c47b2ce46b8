"""A script for Sherpa or XSPEC that starts at a result's best fit, and fits again."""

import json
from collections.abc import Iterator, Sequence
from itertools import count
from pathlib import Path

import numpy as np

from faintfit.errors import InputError
from faintfit.export.script_data import script_data
from faintfit.export.signature import check_signed
from faintfit.export.xspec_model import XspecModel, XspecParameter
from faintfit.files import PathLike
from faintfit.formats.ogip.replacing import SIGNATURE
from faintfit.formats.ogip.writing import write_together
from faintfit.report.assumptions import redshifted
from faintfit.results.findings import Findings
from faintfit.stats.counting import chi2_quantile

SCRIPT_ENDINGS = (".py", ".xcm")


def _comments(result: Findings, model: XspecModel) -> Iterator[str]:
    yield f"{SIGNATURE}. Run it in the directory where it lies."
    yield "The spectra beside it hold the channels that were fitted. Their backgrounds are"
    yield "faintfit's smooth ones, scaled up so that the W statistic equals Cash's."
    if result.statistic and result.statistic.cstat is not None:
        yield f"faintfit found cstat = {result.statistic.cstat:.3f}."
    settings = result.settings
    if settings.get("background") == "fitted":
        yield "The background is held as it was fitted, so the intervals here are narrower."
    if (settings["stat"], settings["method"]) != ("L", "profile"):
        yield "faintfit used another statistic or method, so this fit will move."
    for name, table in model.library.items():
        if table != model.abundance_table:
            yield f"faintfit gave {name} the abundances of {table}, so this fit may move a little."
    if any(it.name == "ztbabs" for it in model.components) and "tbabs" in redshifted(settings):
        yield "ztbabs is 0.7% deeper than faintfit's redshifted tbabs, so nH comes out lower."


def _decimal(number: float) -> str:
    """Write a number with a point and no exponent: in XSPEC's links, 4 means parameter 4."""
    return np.format_float_positional(number, precision=10, fractional=False, trim="0")


def _link(parameter: XspecParameter, leader: str) -> str:
    factor, offset = parameter.factor, parameter.offset
    product = leader if abs(factor) == 1 else f"{_decimal(abs(factor))}*{leader}"
    if factor < 0:
        return f"{_decimal(offset)} - {product}"
    return f"{product} {'+-'[offset < 0]} {_decimal(abs(offset))}" if offset else product


def _sherpa_line(parameter: XspecParameter) -> str:
    name, value, leader = f"{parameter.owner}.{parameter.name}", parameter.value, parameter.leader
    if leader is not None:
        return f"{name} = {_link(parameter, f'{leader.owner}.{leader.name}')}"
    low, high = parameter.bounds or (value, value)
    return f"start({name}, {value:.7g}" + (f", {low:.7g}, {high:.7g})" if low < high else ")")


def _sherpa(result: Findings, model: XspecModel, files: Sequence[str]) -> Iterator[str]:
    table = model.abundance_table
    yield from (
        "from sherpa.astro import ui",
        "",
        'if "xstbabs" in ui.list_models():',
        f'    ui.set_xsabund("{table}")',
        '    ui.set_xsxsect("vern")',
        f'    ui.set_xsxset("APECROOT", "{result.settings["atomdb_version"] or "3.0.9"}")',
        "else:  # this Sherpa was built without XSPEC's models",
        "    from faintfit import add_sherpa_models",
        "",
        f"    add_sherpa_models({', '.join(map(json.dumps, [table, *model.library]))})",
        "",
        "",
        "def start(parameter, value, low=None, high=None):",
        "    frozen = low is None",
        "    low, high = (parameter.hard_min, parameter.hard_max) if frozen else (low, high)",
        "    low, high = max(low, parameter.hard_min), min(high, parameter.hard_max)",
        "    parameter.set(min(max(value, low), high), min=low, max=high, frozen=frozen)",
        "",
        "",
    )
    for each in model.components:
        yield f'{each.label} = ui.create_model_component("xs{each.name}", "{each.label}")'
        yield from map(_sherpa_line, each.parameters)
    yield ""
    for number, file in enumerate(files, 1):
        yield f"ui.load_pha({number}, {file!r})"
        yield f"ui.ignore_bad({number})"
        yield f"ui.set_source({number}, {model.expression('label', number - 1)})"
    sigma = chi2_quantile(result.settings["level"], 1) ** 0.5
    yield from (
        'ui.set_stat("wstat")',
        "ui.fit()",
        f'ui.set_conf_opt("sigma", {sigma:.4f})',
        "ui.conf()",
    )


def _newpar(number: int, parameter: XspecParameter) -> str:
    """Write XSPEC's command that sets a parameter. A negative step freezes it."""
    value = parameter.value
    if parameter.is_setting:
        return f"newpar {number} {value:.7g}"
    low, high = parameter.bounds or (min(value, 0.0), max(value, 1.0))
    step = 0.01 * (abs(value) or 1.0) if parameter.bounds else -1
    return f"newpar {number} {value:.7g} {step:.3g} {low:.7g} {low:.7g} {high:.7g} {high:.7g}"


def _xspec(result: Findings, model: XspecModel, files: Sequence[str]) -> Iterator[str]:
    yield from ("statistic cstat", f"abund {model.abundance_table}", "xsect vern")
    if version := result.settings["atomdb_version"]:
        yield "# If XSPEC lacks this AtomDB, it says so and takes its own, and the fit may move."
        yield f"xset APECROOT {version}"
    differ = model.groups[0] != model.groups[-1]
    for number, file in enumerate(files, 1):
        yield f"data {number if differ else 1}:{number} {file}"
    yield "ignore bad"
    yield f"model {model.expression('name')} & /*"
    first, *later = ([it for each in group for it in each.parameters] for group in model.groups)
    numbers = dict(zip(first, count(1)))
    # Each further data group has a copy of every parameter, which starts linked to the first's.
    for group, listed in enumerate(later, 1):
        for number, original, own in zip(count(group * len(first) + 1), first, listed):
            if own is not original and (own.leader, own.factor, own.offset) != (original, 1, 0):
                numbers[own] = number
                yield f"untie {number}"
    yield from (_newpar(number, it) for it, number in numbers.items() if it.leader is None)
    for parameter, number in numbers.items():
        if parameter.leader is not None:
            yield f"newpar {number} = {_link(parameter, f'p{numbers[parameter.leader]}')}"
    free = " ".join(str(number) for it, number in numbers.items() if it.bounds)
    yield from (
        "query yes",
        "fit",
        f"error {chi2_quantile(result.settings['level'], 1):.4f} {free}",
    )


def check_script_path(path: PathLike) -> None:
    if Path(path).suffix.lower() not in SCRIPT_ENDINGS:
        raise InputError(
            f"{path}: is no script's name. End it in .py for Sherpa, or .xcm for XSPEC."
        )
    check_signed(path)


def check_scriptable(has_light_curve: bool, path: PathLike) -> None:
    if has_light_curve:
        raise InputError(
            f"{path}: cannot be written, as a script fits spectra and has no flare or fading. "
            "Fit with --blocks for that."
        )


def write_script(result: Findings, path: PathLike) -> None:
    """Write the script, and beside it a spectrum and a background for each one fitted."""
    check_script_path(path)
    check_scriptable(any(each.peak_flux for each in result.terms), path)
    path = Path(path)
    if not result.detected:
        raise InputError(f"{path}: was not written, as no source was detected, and none fitted.")
    model = XspecModel(result)
    files, contents = script_data(result, path)
    commands = (_sherpa if path.suffix.lower() == ".py" else _xspec)(result, model, files)
    lines = [*(f"# {each}" for each in _comments(result, model)), *commands]
    write_together({path: ("\n".join(lines) + "\n").encode(), **contents})
