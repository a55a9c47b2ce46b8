"""The best fit and its intervals, as a result's estimates."""

from collections.abc import Mapping
from typing import Any

from faintfit.engines.quantities import MEAN, Intervals, Pieces, spectrum_key
from faintfit.engines.solution import Solution
from faintfit.forward.folding import NOTHING, Folding
from faintfit.models.derived import FLUENCE_UNIT, FLUX_UNIT, Derivations, Derived, derived_values
from faintfit.models.parameter_set import Tie
from faintfit.models.terms import Term
from faintfit.results.records import Brightness, Estimate, FittedTerm
from faintfit.units import COLUMN


def _followed(pieces: Pieces, tie: Tie | Derived) -> Pieces:
    ends = (sorted(map(tie.follow, piece)) for piece in pieces)
    return tuple(sorted((low, high) for low, high in ends))


class Estimates:
    """The estimates of one fit, which have no values if there is no `solution`.

    `area` is 4πd², if the distance is known without the fit.
    """

    def __init__(
        self, folding: Folding, solution: Solution | None, intervals: Intervals, area: float | None
    ) -> None:
        self._folding, self._solution, self._intervals, self._area = (
            folding,
            solution,
            intervals,
            area,
        )
        self._best: Mapping[str, float] = {} if solution is None else solution.best

    def _estimate(self, value: float | None, tie: Tie | Derived, unit: str) -> Estimate:
        """The estimate of a quantity that follows one whose intervals are known."""
        found = {
            kind: _followed(each[tie.leader], tie)
            for kind, each in self._intervals.items()
            if tie.leader in each
        }
        return Estimate(
            value,
            unit,
            {kind: (pieces[0][0], pieces[-1][1]) for kind, pieces in found.items()},
            {kind: pieces for kind, pieces in found.items() if len(pieces) > 1},
        )

    def amount(self, name: str, unit: str, factor: float = 1.0) -> Estimate:
        value = self._best.get(name)
        value = 0.0 if value and abs(value) < NOTHING else value  # a factor of 0 leaves a trace
        return self._estimate(None if value is None else value * factor, Tie(name, factor), unit)

    def parameter(self, name: str) -> Estimate:
        parameters = self._folding.parameters
        parameter, value = parameters.all[name], self._best.get(name)
        if self._solution is not None and name in self._solution.shapeless:
            value = None
        unit = "1e22 / cm2" if parameter.unit == COLUMN else parameter.unit
        plain = self._estimate(value, parameters.tie_of(name), unit)
        low, high = parameter.bounds
        if name in parameters.norms and parameters.is_unbounded(name):
            return plain
        side = (
            {low: "lower", high: "upper"}.get(value) if low < high and value is not None else None
        )
        return Estimate(value, unit, plain.intervals, plain.pieces, (low, high), low == high, side)

    def parameters(self) -> dict[str, Estimate]:
        parameters = self._folding.parameters
        names = self._folding.model.reported(parameters)
        shapes = {name: self.parameter(name) for name in names if name not in parameters.norms}
        norms = {name: self.parameter(name) for name in parameters.norms}
        return {**shapes, "n_src": self.amount("n_src", "count"), **norms}

    def brightness(self, name: str = "", ending: str = "") -> Brightness:
        """The fluxes of the whole source, or of the term or spectrum with this `ending`."""
        luminosity = None
        if self._area:
            luminosity = self.amount(f"unabsorbed_flux{ending}", "erg/s", self._area)
        elif "luminosity" in self._best:
            luminosity = self.amount(f"luminosity{ending}", "erg/s")
        return Brightness(
            name=name,
            flux=self.amount(f"flux{ending}", FLUX_UNIT),
            unabsorbed_flux=self.amount(f"unabsorbed_flux{ending}", FLUX_UNIT),
            luminosity=luminosity,
        )

    def derived(self, derivations: Derivations) -> dict[str, Estimate]:
        derived = derivations.of_first_spectrum(self._folding.parameters)
        values = derived_values(derived, self._best)
        means: Mapping[str, Any] = (
            self.brightness(ending=MEAN) if self._folding.is_in_blocks else {}
        )
        return {name + MEAN: it for name, it in means.items() if isinstance(it, Estimate)} | {
            each.name: self._estimate(values.get(each.name), each, derivations.units[each.name])
            for each in derived
        }

    def _in_time(self, term: Term) -> dict[str, Any]:
        units = {"peak_flux": FLUX_UNIT, "fluence": FLUENCE_UNIT} if term.curve else {}
        return {name: self.amount(name + term.number, unit) for name, unit in units.items()}

    def terms(self) -> tuple[FittedTerm, ...]:
        model, parameters = self._folding.model, self._folding.parameters
        reported = model.reported(parameters)
        drops = {} if self._solution is None else self._solution.drops_without_terms()
        return tuple(
            FittedTerm(
                **self.brightness(str(term), term.number),
                parameters=tuple(
                    it for name in term.names for it in parameters.names_of(name) if it in reported
                ),
                n_src=self.amount(f"n_src{term.number}", "count"),
                norm=self.parameter(parameters.name_in(term.norm, 0)),
                two_delta_L_without=drops.get(term.norm),
                **self._in_time(term),
            )
            for term in model.terms
        )

    def spectrum_fluxes(self) -> tuple[Brightness, ...]:
        model = self._folding.model
        selections = self._folding.selections if model.constants or model.vary else ()
        return tuple(
            self.brightness(each.name, spectrum_key("", index))
            for index, each in enumerate(selections)
        )
