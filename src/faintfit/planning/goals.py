"""What an observation is to achieve, and whether one fit has achieved it."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

from faintfit.errors import InputError
from faintfit.forward.expectation import Expectation
from faintfit.inference.choice.verdict import DECISIVE
from faintfit.inference.result import Result
from faintfit.models.alternatives import contains, means_no_source, models_to_try
from faintfit.models.model import Model
from faintfit.report.values import all_quantities, label_of, unit_text
from faintfit.results.records import Significance
from faintfit.units import COLUMN

Goals = str | Sequence[str] | Mapping[str, Any]
REJECT, _DETECTION = "reject", "detection"
_FORMS = "Write, say, nH=30%, gamma=0.2, detection=5 or reject=powerlaw."


class Outcome(NamedTuple):
    value: float
    is_reached: bool


@dataclass(frozen=True)
class Precision:
    """The interval of a quantity is to have a half-length of at most `threshold` times `scale`."""

    name: str
    key: str  # of the quantity in a result
    truth: float
    threshold: float
    scale: float  # a hundredth of the true value, or 1
    unit: str

    @property
    def wording(self) -> str:
        return f"{label_of(self.name)} to ±{self.threshold:g}{self.unit_ending}"

    @property
    def unit_ending(self) -> str:
        return self.unit if self.unit in ("%", "") else f" {self.unit}"

    @property
    def measure(self) -> str:
        return f"half-length for {label_of(self.name)}" + f" ({self.unit})" * bool(self.unit)

    def judge(self, result: Result) -> Outcome:
        """A limit is no measurement, unless it is a physical 0 that ends the interval."""
        estimate = all_quantities(result)[self.key]
        ends = estimate.intervals.get(result.interval_kind or "")
        if result.upper_limits or estimate.value is None or ends is None or None in ends:
            return Outcome(math.inf, False)
        if any(end != 0 and end in (estimate.range or ()) for end in ends):
            return Outcome(math.inf, False)
        half_length = (ends[1] - ends[0]) / 2 / self.scale
        # A few counts can give a narrow interval at quite another value.
        is_near = 2 * ends[0] - ends[1] <= self.truth <= 2 * ends[1] - ends[0]
        return Outcome(half_length, is_near and half_length <= self.threshold)


@dataclass(frozen=True)
class Detection:
    """The source is to have a significance of `threshold` σ."""

    threshold: float
    measure = "significance (σ)"

    @property
    def wording(self) -> str:
        return f"a detection at {self.threshold:g}σ"

    def judge_excess(self, significance: Significance | None) -> Outcome:
        assert significance is not None
        return Outcome(significance.sigma, significance.sigma >= self.threshold)

    def judge(self, result: Result) -> Outcome:
        return self.judge_excess(result.significance)


@dataclass(frozen=True)
class Rejection:
    """The verdict of a fit that tries `model` too is to ask for the true one."""

    model: Model
    number: int  # among the models of that fit, of which the true one is 0
    threshold: float | None  # None if a test of the extra terms decides, and not the evidence

    @property
    def wording(self) -> str:
        return f"rejecting {self.model.expression}"

    @property
    def measure(self) -> str:
        return f"lead in ln Z over {self.model.expression}"

    def judge(self, result: Result) -> Outcome:
        choice = result.model_choice
        assert choice is not None
        true, other = choice.models[0], choice.models[self.number]
        lead = (true.log_evidence or 0.0) - (other.log_evidence or 0.0)
        return Outcome(lead, choice.preferred == true.model)


Goal = Precision | Detection | Rejection


def named_goals(goals: Goals) -> Iterator[tuple[str, Any]]:
    """Split goals such as "nH=30%" into their names and values."""
    if isinstance(goals, Mapping):
        for name, given in goals.items():
            listed = given if isinstance(given, list | tuple) else [given]
            yield from ((str(name), each) for each in listed)
        return
    for text in goals if isinstance(goals, list | tuple) else [goals]:
        name, _, value = (part.strip() for part in str(text).partition("="))
        if not (name and value):
            raise InputError(f"--goal: {text!r} is not NAME=VALUE. {_FORMS}")
        yield name, value


def _positive(name: str, text: str) -> float:
    try:
        value = float(text)
    except ValueError:
        value = math.nan
    if not 0 < value < math.inf:
        raise InputError(f"--goal: {text!r} for {name} is no number above 0. {_FORMS}")
    return value


def _precision(given: str, text: str, model: Model, expected: Expectation) -> Precision:
    parameters, numbers = model.parameters, dict.fromkeys(["", *(it.number for it in model.terms)])
    amounts = [kind + it for it in numbers for kind in ("flux", "unabsorbed_flux", "luminosity")]
    known = {it.lower(): it for it in (*parameters.searched, *parameters.free_norms, *amounts)}
    if (name := known.get(given.lower())) is None:
        raise InputError(
            f"--goal: {given!r} is not fitted. Name {', '.join(known.values())}, {_DETECTION} or "
            f"{REJECT}, or search a held parameter with --free."
        )
    is_relative, key = text.endswith("%"), name.replace("luminosity", "unabsorbed_flux")
    threshold = _positive(name, text.removesuffix("%"))
    if name not in parameters.searched and not is_relative:
        raise InputError(f"--goal: {name} takes a share of its value. Write, say, {name}=20%.")
    if key != name and model.redshift_is_free:
        raise InputError(
            f"--goal: {name} depends on the free redshift. Name {key} or the redshift."
        )
    truth = expected.values[key]
    if not is_relative:
        unit = parameters.all[name].unit
        shown = "10²² cm⁻²" if unit == COLUMN else unit_text(unit)
        return Precision(name, key, truth, threshold, 1.0, shown)
    if not truth:
        raise InputError(
            f"--goal: the true {name} is 0, so has no share. Give the half-length itself."
        )
    return Precision(name, key, truth, threshold, abs(truth) / 100, "%")


def _rejections(model: Model, others: Sequence[Any]) -> Iterator[Rejection]:
    if any(map(means_no_source, others)):
        raise InputError(f"--goal: to reject no source is a detection. Write {_DETECTION}=3.")
    try:
        tried = models_to_try(model, others) or []
    except InputError as error:
        raise InputError(error.with_flags.replace("--try-model", "--goal")) from None
    for number, each in enumerate(tried, 1):
        if contains(each, model):
            raise InputError(
                f"--goal: {each.expression} contains {model.expression}, so no exposure can reject "
                "it. Make the larger model the true one."
            )
        yield Rejection(each, number, None if contains(model, each) else DECISIVE)


def parse_goals(goals: Goals, model: Model, expected: Expectation) -> list[Goal]:
    """Read the goals for a fit of `model` to a source that is as `expected`."""
    found: list[Goal] = []
    named = list(named_goals(goals))
    for name, value in named:
        if name.lower() == _DETECTION:
            if expected.observation.background is None:
                raise InputError("--goal: without a background any count is a detection. Give one.")
            found.append(
                Detection(_positive(name, str(value).removesuffix("σ").removesuffix("sigma")))
            )
        elif name.lower() != REJECT:
            found.append(_precision(name, str(value).strip(), model, expected))
    found += _rejections(model, [value for name, value in named if name.lower() == REJECT])
    if not found:
        raise InputError(f"--goal: none was given. {_FORMS}")
    return found
