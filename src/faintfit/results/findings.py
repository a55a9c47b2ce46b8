"""What a fit or a comparison found, and its JSON form. Nothing here knows how it is shown."""

import json
from collections.abc import Mapping
from dataclasses import dataclass, field, fields, replace
from pathlib import Path
from typing import Any, Self

from faintfit.errors import InputError
from faintfit.files import PathLike, write_json
from faintfit.flags import Flag, code_of, goodness_rejects
from faintfit.results.frozen import as_declared, declared_types, thaw
from faintfit.results.records import (
    AssumedSpectrum,
    BinnedLightCurve,
    Brightness,
    Change,
    CheckChances,
    ConfidenceRegion,
    Estimate,
    FittedSpectrum,
    FittedTerm,
    Goodness,
    Inputs,
    Json,
    ModelChoice,
    ModelSpectrum,
    MonteCarloErrors,
    Picture,
    PosteriorSummary,
    Profile,
    Significance,
    SourceImage,
    Stack,
    Statistic,
    TimeBlock,
    Transient,
    UpperLimits,
    Variability,
)
from faintfit.wording import for_python, with_flags

SCHEMA_VERSION = 1
# Every release has written these, so a file without one is damaged.
_ALWAYS_STORED = ("warnings", "inputs", "settings", "spectra", "significance", "upper_limits")


@dataclass(frozen=True, repr=False)
class Findings:
    """The attributes are the keys of the JSON, which result.schema.json describes."""

    counts: int
    background_counts: float
    detected: bool
    interval_kind: str | None
    parameters: Mapping[str, Estimate]
    flux: Estimate
    unabsorbed_flux: Estimate
    luminosity: Estimate | None
    statistic: Statistic | None = None
    significance: Significance | None = None
    upper_limits: UpperLimits | None = None
    goodness: Goodness | None = None
    monte_carlo: MonteCarloErrors | None = None
    posterior: PosteriorSummary | None = None
    maxima: tuple[Mapping[str, float], ...] = ()
    warnings: tuple[str, ...] = ()
    inputs: Inputs = field(default_factory=lambda: Inputs(observations=()))
    settings: Json = field(default_factory=dict)
    versions: Mapping[str, str] = field(default_factory=dict)
    regions: tuple[ConfidenceRegion, ...] = ()
    spectra: tuple[FittedSpectrum, ...] = ()
    flags: tuple[str, ...] = ()
    warning_codes: tuple[str, ...] = ()  # one for each of `warnings`
    checks: CheckChances | None = None
    terms: tuple[FittedTerm, ...] = ()
    spectrum_fluxes: tuple[Brightness, ...] = ()
    ordinary_fit: Mapping[str, float] | None = None
    profiles: tuple[Profile, ...] = ()
    model_choice: ModelChoice | None = None
    derived: Mapping[str, Estimate] = field(default_factory=dict)
    exposure: float | None = None
    photometry: Mapping[str, Estimate] = field(default_factory=dict)
    assumed_spectrum: AssumedSpectrum | None = None
    flux_basis: str | None = None  # of the fluxes to quote: "fitted", "assumed" or "limit"
    undetected_posterior: PosteriorSummary | None = None  # for `population`; not to be quoted
    changes: Mapping[str, Change] = field(default_factory=dict)
    stack: Stack | None = None
    quiet_flags: tuple[str, ...] = ()  # those of `flags` that ask nothing of the user
    variability: Variability | None = None
    transient: Transient | None = None
    blocks: tuple[TimeBlock, ...] = ()
    light_curves: tuple[BinnedLightCurve, ...] = ()
    image: SourceImage | None = None
    pictures: tuple[Picture, ...] = ()
    model_spectra: tuple[ModelSpectrum, ...] = ()  # one for all `spectra`, or one for each

    def __post_init__(self) -> None:
        if len(self.warning_codes) != len(self.warnings):
            object.__setattr__(self, "warning_codes", [code_of(each) for each in self.warnings])
        for name, kind in declared_types(Findings).items():
            object.__setattr__(self, name, as_declared(getattr(self, name), kind))
        object.__setattr__(self, "warnings", tuple(map(for_python, self.warnings)))

    def to_dict(self) -> dict[str, Any]:
        """Return the result as plain JSON values. Its warnings name the command's flags."""
        return thaw(stored_form(self))

    @classmethod
    def from_dict(cls, data: Json) -> Self:
        """Make a result from the values that `to_dict` gave."""
        return cls._parse(data, "the data")

    @classmethod
    def _parse(cls, data: Any, source: str) -> Self:
        version = data.get("schema_version") if isinstance(data, Mapping) else None
        if isinstance(version, int) and version > SCHEMA_VERSION:
            raise InputError(
                f"{source}: result format {version} is newer than this faintfit knows. Upgrade it."
            )
        try:
            if version != SCHEMA_VERSION:
                raise KeyError("schema_version")
            # Releases add keys: those that are missing take their defaults, and unknown ones go.
            known = [each.name for each in fields(cls) if each.name in data]
            result = cls(**{name: data[name] for name in (*known, *_ALWAYS_STORED)})
            return result if "flags" in data else replace(result, flags=_evident_flags(result))
        except (KeyError, TypeError, AttributeError) as error:
            raise InputError(
                f"{source}: not a faintfit result ({error} is missing or malformed). "
                "Give a file written by `faintfit fit --json` or Result.save."
            ) from None

    def save(self, path: PathLike) -> None:
        """Write the result as JSON. A file that holds anything but JSON is not replaced."""
        write_json(path, json_text(self.to_dict()))

    @classmethod
    def load(cls, path: PathLike) -> Self:
        """Read a result written by `save` or by `faintfit fit --json`."""
        try:
            data = json.loads(Path(path).read_bytes())
        except (OSError, ValueError) as error:
            cause = getattr(error, "strerror", None) or "it is not JSON"
            raise InputError(f"{path}: cannot be read ({cause}). Give a saved result.") from None
        return cls._parse(data, str(path))


