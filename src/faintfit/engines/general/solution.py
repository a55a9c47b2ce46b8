"""The general search from start to end, and its solution."""

import math
from collections.abc import Collection, Sequence
from dataclasses import replace
from functools import cached_property
from itertools import combinations

import numpy as np

from faintfit.arrays import Floats, Mask
from faintfit.engines.axes import Axis
from faintfit.engines.coarse_bins import PROBES, coarse_edges
from faintfit.engines.general import profiles
from faintfit.engines.general.anchors import MixtureAnchors
from faintfit.engines.general.envelope import envelope
from faintfit.engines.general.extremes import extremes
from faintfit.engines.general.likelihood import MixtureLikelihood, Points
from faintfit.engines.general.mixture import CONSTANT, Mixture
from faintfit.engines.general.refits import MixtureRepeats
from faintfit.engines.general.search import IMPROVEMENT, Search, separated
from faintfit.engines.general.space import Space
from faintfit.engines.levels import at_levels
from faintfit.engines.no_source import score_offset
from faintfit.engines.quantities import EXTRAPOLATION, Intervals, Pieces, in_values
from faintfit.engines.regions import PROMINENCE, REGION_LEVELS, describe_region
from faintfit.engines.repeats import backgrounds_for, merged_edges, own_seed
from faintfit.engines.settings import Settings
from faintfit.engines.solution import Fit, Measure, Solution
from faintfit.engines.time_bins import bins_for_tests, coarse_time_edges
from faintfit.errors import InputError
from faintfit.forward.folding import NOTHING, Folding
from faintfit.forward.term_spectra import GroupedChannels
from faintfit.models.flux import Fluxes
from faintfit.results.frozen import rounded
from faintfit.results.records import ConfidenceRegion, Profile
from faintfit.stats.counting import chi2_quantile
from faintfit.stats.kernels.lattice import spread_out
from faintfit.stats.statistics import rebin

_SLOW_EFFORT = 0.5  # for a model that is folded afresh at each point
_SAME = 1e-3  # in log likelihood
_TABLE_ERROR = 0.02  # the most by which tables may misjudge a maximum's log likelihood
_REDSHIFT_ERROR = 0.03  # likewise the scatter, for the bins on which a free redshift slides
_MOST_MAXIMA = 30
_MOST_BRANCHES = 6  # maxima from which the ends of the intervals are tried again
_RESTARTS = 4
_START_DEPTH, _PROBE_DEPTH = 12.0, 2.0  # in log likelihood, of the points that serve the refits
_LOWEST_SCORE = -1e11  # below it, rounding hides the differences that set an interval
_THINNEST = 1e-3  # units; ten times the step of a climb's differences


