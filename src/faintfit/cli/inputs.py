"""The options that say what to fit, and the choice between spectra, events and energy lists."""

import re
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import click

from faintfit.cli.options import Decorator, click_option, together
from faintfit.data.events.method import models_the_field
from faintfit.errors import InputError
from faintfit.options import EVENT_FILTERS, POSITION_OPTIONS
from faintfit.wording import flag_of

if TYPE_CHECKING:
    from faintfit.data.observation import Observation

SPECTRUM, EVENTS, ENERGIES = "a spectrum", "an event list", "a list of energies"
_RESPONSE_KEYS = ("rmf", "arf", "allow_mismatch")
_PSF_KEYS = ("psf", "aperture_correction", "exposure_map", "neighbours")
_EVENT_KEYS = ("region", "bkg_region", *EVENT_FILTERS, *_PSF_KEYS)
_APPLIES = {
    SPECTRUM: ("bkg", *_RESPONSE_KEYS, "response_dir"),
    EVENTS: ("bkg", *_RESPONSE_KEYS, *_EVENT_KEYS, "bkg_scale", "exposure"),
    ENERGIES: ("bkg", *_RESPONSE_KEYS, "bkg_scale", "exposure", "energy_unit"),
}
_LARGER_THAN_SPECTRA = 20 * 2**20  # bytes
_PER_FILE = (
    "bkg",
    "rmf",
    "arf",
    "region",
    "bkg_region",
    "bkg_scale",
    "exposure",
    "psf",
    "exposure_map",
)
_POOLED = ("bkg", "bkg_scale")  # a single input may have several
_KEYS = tuple(dict.fromkeys(key for keys in _APPLIES.values() for key in keys))
event_filter_options = together(click_option(key, it) for key, it in EVENT_FILTERS.items())
mismatch_option = click.option(
    "--allow-mismatch", is_flag=True, help="Use files that seem not to belong together."
)
response_dir_option = click.option(
    "--response-dir",
    multiple=True,
    metavar="DIR",
    help="Where the responses are that headers name. May be repeated.",
)


def _per_file(flag: str, metavar: str, text: str, kind: type = str) -> Decorator:
    return click.option(flag, multiple=True, type=kind, metavar=metavar, help=text)


# `load_observations` takes these.
input_options = together(
    [
        _per_file(
            "--bkg",
            "FILE|none",
            "Background, in place of the header's; for events, an event list. Several for one "
            "input are pooled. Like --rmf, --arf, the regions, --bkg-scale and --exposure, it may "
            "be given once, or once for each input.",
        ),
        _per_file("--rmf", "FILE", "Response matrix, in place of the header's."),
        _per_file("--arf", "FILE|none", "Effective area, in place of the header's."),
        _per_file(
            "--region", "FILE", "Events: DS9, CIAO or SAS source region, or 'circle(X,Y,R)'."
        ),
        _per_file("--bkg-region", "FILE|auto", "Events: background region; auto chooses one."),
        _per_file(
            "--bkg-scale",
            "RATIO",
            "Events, energies: source area times exposure, over the background's.",
            float,
        ),
        _per_file("--exposure", "SECONDS", "Events, energies: the live time.", float),
        response_dir_option,
        event_filter_options,
        *(click_option(key, POSITION_OPTIONS[key]) for key in _PSF_KEYS),
        click.option(
            "--energy-unit",
            type=click.Choice(["eV", "keV"], case_sensitive=False),
            help="Energies: their unit, if the list does not show it.",
        ),
        mismatch_option,
    ]
)


def _kind(path: str, given: dict[str, Any]) -> str:
    """Whatever is neither text nor events goes to the spectrum reader, which says what it is."""
    from faintfit.formats.fits.opening import lists_events, read_tables
    from faintfit.formats.names import FileName
    from faintfit.formats.text.tables import may_be_text

    if may_be_text(path):
        return ENERGIES
    file = FileName.given(path).path
    # Large files are event lists, which may be past the limit for reading spectra whole.
    if "region" in given and file.is_file() and file.stat().st_size > _LARGER_THAN_SPECTRA:
        return EVENTS
    tables = read_tables(file)
    if any(table.has("COUNTS") or table.has("CHANNEL", "RATE") for table in tables):
        return SPECTRUM
    if not any(map(lists_events, tables)):
        return SPECTRUM
    if str(file) != str(FileName.given(path)):
        raise InputError(
            f"{path}: filters in brackets are not read. Use --region, --time and --cut."
        )
    return EVENTS