@dataclass(frozen=True, repr=False)
class ComparedFindings:
    """These hold the unbinned `result`, and a row for each other fit (docs/results.md)."""

    result: Findings
    statistics: Mapping[str, Json]
    stability: tuple[Json, ...]

    def to_dict(self) -> dict[str, Any]:
        """Return the comparison as plain JSON values."""
        return {
            "schema_version": SCHEMA_VERSION,
            "statistics": thaw(self.statistics),
            "stability": thaw(self.stability),
            "result": self.result.to_dict(),
        }


def stored_form(result: Findings) -> dict[str, Any]:
    """Return the keys of a result's JSON with their values still frozen, which copies nothing."""
    body = {each.name: getattr(result, each.name) for each in fields(result)}
    warnings = tuple(map(with_flags, result.warnings))
    return {"schema_version": SCHEMA_VERSION, **body, "warnings": warnings}


def _evident_flags(result: Findings) -> tuple[str, ...]:
    """Infer flags from the numbers of a result that was saved before there were any."""
    shown = {
        Flag.UNCHECKED: True,
        Flag.UNDETECTED: not result.detected,
        Flag.MARGINAL: result.detected and result.upper_limits is not None,
        Flag.POOR_FIT: result.goodness is not None and goodness_rejects(result.goodness),
        Flag.NO_BACKGROUND: result.significance is None,
        Flag.AT_BOUND: any(each.at_bound for each in result.parameters.values()),
        Flag.SEVERAL_MAXIMA: len(result.maxima) > 1,
    }
    return tuple(flag.value for flag, holds in shown.items() if holds)


def json_text(data: Json) -> str:
    """Write strict JSON with a line for each top-level key, so that curves stay out of the way."""
    encode = json.JSONEncoder(allow_nan=False, default=vars).encode  # `vars` serves an Estimate
    lines = (f" {encode(key)}: {encode(value)}" for key, value in data.items())
    return "{\n" + ",\n".join(lines) + "\n}\n"
