"""The options of a fit, checked once, and what follows from them."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass
from itertools import pairwise
from numbers import Integral, Real
from typing import TYPE_CHECKING, Any, Literal, cast

from faintfit.errors import InputError
from faintfit.options import FIT_OPTIONS, FitOptions
from faintfit.stats.binning import Binning
from faintfit.stats.statistics import BINNED, SUBTRACTED
from faintfit.units import COLUMN, check_between, in_unit, parsecs

if TYPE_CHECKING:
    from faintfit.models.parameter_set import ParameterSet
    from faintfit.models.priors.notation import BoundedPrior, Prior
    from faintfit.models.priors.population_prior import LogRatio, PopulationPrior

_UNITS = {"band": "keV", "flux_band": "keV", "distance": "pc", "nh_prior": COLUMN, "level": ""}
_AUTO_SIMULATIONS, _CALIBRATED_SIMULATIONS, _GOODNESS_SIMULATIONS = 400, 1000, 2000
_MOST_SIMULATIONS = 100_000_000


def _one_of(value: object, choices: tuple[str, ...], what: str) -> None:
    if value not in choices:
        raise InputError(f"{what}: {value!r} is unknown. Choose one of {', '.join(choices)}.")


def _pair(value: Any, what: str, remedy: str) -> tuple[float, float]:
    try:
        first, second = map(float, value)
    except (TypeError, ValueError):
        first = second = math.nan
    if not (math.isfinite(first) and math.isfinite(second)):
        raise InputError(f"{what}: {value!r} cannot be used. Give {remedy}.")
    return first, second


def _bands(given: Any, size: int, what: str) -> tuple[tuple[float, ...], ...]:
    """Check bands of `size` rising energies each. One band may stand for a list of one."""
    remedy = f"{('two', 'three')[size - 2]} rising energies in keV"
    try:
        listed = in_unit(list(() if given is None else given), "keV", what)
        bands = [listed] if listed and isinstance(listed[0], Real) else listed
        found = tuple(dict.fromkeys(tuple(map(float, band)) for band in bands))
    except (TypeError, ValueError):
        raise InputError(f"{what}: {given!r} cannot be used. Give {remedy}.") from None
    for band in found:
        if len(band) != size or not all(0 <= a < b < math.inf for a, b in pairwise(band)):
            raise InputError(f"{what}: {band} cannot be used. Give {remedy}.")
    return found


@dataclass(frozen=True)
class Settings(FitOptions):
    """These are the options of a fit, in our units. Any that cannot be used is refused."""

    contours: bool = True  # whether the result's `regions` and `model_spectra` are wanted
    most_blocks: int | None = None  # that `blocks` may find

    def __post_init__(self) -> None:
        object.__setattr__(self, "distance", parsecs(self.distance))
        for name, option in FIT_OPTIONS.items():
            value, size = getattr(self, name), len(option.takes.split())
            if option.repeats and option.takes.startswith("LO "):
                object.__setattr__(self, name, _bands(value, size, option.flag_of(name)))
            elif option.choices:
                unlisted = (SUBTRACTED,) if name == "stat" else ()  # for `compare`
                if value or getattr(FitOptions, name) is not None:
                    _one_of(value, option.choices + unlisted, name)
        check_between(
            self.assume_below, 0, 1e9, "assume_below", "a signal-to-noise ratio, 0 or more"
        )
        for name, unit in _UNITS.items():
            object.__setattr__(self, name, in_unit(getattr(self, name), unit, name))
        check_between(self.level, 0.1, 0.999999, "level", "0.1 to 0.999999, as in 0.9 for 90%")
        check_between(self.seed, 0, 2.0**64, "seed", "a whole number from 0 to 2⁶⁴", Integral)
        if self.kappa not in (None, "auto"):
            check_between(self.kappa, 0, 100, "kappa", "a number from 0 to 100, or 'auto'")
        if self.simulations is not None:
            least = 2000 if self.errors == "mc" else 20
            remedy = f"a whole number from {least:,} to {_MOST_SIMULATIONS:,}"
            check_between(
                self.simulations, least, _MOST_SIMULATIONS, "simulations", remedy, Integral
            )
        if self.distance is not None:
            check_between(self.distance, 1e-9, 1e13, "distance", "parsecs, from 1e-9 to 1e13")
        for name, value in (self.assume or {}).items():
            check_between(value, -math.inf, math.inf, f"assume {name}", "a number")
        if not isinstance(self.binning, Binning | None):
            raise InputError(f"binning: {self.binning!r} is no Binning. Give Binning('sturges').")
        if self.threads is not None:
            check_between(
                self.threads, 1, 4096, "threads", "a whole number from 1 to 4096", Integral
            )
        if self.band is not None:
            object.__setattr__(self, "band", _pair(self.band, "band", "two energies in keV"))
        if self.nh_prior is not None:
            remedy = "a mean from 0 and a width from 1e-5, both up to 1e4, in 10²² cm⁻²"
            mean, width = _pair(self.nh_prior, "nH prior", remedy)
            check_between(mean, 0, 1e4, "nH prior", remedy)
            check_between(width, 1e-5, 1e4, "nH prior", remedy)
            object.__setattr__(self, "nh_prior", (mean, width))
        if self.priors is not None:
            from faintfit.models.priors.notation import parse_priors

            object.__setattr__(self, "priors", parse_priors(self.priors) or None)
        remedy = "a share from 0 to 1, as in 0.1 for 10%"
        check_between(self.bkg_systematic, 0, 1, "bkg_systematic", remedy)
        self._check_times()
        self._settle_defaults()
        self._check_background()
        self._check_combination()
        self._read_population_prior()

    def _check_times(self) -> None:
        split = in_unit(() if self.split is None else self.split, "s", "split")
        split = list(split) if hasattr(split, "__len__") and not isinstance(split, str) else [split]
        for time in split:
            check_between(time, 0, 1e15, "--split", "a time in seconds")
        object.__setattr__(self, "split", tuple(map(float, split)))
        object.__setattr__(self, "blocks", bool(self.blocks))
        object.__setattr__(self, "time_bin", in_unit(self.time_bin, "s", "time_bin"))
        if self.time_bin is not None:
            check_between(self.time_bin, 1e-3, 1e15, "--time-bin", "seconds, from 0.001")
        if self.blocks and self.split:
            raise InputError("--blocks: finds the times that --split gives. Leave one of them out.")
        for what in self.paper_options if self.cutting_option else ():
            raise InputError(
                f"{what}: cannot fit the blocks of {self.cutting_option}. Leave it out."
            )

    @property
    def cutting_option(self) -> str:
        """Name the option that cuts an event list into blocks; empty if there is none."""
        return "--blocks" if self.blocks else "--split" if self.split else ""

    def _settle_defaults(self) -> None:
        """Replace each auto that the other options already decide."""
        if self.errors == "auto" and self.paper_options:
            object.__setattr__(self, "errors", "wilks")
        if self.background in (None, "auto"):
            smooths = self.paper_options or self.kappa not in (None, "auto")
            kind = "fitted" if self.bkg_systematic else "fixed" if smooths else "auto"
            object.__setattr__(self, "background", kind)

    def _read_population_prior(self) -> None:
        if self.population_prior is None:
            if self.population_class is not None:
                raise InputError("--population-class: needs --population-prior. Give that too.")
            return
        from faintfit.models.priors.population_prior import PopulationPrior, read_population_prior

        if self.errors != "posterior":
            raise InputError(
                "--population-prior: only the posterior uses it. Add --errors posterior."
            )
        prior = self.population_prior
        if not isinstance(prior, PopulationPrior):
            prior = read_population_prior(prior, self.population_class)
            object.__setattr__(self, "population_prior", prior)
        own = {str(name).lower() for name in self.used_priors}
        for axis in (each for each in prior.axes if each.name.lower() in own):
            raise InputError(
                f"{axis.name} prior: is given twice, also by {prior.path}. Leave one out."
            )

    def _check_background(self) -> None:
        if self.bkg_systematic and self.background == "fixed":
            raise InputError(
                "--bkg-systematic: a fixed background has no scale to fit. Leave out "
                "--background fixed."
            )
        for what in self.paper_options if self.background == "fitted" else ():
            raise InputError(
                f"{what}: works only with a fixed background. Leave it out, or leave out "
                "--background fitted and --bkg-systematic."
            )

    def _check_combination(self) -> None:
        if self.nh_prior is not None and self.errors != "posterior":
            raise InputError("nH prior: only the posterior uses it. Add --errors posterior.")
        if self.nh_prior is not None and "nh" in (str(it).lower() for it in self.priors or {}):
            raise InputError("nH prior: is given twice. Give --prior or --nh-prior.")
        if self.stat != "L" and (self.errors != "wilks" or self.goodness):
            wanted = "--goodness" if self.errors == "wilks" else f"--errors {self.errors}"
            raise InputError(f"stat {self.stat}: {wanted} needs the likelihood. Use --stat L.")
        if self.binning is not None and self.stat not in BINNED:
            raise InputError(
                f"stat {self.stat}: it uses no bins. Leave out the binning, or choose one of "
                f"{', '.join(BINNED)}."
            )
        needed = self._least_calibration
        if self.errors == "calibrated" and self.calibration_size < needed:
            raise InputError(
                f"simulations: {self.calibration_size} cannot find a threshold for level "
                f"{self.level:g}. Ask for {needed} or more."
            )

    @property
    def paper_options(self) -> list[str]:
        """List the options in use that need the plane and a fixed background, as in the paper."""
        asked = {
            f"--stat {self.stat}": self.stat != "L",
            "--method paper": self.method == "paper",
            "--errors mc": self.errors == "mc",
        }
        return [what for what, is_asked in asked.items() if is_asked]

    @property
    def _least_calibration(self) -> int:
        return math.ceil(10 / (1 - self.level) - 1e-6)

    @property
    def calibration_size(self) -> int:
        """Each threshold takes so many simulations: enough that 40 fall beyond it."""
        usual = _AUTO_SIMULATIONS if self.errors == "auto" else _CALIBRATED_SIMULATIONS
        size = min(max(usual, round(40 / (1 - self.level))), 20_000)
        # With auto, a small number may be meant for a p-value alone.
        is_too_few = self.errors == "auto" and (self.simulations or 0) < self._least_calibration
        return size if is_too_few else self.simulations or size

    @property
    def can_calibrate(self) -> bool:
        """Whether the simulations reach far enough into the tail for the level."""
        return self.calibration_size >= self._least_calibration

    @property
    def goodness_size(self) -> int:
        """The most simulations of a p-value. With mc errors, `simulations` is meant for those."""
        if self.simulations is None or self.errors == "mc":
            return _GOODNESS_SIMULATIONS
        return self.simulations

    @property
    def goodness_stops_early(self) -> bool:
        """A number that was asked for is simulated in full."""
        return self.simulations is None or self.errors == "mc"

    @property
    def used_method(self) -> str:
        """The method in use. Only a likelihood can be profiled, so the others take the paper's."""
        if self.stat == SUBTRACTED:
            return "profile"
        return (self.method or "profile") if self.stat in ("L", "C") else "paper"

    @property
    def used_priors(self) -> "Mapping[str, Prior]":
        """The priors are those of `priors` and of `nh_prior` together."""
        from faintfit.models.priors.notation import Normal, parse_priors

        on_column = {} if self.nh_prior is None else {"nH": Normal(*self.nh_prior)}
        return parse_priors(self.priors) | on_column

    def check_priors(self, models: "Sequence[ParameterSet]") -> None:
        """Refuse a prior that names no parameter of these models, such as an absent const3."""
        from faintfit.models.parameter_set import known_name

        for name in self.used_priors if self.priors else ():
            known_name(name, {it: None for m in models for it in (*m.all, *m.copies)}, "prior")

    def priors_of(self, parameters: "ParameterSet") -> "dict[str, BoundedPrior]":
        """Return the priors of one model. Others may be meant for a model tried beside it."""
        from faintfit.models.priors.notation import priors_in_use

        names = {name.lower() for name in (*parameters.all, *parameters.copies)}
        own = {name: it for name, it in self.used_priors.items() if str(name).lower() in names}
        return priors_in_use(parameters, own)

    @property
    def population(self) -> "PopulationPrior | None":
        """This is the `population_prior`, once it has been read."""
        return cast("PopulationPrior | None", self.population_prior)

    def population_ratio(self, parameters: "ParameterSet") -> "LogRatio | None":
        return None if self.population is None else self.population.log_ratio(parameters)

    @property
    def used_kappa(self) -> float | Literal["auto"] | None:
        return "auto" if self.kappa is None and self.used_method == "profile" else self.kappa

    @property
    def used_binning(self) -> Binning | None:
        return (self.binning or Binning()) if self.stat in BINNED else None

    @property
    def interval_kind(self) -> str | None:
        """The kind that is printed, or "auto" if each fit chooses. D and V give no intervals."""
        if self.stat in ("D", "V"):
            return None
        if self.errors != "wilks":
            return self.errors
        return "projected" if self.used_method == "paper" else "profile"

    def describe(self) -> dict[str, Any]:
        """Return the settings as JSON values, without those that change no number."""
        binning = self.used_binning
        used = {
            "method": self.used_method,
            "kappa": self.used_kappa,
            "priors": {name: str(prior) for name, prior in (self.priors or {}).items()},
            "population_prior": self.population and self.population.path,
        }
        described = {**vars(self), **used, "binning": binning and asdict(binning)}
        del described["threads"], described["contours"], described["most_blocks"]
        return described
