"""Which parameters a population describes, and which sources share their priors."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from faintfit.errors import InputError
from faintfit.models.parameter import within
from faintfit.models.parameter_set import known_name
from faintfit.models.priors.distributions import LogUniform, Uniform
from faintfit.models.priors.notation import BoundedPrior, parse_priors
from faintfit.models.priors.population_axis import PopulationAxis
from faintfit.population.cells import CELLS, PopulationSpace
from faintfit.population.learning import SourceSamples
from faintfit.population.stored_batch import StoredBatch, StoredPosterior
from faintfit.results.records import SampledParameter
from faintfit.units import in_unit

# The search's offset marks where a value stops mattering to one spectrum. With a smaller one,
# the coordinate is the plain logarithm wherever sources can be told apart.
_OFFSET_SHARE = 0.05


@dataclass(frozen=True, eq=False)
class Choice:
    space: PopulationSpace
    sampled: dict[str, SampledParameter]  # as the batch's options left them

    def samples_of(self, posterior: StoredPosterior) -> SourceSamples | None:
        """A row's samples; None if unsound, or if it has its own value, prior or range."""
        is_alike = all(posterior.parameters.get(name) == it for name, it in self.sampled.items())
        if not (is_alike and posterior.has_converged):
            return None
        samples = posterior.samples
        return SourceSamples(
            self.space.coordinates([samples[name] for name in self.sampled]),
            samples["n_src"],
            {name: samples[name] for name in posterior.free_counts},
            posterior.background_noise,
            posterior.has_fitted_background,
        )


def _batch_prior(batch: StoredBatch, name: str) -> str | None:
    given = {key.lower(): text for key, text in batch.settings["priors"].items()}
    if name == "nH" and batch.settings["nh_prior"]:
        given = {"nh": "normal({},{})".format(*batch.settings["nh_prior"])}
    text = given.get(name.lower())
    return (
        text if text is None or text.startswith("table") else str(parse_priors({name: text})[name])
    )


def _shared(batch: StoredBatch, some: Sequence[StoredPosterior]) -> dict[str, SampledParameter]:
    """The parameters that most sources leave free, over one range and under the batch's prior."""
    found = {}
    for name in batch.settings["ranges"]:
        given = _batch_prior(batch, name)
        own = [it for each in some if (it := each.parameters.get(name)) and it.prior == given]
        for ends, count in Counter(it.range for it in own).most_common(1):
            if 2 * count > len(some):
                found[name] = next(it for it in own if it.range == ends)
    return found


def _prior(name: str, sampled: SampledParameter) -> BoundedPrior:
    if sampled.prior is None:
        offset, ends = sampled.log_offset, sampled.range
        default = Uniform(*ends) if offset is None else LogUniform(*ends, offset=offset)
        return BoundedPrior(name, default, ends, is_default=True)
    if sampled.prior.startswith("table"):
        raise InputError(
            f"{name}: the batch took its prior from a file, which may have changed since. Leave "
            f"{name} out with --parameter, or run the batch without that prior."
        )
    return BoundedPrior(name, parse_priors({name: sampled.prior})[name], sampled.range)


def space_of(sampled: Mapping[str, SampledParameter], units: Mapping[str, str]) -> PopulationSpace:
    names, axes, priors = list(sampled), [], []
    for name, each in sampled.items():
        priors.append(prior := _prior(name, each))
        offset = each.log_offset and _OFFSET_SHARE * each.log_offset
        axes.append(PopulationAxis(name, units[name], prior.support, offset))
    orders = [(i, names.index(it)) for i, name in enumerate(names) for it in sampled[name].at_most]
    return PopulationSpace(tuple(axes), tuple(priors), tuple(orders))


def _named(shared: dict[str, SampledParameter], wanted: Sequence[str]) -> list[str]:
    lowered = {str(name).lower() for name in wanted}
    for name in lowered - {each.lower() for each in shared}:
        raise InputError(
            f"--parameter: {name!r} is not a parameter of the shape that most sources leave free. "
            f"Choose from {', '.join(shared)}."
        )
    names = [name for name in shared if not wanted or name.lower() in lowered]
    if len(names) > max(CELLS):
        raise InputError(
            f"--parameter: a population has at most {max(CELLS)} parameters. Choose from "
            f"{', '.join(names)}."
        )
    for lower, sampled in shared.items():
        for upper in (it for it in sampled.at_most if (it in names) != (lower in names)):
            raise InputError(f"--parameter: {lower} ≤ {upper} binds the two. Name both or neither.")
    return names


def choose(batch: StoredBatch, some: Sequence[StoredPosterior], wanted: Sequence[str]) -> Choice:
    """Choose the `wanted` parameters, or else all, as `some` posteriors show them sampled."""
    if not (shared := _shared(batch, some)):
        raise InputError(
            f"{batch.folder}: most sources hold every parameter of the shape, or have priors of "
            "their own, so there is no population to learn. Run the batch with one left free."
        )
    sampled = {name: shared[name] for name in _named(shared, wanted)}
    units = {name: batch.column(name, "--parameter").unit for name in sampled}
    return Choice(space_of(sampled, units), sampled)


def checked_thresholds(
    space: PopulationSpace, above: Sequence[tuple[str, float]]
) -> list[tuple[str, float]]:
    """Check the thresholds of --above against the ranges. The default is nH above 1."""
    axes, found = {axis.name: axis for axis in space.axes}, []
    if not above and "nH" in axes and axes["nH"].range[0] < 1 < axes["nH"].range[1]:
        return [("nH", 1.0)]
    for given, threshold in above:
        axis = axes[known_name(given, axes, "--above")]
        what = f"--above {axis.name}"
        found.append((axis.name, within(in_unit(threshold, axis.unit, what), axis.range, what)))
    return found
