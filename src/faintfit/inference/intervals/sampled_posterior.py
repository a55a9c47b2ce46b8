"""The posterior of any model, from a sampler that checks itself."""

import math
from collections.abc import Iterator, Mapping

import numpy as np

from faintfit.arrays import Floats
from faintfit.engines.general.likelihood import MixtureLikelihood
from faintfit.engines.general.target import MixtureTarget
from faintfit.engines.no_source import no_source_log_likelihood, score_offset
from faintfit.engines.quantities import MOST_COUNTS, Pieces
from faintfit.engines.repeats import POSTERIOR_SAMPLES, posterior_rng
from faintfit.engines.solution import Errors, Solution
from faintfit.flags import Caution, Flag
from faintfit.results.frozen import rounded
from faintfit.results.records import Convergence, PosteriorSummary
from faintfit.stats.sampling.missed_modes import missed_share
from faintfit.stats.sampling.tempering import ISLANDS, temper

_PARTICLES = 1024
# Each try has so many times the particles and the moves. It ends with the first that converges.
_TRIES = ((1, 1.0), (3, 2.0), (8, 4.0))
_MOST_R_HAT, _MOST_EVIDENCE_ERROR = 1.02, 0.2
_MOST_NEGLECTED = 0.03
_MOST_GAP = 0.6  # between the two estimates of ln Z, beyond their errors
_MOST_SHORTFALL = 5.0  # of the particles' highest log likelihood, below the search's
_MOST_SUMMITS = 8
_DIGITS = 6


class SampledPosterior:
    """Equal-tailed credible intervals, samples and the evidence."""

    def __init__(self, solution: Solution, is_detected: bool = True) -> None:
        self._solution, settings, self._is_detected = solution, solution.settings, is_detected
        self._likelihood: MixtureLikelihood = solution.mixture_likelihood().for_sampling()
        self._priors = settings.priors_of(solution.folding.parameters)
        self._population = settings.population_ratio(solution.folding.parameters)
        self._target = MixtureTarget(self._likelihood, self._priors, self._population)
        self._rng = posterior_rng(solution.folding, settings.seed)
        size, self._calls = min(max(settings.simulations or 0, _PARTICLES), 100_000) // ISLANDS, 0
        for more, effort in _TRIES:
            self._particles = found = temper(self._target, size * more, effort, self._rng)
            self._calls += found.calls
            self._values = self._quantities(found.points.reshape(-1, found.points.shape[-1]))
            if not (faults := list(self._faults())):
                break
        self._fault = "; ".join(faults)

    def _quantities(self, points: Floats) -> dict[str, Floats]:
        """The value of every quantity that can vary, by name, at each of the points."""
        parameters, values = self._likelihood.space.parameters.all, self._target.values(points)
        return {
            name: each
            for name, each in values.items()
            if name not in parameters or parameters[name].held is None
        }

    def _shortfall(self) -> float:
        """By how much the best fit beats every particle, with the user's own priors counted."""
        solution, reached = self._solution, self._particles.log_likelihood.ravel().copy()
        best = (solution.log_likelihood() or 0.0) - score_offset(solution.folding)
        if self._population is not None:
            best += float(self._population(solution.best))
        for name, prior in self._priors.items():
            if not prior.is_default:
                best += float(prior.log_density(solution.best[name]))
                reached += prior.log_density(self._values[name])
        return best - reached.max()

    def _summits(self) -> Floats:
        """The search's maxima, as points of the sampler."""
        return np.array(list(map(self._target.point_of, self._solution.maxima()[:_MOST_SUMMITS])))

    def _faults(self) -> Iterator[str]:
        particles = self._particles
        if not particles.arrived:
            yield "the sampler did not reach the posterior"
        if (r_hat := particles.r_hat()) > _MOST_R_HAT:
            yield f"its {ISLANDS} independent runs disagree (R̂ = {r_hat:.2f})"
        evidence, tempered = particles.log_evidence, particles.tempered_log_evidence
        if not evidence.error < _MOST_EVIDENCE_ERROR:
            yield f"ln Z is uncertain by {evidence.error:.1f}"
        if (gap := abs(evidence.value - tempered.value)) > _MOST_GAP + 2 * min(tempered.error, 0.5):
            yield f"two estimates of ln Z differ by {gap:.1f}"
        if (neglected := particles.neglected).value > _MOST_NEGLECTED + neglected.error:
            yield f"the samples lack about {neglected.value:.0%} of it"
        if not self._is_detected:  # and so without maxima to compare with
            return
        missed = missed_share(self._target, particles, self._summits(), self._rng)
        if missed > _MOST_NEGLECTED:
            yield f"the samples miss a narrow maximum that holds about {missed:.0%} of it"
        if (shortfall := self._shortfall()) > _MOST_SHORTFALL:
            yield f"no sample comes within 2ΔL = {2 * shortfall:.0f} of the best fit"

    def cautions(self) -> list[Caution]:
        text = (
            f"The posterior has not converged: {self._fault}. Do not quote it or its evidence. "
            "Narrow the ranges, give priors, or raise --simulations to 10000."
        )
        return [Caution(Flag.NOT_CONVERGED, text)] if self._fault else []

    def _quantiles(self, shares: list[float]) -> dict[str, Floats]:
        return {name: np.quantile(values, shares) for name, values in self._values.items()}

    def intervals(self, level: float) -> dict[str, Pieces]:
        ends = self._quantiles([(1 - level) / 2, (1 + level) / 2])
        return {name: ((float(low), float(high)),) for name, (low, high) in ends.items()}

    def _priors_in_words(self) -> Mapping[str, str]:
        words = {name: str(prior) for name, prior in self._priors.items()}
        terms = self._solution.folding.model.terms
        for norm in self._likelihood.mixture.amplitudes:
            low, high = norm.bounds
            if low < high and norm.name not in words:
                served = np.flatnonzero(norm.serves.any(axis=0))
                counts = " + ".join(f"n_src{terms[index].number}" for index in served)
                if not norm.serves.any(axis=1).all():
                    counts = f"counts of {norm.name}"
                reach = f"over the range of {norm.name}"
                if self._solution.folding.parameters.is_unbounded(norm.name):
                    reach = f"from 0 to {MOST_COUNTS:g}"
                words[counts] = f"uniform in ln({counts} + 1) {reach}"
        for lower, upper in self._likelihood.space.parameters.orders:
            words[lower] += f", and no more than {upper}"
        return words

    def describe(self) -> PosteriorSummary:
        folding, particles = self._solution.folding, self._particles
        size = particles.log_likelihood.size
        chosen = self._rng.choice(size, POSTERIOR_SAMPLES, replace=False)
        r_hat = particles.r_hat()
        return PosteriorSummary(
            priors=self._priors_in_words(),
            medians={name: float(value[0]) for name, value in self._quantiles([0.5]).items()},
            log_evidence=particles.log_evidence.value + score_offset(folding),
            log_evidence_without_source=no_source_log_likelihood(folding),
            log_evidence_error=particles.log_evidence.error,
            convergence=Convergence(
                converged=not self._fault,
                r_hat=r_hat,
                effective_samples=math.floor(min(ISLANDS / (r_hat**2 - 1), size)),
                likelihood_calls=self._calls,
            ),
            samples={name: rounded(it[chosen], _DIGITS) for name, it in self._values.items()},
        )


def posterior_of(solution: Solution, is_detected: bool = True) -> Errors[PosteriorSummary]:
    """The posterior, which is sampled only if the solution cannot sum it."""
    return solution.summed_posterior() or SampledPosterior(solution, is_detected)