class GeneralSolution(Solution):
    """The best fit of a model that does not suit the plane.

    If it is `exact`, every term is folded afresh at each point, and not read from a table. The
    spectra of `like` are used again, if that is given: a likelihood of the same model and data.
    """

    def __init__(
        self,
        folding: Folding,
        fluxes: Fluxes,
        settings: Settings,
        exact: bool,
        like: MixtureLikelihood | None = None,
    ) -> None:
        self.folding, self.settings, self.edges = folding, settings, None
        self.fluxes = fluxes
        if like is None:
            likelihood = MixtureLikelihood.observed(folding, fluxes, settings, exact)
        else:
            likelihood = like.of(
                like.mixture.over(Space(folding.parameters, solves_constants=True))
            )
        self._exact, self._mixture, self._space = likelihood, likelihood.mixture, likelihood.space
        self.search = Search(likelihood, _SLOW_EFFORT if self._mixture.is_slow else 1.0)
        if not self._mixture.is_exact:
            channels, luminous = self._mixture.channels, self._mixture.luminous
            self._exact = likelihood.of(Mixture(channels, self._space, fluxes, luminous, True))
        self._maxima_depth = chi2_quantile(0.99, self.degrees) / 2
        self._region_depths = [chi2_quantile(level, 2) / 2 for level in REGION_LEVELS]
        self._interval_depths = {
            "profile": chi2_quantile(settings.level, 1) / 2,
            "projected": chi2_quantile(settings.level, min(self.degrees, 2)) / 2,
        }
        self._top = self.search.highest(likelihood.first_guess(), thorough=True)
        if self.score < _LOWEST_SCORE and self._top.amplitudes.sum() > -_LOWEST_SCORE:
            raise InputError(
                f"norm: even at its lowest the model predicts over {-_LOWEST_SCORE:g} counts, "
                f"where {folding.counts.sum():g} were seen. Lower the norm's --fix or --range."
            )
        self.curves: list[profiles.Curve] = []

    @property
    def is_blind(self) -> bool:
        """Whether the model gives no counts at any point that was tried."""
        totals = self._mixture.folded(self.search.visited.x[:200], None, False)[1]
        return bool(
            totals[:, self._mixture.is_norm].max() < 2 * NOTHING * self._mixture.blocks.owners.size
        )

    @property
    def degrees(self) -> int:
        """The free parameters of shape, with those of single spectra counted once."""
        groups = self.search.likelihood.groups.max(initial=-1) + 1
        return max(groups + min(len(self.folding.parameters.untied_constants), 2), 1)

    def _rose(self) -> bool:
        """Take up any higher point that has been met, and say whether it was much higher."""
        before, highest = self.score, self.search.visited.best()
        if highest.score[0] > before + _SAME:
            self._top = self.search.climb_freely(highest)
        return self.score > before + IMPROVEMENT

    def explore(self) -> None:
        """Follow each parameter's profile over its range, which also finds the other maxima."""
        search = self.search
        for _ in range(_RESTARTS if self.axes else 0):
            self.curves = profiles.whole_curves(search, self._top, self._maxima_depth)
            floor = self.score - self._maxima_depth - 1
            summits = Points.joined([curve.summits(floor) for curve in self.curves])
            search.climb_freely(separated(summits, 0.3, 4 * _MOST_MAXIMA))
            if not self._rose():
                break

    def _drop_needless_terms(self) -> None:
        """Take the one with the fewest terms of equally good fits, and find each term's worth."""
        search, amplitudes = self.search, self._mixture.amplitudes
        # Terms whose norms are tied can only go together.
        owners = [tuple(np.unique(each)) for each in self._mixture.blocks.owners.T]
        optional = [
            own
            for own in dict.fromkeys(owners)
            if not any(amplitudes[index].bounds[0] for index in own) and len(set(owners)) > 1
        ]
        self._without: dict[int, float] = {}
        dropped: list[int] = []
        for own in reversed(optional):
            problem = search.starting_from(self._top)
            problem.absent[0, own] = True
            found = search.highest(problem, thorough=False)
            self._without |= {term: found.score[0] for term, it in enumerate(owners) if it == own}
            if dropped and found.score[0] > self.score - _SAME:
                problem.absent[0, dropped] = True
                found = search.highest(problem, thorough=False)
            if found.score[0] > self.score - _SAME:
                self._top = found
                dropped += own

    def _trace(self) -> None:
        """Follow the profiles where they matter, and find the amounts' intervals."""
        search, mixture, top = self.search, self._mixture, self.score
        depths = dict.fromkeys(self._region_depths[::2], 0.1)
        depths |= dict.fromkeys(self._interval_depths.values(), 0.005)
        if self.curves:
            curves = profiles.with_points(
                self.curves, Points.joined([self._top, self._near_peaks()]), -_SAME
            )
            curves = profiles.refined_curves(search, curves, top, dict.fromkeys(depths, 0.1))
            size = round((44 if self.degrees < 3 else 22) * math.sqrt(search.effort))
            self._nodes = [
                profiles.drawing_nodes(it, top, self._region_depths, size) for it in curves
            ]
            drawn = np.flatnonzero(self._drawn.any(axis=0))
            nodes = [it if axis in drawn else it[:0] for axis, it in enumerate(self._nodes)]
            curves = profiles.with_nodes(search, curves, nodes, top - max(depths))
            ends, peaks = [*self._interval_depths.values()], self._near_peaks()
            peaks = separated(peaks[peaks.score > top - max(ends)], 1.0, _MOST_BRANCHES)
            self.curves = profiles.with_ends_retried(search, curves, peaks, top, ends)
        parameters = self.folding.parameters.all
        self.varied = [
            index
            for index, each in enumerate(mixture.quantities)
            if each.kind != "norm" or parameters[each.name].held is None
        ]
        depths_of_ends = np.array([*self._interval_depths.values()])[:, None, None]
        self._extremes = extremes(search, top, depths_of_ends, self.varied)
        if self.curves:
            visited = search.visited
            curves = profiles.with_strays(self.curves, visited[visited.score > top - max(depths)])
            self.curves = profiles.refined_curves(search, curves, top, depths)

    @property
    def _drawn(self) -> Mask:
        """Which axes act on each spectrum that is drawn. Of many, only the first is."""
        return self._mixture.touched[: 1 if self.search.likelihood.has_many_spectra else None]

    @cached_property
    def _pairs(self) -> list[tuple[int, int]]:
        """The pairs of axes that get regions: those that act on the same spectrum."""
        touched = self._drawn
        shaping = [
            i for i, it in enumerate(self.axes) if it.name not in self._space.parameters.constants
        ]
        return [
            (a, b) for a, b in combinations(shaping, 2) if (touched[:, a] & touched[:, b]).any()
        ]

    def finish(self) -> None:
        """Find all that the intervals need. Should a higher maximum turn up, start from there."""
        for _ in range(_RESTARTS):
            self._drop_needless_terms()
            self._trace()
            if not self._rose():
                return
            self.explore()
        self._trace()

    def tables_hold(self) -> bool:
        """Whether exact folding confirms the maxima that could end up inside an interval."""
        peaks = self._near_peaks()
        peaks = peaks[peaks.score > self.score - self._interval_depths["projected"]][:10]
        peaks = Points.joined([self._top, peaks])
        if self.folding.model.redshift_is_free:
            # Bins misplace a line or an edge, which tilts the profiles and may spare the maxima.
            near = Points.joined([peaks, *(each.points for each in self.curves)])
            near = near[near.score > self.score - self._interval_depths["projected"]]
            return bool(np.std(self._exactly(near).score - near.score) < _REDSHIFT_ERROR)
        return bool(np.abs(self._exactly(peaks).score - peaks.score).max() < _TABLE_ERROR)

    @property
    def table_error(self) -> float:
        """How much the exact score exceeds that of the search, at the best fit."""
        return float(self._exactly(self._top).score[0]) - self.score

    def with_finer_tables(self) -> MixtureLikelihood:
        """The search's likelihood, with finer tables over the 99% region and a little beyond."""
        ends = [np.ravel(it.pieces(self.score, self._maxima_depth)) for it in self.curves]
        low, high = np.reshape([(it.min() - 0.5, it.max() + 0.5) for it in ends], (-1, 2)).T
        return self.search.likelihood.of(self._mixture.refined(low, high))

    def _exactly(self, points: Points) -> Points:
        problems = self._exact.problems(points.x, points.amplitudes)
        return self._exact.at(replace(problems, absent=points.amplitudes == 0))

    def _fit_at(self, point: Points) -> dict[str, float]:
        exact, mixture = self._exactly(point), self._exact.mixture
        amounts = mixture.measures(point.x, exact.amplitudes).values[0]
        fit = {name: float(np.squeeze(it)) for name, it in self._space.values(point.x).items()}
        fit |= {each.name: float(it) for each, it in zip(mixture.quantities, amounts, strict=True)}
        for name in self.folding.parameters.norms:  # rounding must not take one off its bound
            ends = self.folding.parameters.all[name].bounds
            fit[name] = next((end for end in ends if math.isclose(fit[name], end)), fit[name])
        return fit

    def _beside_the_best(self, point: Points) -> Fit:
        return self._fit_at(point) | {"two_delta_L": max(2 * (self.score - point.score[0]), 0.0)}

    def _near_peaks(self) -> Points:
        peaks = self.search.peaks
        return separated(
            peaks[peaks.score > self.score - self._maxima_depth], 0.3, 4 * _MOST_MAXIMA
        )

    @property
    def axes(self) -> tuple[Axis, ...]:
        return self._space.axes

    @property
    def score(self) -> float:
        return float(self._top.score[0])

    @property
    def has_counts(self) -> bool:
        return bool(self._mixture.measures(self._top.x, self._top.amplitudes).counts.any())

    @cached_property
    def best(self) -> Fit:
        return self._fit_at(self._top)

    def log_likelihood(self) -> float:
        return float(self._exactly(self._top).score[0] + score_offset(self.folding))

    @cached_property
    def fitted(self) -> Folding:
        problem = self._exact.problems(self._top.x, self._top.amplitudes)
        return at_levels(self.folding, self._exact.states_at(problem)[0])

    def amount_intervals(self, quantities: Sequence[int], ends: Floats) -> dict[str, Pieces]:
        """The intervals of these quantities of the mixture, from their `extremes`."""
        found: dict[str, Pieces] = {}
        for index, (low, high) in zip(quantities, ends.tolist(), strict=True):
            name = self._mixture.quantities[index].name
            low, high = min(low, self.best[name]), max(high, self.best[name])
            if name in self.folding.parameters.all:
                least, most = self.folding.parameters.all[name].bounds
                low = least if low < least * 1.001 else low
                high = most if high > most * 0.999 else high
            found[name] = ((low, high),)
        return found

    def intervals(self) -> Intervals:
        found: Intervals = {}
        for (kind, depth), ends in zip(
            self._interval_depths.items(), self._extremes.ends, strict=True
        ):
            found[kind] = {
                axis.name: in_values(axis, curve.pieces(self.score, depth))
                for axis, curve in zip(self.axes, self.curves, strict=True)
            }
            found[kind] |= self.amount_intervals(self.varied, ends)
        found["projected"]["n_src"] = found["profile"]["n_src"]
        return found

    def maxima(self) -> list[Fit]:
        """The distinct maxima: the profile of some parameter dips between any two."""
        kept, peaks = [self._top], self._near_peaks()
        for index in range(len(peaks) if self.curves else 0):
            peak = peaks[[index]]
            passes = (
                min(
                    it.lowest_between(peak.x[0, it.axis], other.x[0, it.axis]) for it in self.curves
                )
                for other in kept
            )
            if all(height < peak.score[0] - PROMINENCE / 2 for height in passes):
                kept.append(peak)
        return [self._beside_the_best(peak) for peak in kept[:_MOST_MAXIMA]]

    def regions(self) -> list[ConfidenceRegion]:
        found, depth = [], self._region_depths[-1]
        nodes = self._nodes if self._pairs else []
        # A search of its own, so that asking for the regions changes nothing else.
        search = Search(self.search.likelihood, self.search.effort)
        for surface in profiles.surfaces(
            search, self.curves, self._pairs, nodes, self.score, depth
        ):
            axes = self.axes[surface.axes[0]], self.axes[surface.axes[1]]
            # Between coarse nodes the root of 2ΔL is nearer to linear.
            root = np.sqrt(2 * np.maximum(self.score - surface.score, 0.0))
            for level, own in zip(REGION_LEVELS, self._region_depths, strict=True):
                margin = math.sqrt(2 * own) - root
                found.append(describe_region("wilks", level, axes, surface.x, surface.y, margin))
        return found

    def profiles(self) -> list[Profile]:
        def profile(name: str, values: Floats, score: Floats) -> Profile:
            drop = np.round(2 * np.maximum(self.score - score, 0), 3)
            return Profile(parameter=name, at=rounded(values, 7), two_delta_L=tuple(drop))

        found = {
            axis.name: profile(axis.name, axis.values(curve.nodes), curve.points.score)
            for axis, curve in zip(self.axes, self.curves, strict=True)
        }
        for index, (values, score) in self._extremes.trails.items():
            if (quantity := self._mixture.quantities[index]).kind == CONSTANT:
                best = self.best[quantity.name]
                values, first = np.unique(np.append(best, values), return_index=True)
                score = np.append(self.score, score)[first]
                found[quantity.name] = profile(quantity.name, values, score)
        return [found[name] for name in self.folding.parameters.searched if name in found]

    def extent(self, measure: Measure, root: float) -> tuple[Floats, Floats]:
        known = self._visited_within(root**2 / 2)
        return envelope(self.search.likelihood, self._top, known, measure, root)

    def is_rough(self) -> bool:
        depth = self._interval_depths["projected"]
        extents = (np.ptp(curve.pieces(self.score, depth)) for curve in self.curves)
        return not self._extremes.settled or any(extent < _THINNEST for extent in extents)

    def drops_without_terms(self) -> dict[str, float]:
        terms = self.folding.model.terms
        return {terms[at].norm: max(2 * (self.score - it), 0.0) for at, it in self._without.items()}

    def ordinary_fit(self) -> Fit | None:
        parameters, best, terms = self.folding.parameters, self.best, self.folding.model.terms
        problem, cheats = self.search.starting_from(self._top), False
        for term in terms if len(terms) > 1 else ():
            hidden = (
                best[f"unabsorbed_flux{term.number}"] > EXTRAPOLATION * best[f"flux{term.number}"]
            )
            for name in (own for it in term.emission.names for own in parameters.names_of(it)):
                parameter, tie = parameters.all[name], parameters.tie_of(name)
                coldest, (low, high) = parameter.cold_below or 0.0, parameter.bounds
                if low < coldest < high and tie.factor > 0:
                    index = self._space.names.index(tie.leader)
                    place = self.axes[index].coordinates(np.array(tie.lead(coldest)))
                    problem.low[0, index] = max(problem.low[0, index], place)
                    cheats |= hidden and best[name] < coldest
        if not cheats:
            return None
        return self._beside_the_best(self.search.highest(problem, thorough=False))

    def _visited_within(self, depth: float) -> Points:
        visited = self.search.visited
        return Points.joined([self._top, visited[visited.score > self.score - depth]])

    def repeats(self, size: int) -> MixtureRepeats:
        near = self._visited_within(_START_DEPTH)
        given = self._mixture, self.fitted.background, self.settings.seed, size, near
        return MixtureRepeats(*given, *bins_for_tests(self))

    def _coarse_repeats(self) -> MixtureRepeats:
        folding, settings, background = self.folding, self.settings, self.fitted.background
        near, edges = self._visited_within(_PROBE_DEPTH), merged_edges(folding)
        probes = near[spread_out(near.x / np.maximum(np.ptp(near.x, axis=0), 1), 0, PROBES)]
        merged = self._exact.mixture.on(GroupedChannels.between(folding, edges))
        sources = merged.spectra(probes.x, probes.amplitudes)
        times = None
        if folding.timing:
            values = [self._fit_at(probes[[index]]) for index in range(len(probes))]
            times = coarse_time_edges(self.fitted, values)
        return MixtureRepeats(
            self._mixture,
            background,
            own_seed(folding, settings.seed),
            backgrounds_for(folding, settings.calibration_size),
            self._visited_within(_START_DEPTH),
            coarse_edges(folding, edges, sources, rebin(background, edges)),
            times,
        )

    def anchors(self, level: float, amounts: Collection[str] | None = None) -> MixtureAnchors:
        names = [each.name for each in self._mixture.quantities]
        wanted = names if amounts is None else (*amounts, *self.folding.parameters.constants)
        chosen = [index for index in self.varied if names[index] in wanted]
        repeats = self._coarse_repeats()
        return MixtureAnchors(
            self.search, self.score, self.curves, chosen, self.amount_intervals, repeats, level
        )

    def mixture_likelihood(self) -> MixtureLikelihood:
        return self.search.likelihood


def search(folding: Folding, fluxes: Fluxes, settings: Settings) -> GeneralSolution:
    """Find the best fit, from tables if they hold there. Its intervals still need `finish`."""
    like = None
    for tables in ("coarse", "fine", "none"):
        solution = GeneralSolution(folding, fluxes, settings, tables == "none", like)
        if not solution.has_counts:
            if solution.is_blind:
                raise folding.blind()
            break
        solution.explore()
        if solution.tables_hold():
            break
        like = solution.with_finer_tables() if tables == "coarse" else None
    return solution


def solve(folding: Folding, fluxes: Fluxes, settings: Settings) -> GeneralSolution | None:
    """The best fit with its intervals, or None if no model does better than the background."""
    solution = search(folding, fluxes, settings)
    if not solution.has_counts:
        return None
    solution.finish()
    return solution
