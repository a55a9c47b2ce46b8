"""The result of a fit, and its JSON form."""

import json
from collections.abc import Mapping
from dataclasses import dataclass, field, fields, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from faintfit.errors import InputError
from faintfit.files import PathLike, write_json
from faintfit.flags import Flag, code_of, goodness_rejects
from faintfit.results.frozen import freeze, thaw

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

SCHEMA_VERSION = 1
Json = Mapping[str, Any]
# Every release has written these, so a file without one is damaged.
_ALWAYS_STORED = ("warnings", "inputs", "settings", "spectra", "significance", "upper_limits")


def _freeze_fields(instance: Any) -> None:
    for each in fields(instance):
        object.__setattr__(instance, each.name, freeze(getattr(instance, each.name)))


@dataclass(frozen=True)
class Estimate:
    """One quantity. Its `value` is None if the source was not detected.

    `intervals` gives the outer ends of each kind of interval, and `pieces` the stretches of those
    that come in several. An end that equals an end of `range` is no limit: the data allow all
    that was searched on that side. `at_bound` is "lower" or "upper" if the value is on one.
    """

    value: float | None
    unit: str
    intervals: Mapping[str, tuple[float, float]] = field(default_factory=dict)
    pieces: Mapping[str, tuple[tuple[float, float], ...]] = field(default_factory=dict)
    range: tuple[float, float] | None = None
    fixed: bool = False
    at_bound: str | None = None

    def __post_init__(self) -> None:
        _freeze_fields(self)


def _known_fields(kind: type, data: Json) -> dict[str, Any]:
    """Releases add keys: an earlier one's take their defaults, and a later one's are skipped."""
    return {each.name: data[each.name] for each in fields(kind) if each.name in data}


def _estimate(data: Json) -> Estimate:
    return Estimate(**_known_fields(Estimate, data))


def _as_json(value: Any) -> Any:
    if isinstance(value, Estimate):
        return {each.name: thaw(getattr(value, each.name)) for each in fields(value)}
    if isinstance(value, Mapping):
        return {key: _as_json(item) for key, item in value.items()}
    return thaw(value)


@dataclass(frozen=True, repr=False)
class Result:
    """What `fit` found. The attributes are the keys of the JSON, described in docs/results.md."""

    counts: int
    background_counts: float
    detected: bool
    interval_kind: str | None
    parameters: Mapping[str, Estimate]
    flux: Estimate
    unabsorbed_flux: Estimate
    luminosity: Estimate | None
    statistic: Json | None = None
    significance: Json | None = None
    upper_limits: Json | None = None
    goodness: Json | None = None
    monte_carlo: Json | None = None
    posterior: Json | None = None
    maxima: tuple[Json, ...] = ()
    warnings: tuple[str, ...] = ()
    inputs: Json = field(default_factory=dict)
    settings: Json = field(default_factory=dict)
    versions: Json = field(default_factory=dict)
    regions: tuple[Json, ...] = ()
    spectra: tuple[Json, ...] = ()
    flags: tuple[str, ...] = ()
    warning_codes: tuple[str, ...] = ()  # one for each of `warnings`
    checks: Json | None = None

    def __post_init__(self) -> None:
        if len(self.warning_codes) != len(self.warnings):
            object.__setattr__(self, "warning_codes", [code_of(each) for each in self.warnings])
        _freeze_fields(self)

    def to_dict(self) -> dict[str, Any]:
        """The result as plain JSON values."""
        body = {each.name: _as_json(getattr(self, each.name)) for each in fields(self)}
        return {"schema_version": SCHEMA_VERSION, **body}

    @classmethod
    def from_dict(cls, data: Json) -> "Result":
        """The inverse of `to_dict`."""
        return cls._parse(data, "the data")

    @classmethod
    def _parse(cls, data: Any, source: str) -> "Result":
        version = data.get("schema_version") if isinstance(data, Mapping) else None
        if isinstance(version, int) and version > SCHEMA_VERSION:
            raise InputError(
                f"{source}: result format {version} is newer than this faintfit knows. Upgrade it."
            )
        try:
            if version != SCHEMA_VERSION:
                raise KeyError("schema_version")
            body = _known_fields(cls, data)
            body["parameters"] = {key: _estimate(it) for key, it in data["parameters"].items()}
            for name in ("flux", "unabsorbed_flux", "luminosity"):
                body[name] = data[name] and _estimate(data[name])
            for name in _ALWAYS_STORED:
                body[name] = data[name]
            result = cls(**body)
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
    def load(cls, path: PathLike) -> "Result":
        """Read a result written by `save` or by `faintfit fit --json`."""
        try:
            data = json.loads(Path(path).read_bytes())
        except (OSError, ValueError) as error:
            cause = getattr(error, "strerror", None) or "it is not JSON"
            raise InputError(f"{path}: cannot be read ({cause}). Give a saved result.") from None
        return cls._parse(data, str(path))

    def plot(
        self,
        path: PathLike | None = None,
        *,
        panel: str | None = None,
        ax: "Axes | None" = None,
        spectrum: int | None = None,
    ) -> "Figure":
        """Draw the fit, and write it to `path` if given (PNG, PDF or SVG, by its ending).

        Args:
            panel: draw only "spectrum", "residuals", "cumulative" or "regions".
            ax: your own Matplotlib axes for that panel; by default it is the spectrum.
            spectrum: draw only this spectrum of a joint fit, counted from 0.
        """
        from faintfit.report.fit_figure import plot_fit, plot_panel

        if panel is None and ax is None:
            return plot_fit(self, path, spectrum=spectrum)
        return plot_panel(self, panel or "spectrum", ax, spectrum, path)

    def _repr_html_(self) -> str:
        from faintfit.report.notebook import result_html

        return result_html(self)

    def __repr__(self) -> str:
        from faintfit.report.summary import summary

        return summary(self)


def _evident_flags(result: Result) -> tuple[str, ...]:
    """For a result saved before there were flags: those that its numbers show."""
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
    """Strict JSON with a line for each top-level key, so that long curves stay out of the way."""
    lines = (f" {json.dumps(key)}: {json.dumps(it, allow_nan=False)}" for key, it in data.items())
    return "{\n" + ",\n".join(lines) + "\n}\n"
