"""What a catalogue's sources gain from each other, and whether their population is found."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from faintfit.arrays import Floats
from faintfit.errors import InputError
from faintfit.population.cells import PopulationSpace
from faintfit.population.learning import FLEXIBLE, GAUSSIAN, Learner
from faintfit.population.records import CredibleValue, FlexibleForm, Form
from faintfit.population.reweighting import Reweighter, quantiles
from faintfit.population.summaries import Summaries
from faintfit.report.tables import table
from faintfit.study.mock import MockSky
from faintfit.study.stars import QUANTITIES, Kind, Star, simulate_stars, space_for
from faintfit.study.tasks import Batch, Study

REALIZATIONS = 3000  # stars of the cluster's kind
LEVEL = 0.68
SIZES = (30, 300)
CLUSTER = Kind((1.5, 1.0), (0.55, 1.0))
GROUPS = ((Kind((0.6, 0.1), (0.3, 0.5)), 2 / 3), (Kind((3.0, 2.0), (0.3, 0.5)), 1 / 3))
OUTLIER = Kind((0.25, 0.01), (0.0, 0.0))
BLANK = Kind((1.5, 1.0), (0.0, 0.0), 0.0)
_THRESHOLDS = [("nH", CLUSTER.medians[1])]
_SHARES = np.array([0.5, (1 - LEVEL) / 2, (1 + LEVEL) / 2])
_STARS_A_CATALOGUE = 15  # of those simulated, for each catalogue that is drawn from them
_FEWEST_STARS, _BATCH_SIZE = 10, 25

Catalogue = tuple[Sequence[Star], Batch]


@dataclass(frozen=True, eq=False)
class Refined:
    """A catalogue under its flexible form."""

    form: FlexibleForm
    estimates: Floats  # (stars, quantities, median and interval)
    is_outlier: Floats
    histograms: dict[str, Any]


def _learner(space: PopulationSpace, stars: Sequence[Star]) -> Learner:
    return Learner.of(space, [star.samples for star in stars])


def as_gaussian(space: PopulationSpace, catalogue: Catalogue) -> Form:
    learner = _learner(space, catalogue[0])
    draws = learner.learn(GAUSSIAN, catalogue[1].rng())
    return Summaries(learner.cells, LEVEL).form(draws, _THRESHOLDS)


def refine(space: PopulationSpace, catalogue: Catalogue) -> Refined:
    stars, rng = catalogue[0], catalogue[1].rng()
    learner = _learner(space, stars)
    draws, summaries = learner.learn(FLEXIBLE, rng), Summaries(learner.cells, LEVEL)
    reweighter = Reweighter(learner, draws)
    found = [reweighter(star.samples, took_part=True) for star in stars]
    estimates = [
        [quantiles(values, each.weights, _SHARES) for values in star.values]
        for star, each in zip(stars, found, strict=True)
    ]
    best_fits = np.array([star.best_fit[:2] for star in stars])
    return Refined(
        summaries.flexible_form(draws, _THRESHOLDS),
        np.array(estimates),
        np.array([each.outlier_chance > 0.5 for each in found]),
        summaries.histograms(draws, draws, best_fits)[0],
    )


def _default_estimates(stars: Sequence[Star]) -> Floats:
    return np.array([np.quantile(star.values, _SHARES, axis=1).T for star in stars])


def _under_the_true_prior(space: PopulationSpace, star: Star) -> Floats:
    """A star's estimates under the true prior, which no learned prior could better."""
    centre = space.coordinates(list(np.array(CLUSTER.medians)))
    logs = -np.square((star.samples.points - centre) / CLUSTER.widths).sum(axis=1) / 2
    for axis, prior, values in zip(space.axes, space.priors, star.values, strict=False):
        logs -= axis.log_stretch(values) + prior.log_density(values.clip(*prior.bounds))
    weights = np.exp(logs - logs.max())
    return np.array([quantiles(values, weights, _SHARES) for values in star.values])


def _errors(stars: Sequence[Star], estimates: Floats) -> dict[str, Any]:
    """The unabsorbed flux's errors in dex, and how often each quantity's interval holds."""
    truths = np.array([star.truth for star in stars])
    is_seen = estimates[:, -1, 0] > 0
    errors = np.log10(estimates[is_seen, -1, 0] / truths[is_seen, -1])
    found = {"rms": np.sqrt(np.mean(errors**2)), "tenfold": np.mean(np.abs(errors) > 1)}
    if estimates.shape[-1] == 1:
        return found
    holds = (estimates[..., 1] <= truths) & (truths <= estimates[..., 2])
    return found | {
        "widest_tenth": np.quantile(np.log10(estimates[:, -1, 2] / estimates[:, -1, 1]), 0.9),
        "coverage": dict(zip(QUANTITIES, holds.mean(axis=0), strict=True)),
    }


