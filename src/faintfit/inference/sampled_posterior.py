"""The posterior of any model, from a sampler that checks itself."""

import math
from collections.abc import Iterator, Mapping

import numpy as np

from faintfit.arrays import Floats
from faintfit.engines.general.target import MixtureTarget
from faintfit.engines.no_source import no_source_log_likelihood, score_offset
from faintfit.engines.plane.solution import PlaneSolution
from faintfit.engines.quantities import MOST_COUNTS, Pieces
from faintfit.engines.repeats import STREAMS
from faintfit.engines.solution import Solution
from faintfit.flags import Caution, Flag
from faintfit.inference.posterior import SAMPLES, Posterior
from faintfit.models.priors import priors_in_use
from faintfit.results.frozen import rounded
from faintfit.results.records import Convergence, PosteriorSummary
from faintfit.stats.tempering import ISLANDS, resampled, temper

_PARTICLES = 2048
# Each try has so many times the particles and the moves. It ends with the first that converges.
_TRIES = ((1, 1.0), (2, 2.5), (6, 5.0))
_MOST_R_HAT, _MOST_EVIDENCE_ERROR = 1.03, 0.25
_MOST_SHORTFALL = 5.0  # of the particles' highest log likelihood, below the search's
_DIGITS = 6


class SampledPosterior:
    """Equal-tailed credible intervals, samples and the evidence."""

    def __init__(self, solution: Solution, tries: tuple[tuple[int, float], ...] = _TRIES) -> None:
        self._solution, settings = solution, solution.settings
        self._likelihood = solution.mixture_likelihood()
        self._priors = priors_in_use(solution.folding.parameters, settings.used_priors)
        self._target = MixtureTarget(self._likelihood, self._priors)
        self._rng = np.random.default_rng([settings.seed, STREAMS["posterior"]])
        size, self._calls = min(max(settings.simulations or 0, _PARTICLES), 100_000) // ISLANDS, 0
        for more, effort in tries:
            self._particles = found = temper(self._target, size * more, effort, self._rng)
            self._calls += found.calls
            self._values = self._quantities(found.points.reshape(-1, found.points.shape[-1]))
            self._weights = np.repeat(found.island_weights, found.points.shape[1])
            if not (faults := list(self._faults())):
                break
        self._fault = "; ".join(faults)

    def _quantities(self, points: Floats) -> dict[str, Floats]:
        """All that can vary, by name."""
        space, mixture = self._likelihood.space, self._likelihood.mixture
        parameters, amounts = space.parameters.all, []
        for block in np.array_split(points, -(-len(points) // _PARTICLES)):
            x = block[:, : len(space)]
            amplitudes = self._target.amplitudes(block, self._likelihood.parts_at(x)[1])
            amounts.append(np.einsum("pk,pkq->qp", amplitudes, mixture.per_count(x)))
        values = space.values(points[:, : len(space)])
        values |= zip((each.name for each in mixture.quantities), np.hstack(amounts), strict=True)
        return {
            name: each
            for name, each in values.items()
            if name not in parameters or parameters[name].held is None
        }

    def _shortfall(self) -> float:
        """By how much the best fit beats every particle, with the user's own priors counted."""
        solution, reached = self._solution, self._particles.log_likelihood.ravel().copy()
        best = (solution.log_likelihood() or 0.0) - score_offset(solution.folding)
        for name, prior in self._priors.items():
            if not prior.is_default:
                best += float(prior.log_density(solution.best[name]))
                reached += prior.log_density(self._values[name])
        return best - reached.max()

    def _faults(self) -> Iterator[str]:
        particles = self._particles
        if not particles.arrived:
            yield "the sampler did not reach the posterior"
        if (r_hat := particles.r_hat()) > _MOST_R_HAT:
            yield f"its {ISLANDS} independent runs disagree (R̂ = {r_hat:.2f})"
        if particles.log_evidence_error > _MOST_EVIDENCE_ERROR:
            yield f"ln Z is uncertain by {particles.log_evidence_error:.1f}"
        if (shortfall := self._shortfall()) > _MOST_SHORTFALL:
            yield f"no sample comes within 2ΔL = {2 * shortfall:.0f} of the best fit"

    def cautions(self) -> list[Caution]:
        text = (
            f"The posterior has not converged: {self._fault}. Do not quote it or its evidence. "
            "Narrow the ranges, give priors, or raise --simulations above 2,048."
        )
        return [Caution(Flag.NOT_CONVERGED, text)] if self._fault else []

    def _quantiles(self, shares: list[float]) -> dict[str, Floats]:
        found = {}
        for name, values in self._values.items():
            order = np.argsort(values)
            weights = self._weights[order]
            running = (np.cumsum(weights) - weights / 2) / weights.sum()
            found[name] = np.interp(shares, running, values[order])
        return found

    def intervals(self, level: float) -> dict[str, Pieces]:
        ends = self._quantiles([(1 - level) / 2, (1 + level) / 2])
        return {name: ((float(low), float(high)),) for name, (low, high) in ends.items()}

    def _priors_in_words(self) -> Mapping[str, str]:
        words = {name: str(prior) for name, prior in self._priors.items()}
        for part in self._likelihood.mixture.parts:
            low, high = part.norms
            if low < high and part.name not in words:
                terms = self._solution.folding.model.terms
                counts = " + ".join(f"n_src{terms[index].number}" for index in part.terms)
                reach = f"over the range of {part.name}"
                if self._solution.folding.parameters.is_unbounded(part.name):
                    reach = f"from 0 to {MOST_COUNTS:g}"
                words[counts] = f"uniform in ln({counts} + 1) {reach}"
        for lower, upper in self._likelihood.space.parameters.orders:
            words[lower] += f", and no more than {upper}"
        return words

    def describe(self) -> PosteriorSummary:
        folding, particles = self._solution.folding, self._particles
        chosen = self._rng.permutation(resampled(self._weights, SAMPLES, self._rng))
        r_hat = particles.r_hat()
        return PosteriorSummary(
            priors=self._priors_in_words(),
            medians={name: float(value[0]) for name, value in self._quantiles([0.5]).items()},
            log_evidence=particles.log_evidence + score_offset(folding),
            log_evidence_without_source=no_source_log_likelihood(folding),
            log_evidence_error=particles.log_evidence_error,
            convergence=Convergence(
                converged=not self._fault,
                r_hat=r_hat,
                effective_samples=math.floor(min(ISLANDS / (r_hat**2 - 1), len(self._weights))),
                likelihood_calls=self._calls,
            ),
            samples={name: rounded(it[chosen], _DIGITS) for name, it in self._values.items()},
        )


def posterior_of(solution: Solution) -> Posterior | SampledPosterior:
    """Summed on the plane's grid where that can be done."""
    folding = solution.folding
    priors = priors_in_use(folding.parameters, solution.settings.used_priors)
    on_norm = not priors.keys().isdisjoint(folding.parameters.norms)
    if isinstance(solution, PlaneSolution) and not (on_norm or folding.fits_background):
        return Posterior(solution)
    return SampledPosterior(solution)