def _load(path: str, kind: str, given: dict[str, Any]) -> "Observation":
    if kind == SPECTRUM:
        from faintfit.data.reading import read_spectrum

        return read_spectrum(path, **given)
    needed = ("rmf", "exposure") if kind == ENERGIES else ("rmf",)
    if missing := [flag_of(key) for key in needed if key not in given]:
        raise InputError(
            f"{path}: is {kind}, which does not name its "
            f"{'response or live time' if kind == ENERGIES else 'response'}. "
            f"Give {' and '.join(missing)}."
        )
    if kind == EVENTS:
        from faintfit.data.events.reading import read_events

        return read_events(path, **given)
    from faintfit.data.events.energies import read_energies

    return read_energies(path, unit=given.pop("energy_unit", None), **given)


def _check_energy_list(path: str) -> None:
    """Say what is wrong with a file that is not FITS before asking for a list's options."""
    from faintfit.formats.text.energy_list import read_energy_list
    from faintfit.formats.text.tables import decode

    if re.search(
        r"(?im)^# *region file|^[^\w\n]*(circle|annulus|ellipse|box|polygon) *\(", decode(path)[0]
    ):
        raise InputError(f"{path}: is a region file. Give the event list, and this as --region.")
    try:
        read_energy_list(path)
    except InputError as error:
        raise InputError(
            f"{error.with_flags} (It is not FITS, so it was read as a list of energies.)"
        ) from None


def _is_for_another_input(own: dict[str, Any], kind: str, kinds: list[str], times: int) -> bool:
    """Whether a --bkg suits only other inputs, where event lists are fitted with those."""
    if EVENTS not in kinds or set(kinds) == {EVENTS}:
        return False
    if own["bkg"].lower() == "none":
        return kind == EVENTS
    return times == 1 and (_kind(own["bkg"], own) == EVENTS) != (kind == EVENTS)


def _load_one_field(
    names: list[str], kinds: list[str], owns: list[dict[str, Any]]
) -> list["Observation"]:
    """Read the event lists as views of one field."""
    from faintfit.data.events.field.one_source import read_one_source

    lists = [index for index, kind in enumerate(kinds) if kind == EVENTS]
    options = {key: value for index in lists for key, value in owns[index].items()}
    options |= {key: [owns[it].get(key) for it in lists] for key in options if key in _PER_FILE}
    found = iter(read_one_source([names[index] for index in lists], options))
    loaded = (
        next(found, None) if kind == EVENTS else _load(name, kind, own)
        for name, kind, own in zip(names, kinds, owns, strict=True)
    )
    return [each for each in loaded if each is not None]


def load_observations(paths: Sequence[Any], options: dict[str, Any]) -> list["Observation"]:
    """Read each input. The keys that `input_options` added are taken out of `options`."""
    popped = {key: options.pop(key, None) for key in _KEYS}
    given = {
        key: value
        for key, value in popped.items()
        if value is not False and value not in (None, ())
    }
    names = [str(path) for path in paths]
    if not names:
        raise InputError(
            "no input was given. Name a spectrum, an event list or a list of energies."
        )
    for key in _POOLED:
        if len(names) == 1 and len(given.get(key, ())) > 1:
            given[key] = (list(given[key]),)
    for key in _PER_FILE:
        if key in given and len(given[key]) not in (1, len(names)):
            raise InputError(
                f"{flag_of(key)}: was given {len(given[key])} times for {len(names)} "
                f"input{'s' * (len(names) > 1)}. Give it once, or once for each input."
                + " Several backgrounds are pooled only for a single input."
                * (key == "bkg")
            )
    kinds = [_kind(name, given) for name in names]
    for name, kind in zip(names, kinds, strict=True):
        if kind == ENERGIES and not ("rmf" in given and "exposure" in given):
            _check_energy_list(name)
    for key in given:
        if not any(key in _APPLIES[kind] for kind in kinds):
            raise InputError(
                f"{names[0]}: is {kinds[0]}, to which {flag_of(key)} does not apply. "
                "Leave it out, or check the file."
            )
    owns = []
    for index, kind in enumerate(kinds):
        own = {
            key: value[index % len(value)] if key in _PER_FILE else value
            for key, value in given.items()
            if key in _APPLIES[kind]
        }
        if "bkg" in own and _is_for_another_input(own, kind, kinds, len(given["bkg"])):
            del own["bkg"]
        owns.append(own)
    if kinds.count(EVENTS) > 1 and models_the_field(given):
        if len(given.get("exposure_map", names)) < len(names):
            raise InputError("--exposure-map: was given once for several lists. Give one for each.")
        return _load_one_field(names, kinds, owns)
    return list(map(_load, names, kinds, owns))