def _holds(measured: Sequence[CredibleValue], truth: float) -> dict[str, Any]:
    values, ends = (
        np.array([it.value for it in measured]),
        np.array([it.interval for it in measured]),
    )
    inside = (ends[:, 0] <= truth) & (truth <= ends[:, 1])
    return {
        "truth": truth,
        "mean": values.mean(),
        "scatter": values.std(),
        "coverage": inside.mean(),
    }


def _population_coverage(space: PopulationSpace, forms: Sequence[Form]) -> dict[str, Any]:
    centre, found = space.coordinates(list(np.array(CLUSTER.medians)))[0], {}
    for axis, mean, width in zip(space.axes, centre, CLUSTER.widths, strict=True):
        spreads = [form.parameters[axis.name] for form in forms]
        found[f"mean of ln {axis.name}"] = _holds([it.mean for it in spreads], mean)
        found[f"width of ln {axis.name}"] = _holds([it.width for it in spreads], width)
    found["correlation"] = _holds([form.correlations[0] for form in forms], 0.0)
    return found | {"share with nH > 1": _holds([form.above[0] for form in forms], 0.5)}


class _Experiment:
    def __init__(self, study: Study) -> None:
        self._study, self._sky = study, MockSky(study.settings)
        self.space = space_for(self._sky)

    def stars(self, label: str, kind: Kind, size: int) -> list[Star]:
        batches = self._study.batches(f"population {label}", size, _BATCH_SIZE)
        parts = self._study.map(label, partial(simulate_stars, self._sky, kind), batches)
        return [star for part in parts for star in part]

    def each(self, label: str, task: Any, catalogues: Sequence[Sequence[Star]]) -> list[Any]:
        streams = self._study.batches(f"population {label}", len(catalogues), 1)
        items = list(zip(catalogues, streams, strict=True))
        return self._study.map(label, partial(task, self.space), items)

    def coverage(self, stars: Sequence[Star], size: int) -> dict[str, Any]:
        """Measure coverage on catalogues that are fair samples, though they share stars."""
        rng = self._study.batches(f"population choice {size}", 1)[0].rng()
        number = max(len(stars) // _STARS_A_CATALOGUE, 1)
        chosen = [rng.choice(len(stars), size, replace=False) for _ in range(number)]
        forms = self.each(
            f"catalogues of {size}", as_gaussian, [[stars[i] for i in it] for it in chosen]
        )
        quantities = _population_coverage(self.space, forms)
        return {"size": size, "catalogues": number, "quantities": quantities}

    def two_groups(self, size: int) -> dict[str, Any]:
        parts = [
            self.stars(f"group at {it.medians[0]} keV", it, round(share * size))
            for it, share in GROUPS
        ]
        stars = [star for part in parts for star in part]
        (found,) = self.each("two groups", refine, [stars])
        return {
            "truth": [{"share": share, **vars(kind)} for kind, share in GROUPS],
            "found": found.form,
            "histograms": found.histograms,
            "sources": _errors(stars, found.estimates),
        }

    def outliers(self, clusters: Sequence[Sequence[Star]]) -> dict[str, Any]:
        lone = self.stars("outliers", OUTLIER, len(clusters))
        joined = [[*cluster, star] for cluster, star in zip(clusters, lone, strict=True)]
        found = self.each("clusters with an outlier", refine, joined)
        return {
            "truth": OUTLIER.medians,
            "trials": len(lone),
            "flagged": sum(int(each.is_outlier[-1]) for each in found),
            "default": np.median(_default_estimates(lone)[:, :2, 0], axis=0),
            "learned": np.median([each.estimates[-1, :2, 0] for each in found], axis=0),
        }

    def with_blank_sky(self, cluster: Sequence[Star]) -> dict[str, Any]:
        blank = self.stars("blank sky", BLANK, len(cluster))
        alone, diluted = self.each("diluted cluster", as_gaussian, [cluster, [*cluster, *blank]])
        return {"alone": alone.parameters, "with blank sky": diluted.parameters}


def run(study: Study) -> dict[str, Any]:
    if (count := study.realizations(REALIZATIONS)) < _FEWEST_STARS:
        raise InputError(
            f"--realizations: {count} stars are no population. Give {_FEWEST_STARS} or more."
        )
    experiment, size = _Experiment(study), min(SIZES[-1], count)
    stars = experiment.stars("stars", CLUSTER, count)
    clusters = [stars[first : first + size] for first in range(0, count - size + 1, size)]
    refined = experiment.each("clusters", refine, clusters)
    members = stars[: size * len(clusters)]
    estimates = {
        "best fit": np.array([star.best_fit[:, None] for star in members]),
        "default priors": _default_estimates(members),
        "learned prior": np.vstack([each.estimates for each in refined]),
        "true prior": np.array([_under_the_true_prior(experiment.space, it) for it in members]),
    }
    return {
        "cluster": vars(CLUSTER) | {"size": size, "number": len(clusters)},
        "sources": {name: _errors(members, each) for name, each in estimates.items()},
        "rms_of_each_cluster": [
            _errors(own, each.estimates)["rms"] for own, each in zip(clusters, refined, strict=True)
        ],
        "false_outliers": np.mean([each.is_outlier for each in refined]),
        "false_groups": sum(len(each.form.groups) > 1 for each in refined),
        "histograms": refined[0].histograms,
        "populations": [experiment.coverage(stars, it) for it in SIZES if it <= count],
        "two_groups": experiment.two_groups(size),
        "outliers": experiment.outliers(clusters),
        "blank_sky": experiment.with_blank_sky(clusters[0]),
    }


def _text(measured: dict[str, Any]) -> str:
    return "{:.2f} ({:.2f} to {:.2f})".format(measured["value"], *measured["interval"])


def _about_sources(result: dict[str, Any]) -> str:
    rows, cluster, each_rms = [], result["cluster"], result["rms_of_each_cluster"]
    for name, found in result["sources"].items():
        rows.append([name, f"{found['rms']:.2f}", f"{found['tenfold']:.1%}", *[""] * 4])
        if "coverage" in found:
            holds = (f"{share:.0%}" for share in found["coverage"].values())
            rows[-1][3:] = f"{found['widest_tenth']:.2f}", *holds
    return (
        f"{cluster['number']} simulated clusters of {cluster['size']} stars: the unabsorbed flux's "
        f"errors in dex, and how often {LEVEL:.0%} intervals hold.\n"
        + table(["", "rms", "off tenfold", "widest tenth over", "kT", "nH", "flux"], rows)
        + f"\nOne cluster's rms is {min(each_rms):.2f} to {max(each_rms):.2f}. "
        f"{result['false_outliers']:.2%} of the stars are called outliers, and "
        f"{result['false_groups']} of the clusters several groups."
    )


def _about_populations(result: dict[str, Any]) -> str:
    rows = []
    for each in result["populations"]:
        for name, it in each["quantities"].items():
            truth, found = f"{it['truth']:.2f}", f"{it['mean']:.2f} ± {it['scatter']:.2f}"
            rows.append(
                [each["size"], each["catalogues"], name, truth, found, f"{it['coverage']:.0%}"]
            )
    headings = ["stars", "catalogues", "", "truth", "found", "holds"]
    return "The Gaussian form, for catalogues drawn from those stars.\n" + table(headings, rows)


def _about_groups(found: dict[str, Any]) -> str:
    rows = [
        ["truth", f"{it['share']:.2f}", *(f"{median:g}" for median in it["medians"])]
        for it in found["truth"]
    ]
    for group in found["found"]["groups"]:
        medians = (_text(spread["median"]) for spread in group["parameters"].values())
        rows.append(["found", _text(group["share"]), *medians])
    return "Two groups.\n" + table(["", "share", "median kT", "median nH"], rows)


def describe(result: dict[str, Any]) -> str:
    lone, pair = result["outliers"], "kT = {:.2f} and nH = {:.3f}".format
    diluted = [
        [name, *(_text(spread[key]) for spread in spreads.values() for key in ("mean", "width"))]
        for name, spreads in result["blank_sky"].items()
    ]
    return "\n\n".join(
        [
            _about_sources(result),
            _about_populations(result),
            _about_groups(result["two_groups"]),
            f"A lone star with {pair(*lone['truth'])} is flagged in {lone['flagged']} of "
            f"{lone['trials']} clusters.\nIt typically gets {pair(*lone['learned'])}; under the "
            f"default priors, {pair(*lone['default'])}.",
            "One cluster, and the same with as many rows of blank sky.\n"
            + table(["", "mean of ln kT", "width", "mean of ln nH", "width"], diluted),
        ]
    )
