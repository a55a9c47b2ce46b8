"""What the summary and the figure need to know of the spectra of a joint fit."""

import re
from collections import Counter
from collections.abc import Iterable, Sequence
from itertools import groupby

from faintfit.models.model import constant_name
from faintfit.models.own_values import own_name
from faintfit.results.findings import Findings

_MOST_SHOWN_APART = 6


def has_many_spectra(result: Findings) -> bool:
    """Tell whether the spectra are too many for each to get a paragraph and panels of its own."""
    return len(result.spectra) > _MOST_SHOWN_APART


def own_names(result: Findings) -> dict[str, list[str]]:
    """Find the parameters that --vary lets differ, with the name that each spectrum has for one."""
    settings, spectra = result.settings, range(len(result.spectra))
    if not settings.get("vary"):
        return {}
    norms = [f"norm{number}" for number in ("", *range(1, len(result.terms) + 1))]
    named = {
        name: [own_name(name, index) for index in spectra]
        for name in (*settings["vary"], *settings["tie"], *norms)
    }
    return {name: own for name, own in named.items() if own[-1] in result.parameters}


def constant_names(result: Findings) -> list[str]:
    """List the factors of --constants, which begin with the second spectrum's."""
    spectra = len(result.spectra) if result.settings.get("constants") else 0
    return [constant_name(index) for index in range(1, spectra)]


def ending_of(spectrum: int) -> str:
    """Return what a posterior's medians add to a flux's name for the spectrum with this index."""
    return f"_spectrum{spectrum + 1}" if spectrum else ""


def names_of_others(result: Findings, spectrum: int) -> set[str]:
    """Find the parameters of --vary that belong to any spectrum but the one with this index."""
    return {it for own in own_names(result).values() for it in own if it != own[spectrum]}


def _runs(numbers: Iterable[int]) -> str:
    """Word numbers briefly, as in "1–4, 7"."""
    runs = groupby(enumerate(sorted(numbers)), lambda pair: pair[1] - pair[0])
    listed = ([number for _, number in run] for _, run in runs)
    return ", ".join(f"{run[0]}–{run[-1]}" if run[1:] else str(run[0]) for run in listed)


def said_once(result: Findings, texts: Sequence[str]) -> list[str]:
    """Join the texts that differ only in the one spectrum, or parameter of one, that they name."""
    files = Counter(each.name for each in result.spectra)
    # For each such word: what stands in its place, and the spectrum's number.
    words = {
        f"{each.name}:": ("Each", number)
        for number, each in enumerate(result.spectra, 1)
        if files[each.name] == 1
    }
    for name, own in own_names(result).items():
        words |= {it: (name, number) for number, it in enumerate(own, 1)}
    words |= {it: ("const", number) for number, it in enumerate(constant_names(result), 2)}
    pattern = re.compile(rf"(?<![^\s(])(?:{'|'.join(map(re.escape, words))})(?!\w)")
    alike: dict[tuple[str, ...], dict[int, str]] = {}
    for text in texts:
        named = set(pattern.findall(text) if words else ())
        stem, number = words[named.pop()] if len(named) == 1 else ("", 0)
        alike.setdefault((stem, *(pattern.split(text) if stem else [text])), {})[number] = text
    return [
        f"{before}{stem} of spectra {_runs(each)}{':' * (stem == 'Each')}{stem.join(after)}"
        if len(each) > 1
        else next(iter(each.values()))
        for (stem, before, *after), each in alike.items()
    ]
