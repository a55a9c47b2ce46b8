"""Learning one class of a batch's sources."""

import zlib
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TypeVar

import numpy as np

from faintfit.arrays import Floats
from faintfit.flags import Flag
from faintfit.population.choice import Choice
from faintfit.population.learning import FLEXIBLE, GAUSSIAN, ROUNDS, Learner
from faintfit.population.membership import FEWEST_SECURE, UNLIKE, Candidate, Roll
from faintfit.population.records import Members, SourceClass
from faintfit.population.reweighting import Reweighter
from faintfit.population.stored_batch import StoredBatch
from faintfit.population.summaries import Summaries, Thresholds, saved_prior

Item = TypeVar("Item")
_FIRST_SOURCES = 2000  # that set the cells and the distribution of the counts
# The shares of a class's work, for its progress.
_READING, _SAMPLING = 0.4, {GAUSSIAN: 0.1, FLEXIBLE: 0.5}


def some_of(items: Sequence[Item], most: int) -> Sequence[Item]:
    """Pick up to `most` items at random, as a table may be sorted or alternate between kinds."""
    if len(items) <= most:
        return items
    return [items[index] for index in np.random.default_rng(0).choice(len(items), most, False)]


@dataclass(frozen=True, eq=False)
class LearnedClass:
    record: SourceClass
    reweighter: Reweighter
    least_widths: Floats


@dataclass(frozen=True, eq=False)
class ClassLearning:
    """What all classes of one run share."""

    batch: StoredBatch
    choice: Choice
    thresholds: Thresholds
    level: float
    seed: int

    def _gather(self, roll: Roll, advance: Callable[[float], None]) -> Learner | None:
        """Read the candidates, and strike off the `roll` those that cannot take part."""
        candidates = list(roll.candidates)
        first = {
            file: self.choice.samples_of(self.batch.posterior(file))
            for file in some_of(candidates, _FIRST_SOURCES)
        }
        sound = list(filter(None, first.values()))
        learner = Learner(self.choice.space, sound) if sound else None
        for file in candidates:
            source = first.pop(file, None) or self.choice.samples_of(self.batch.posterior(file))
            if source is None or learner is None:
                del roll.candidates[file]
                roll.left_out[UNLIKE] += 1
            else:
                learner.add(source)
                if source.has_fitted_background:
                    roll.fitted_noise += source.background_noise
                else:
                    roll.fixed_noise += source.background_noise
            advance(_READING / len(candidates))
        return learner

    def _best_fits(self, members: Sequence[Candidate]) -> list[list[float | None]]:
        places = [list(self.batch.settings["ranges"]).index(name) for name in self.choice.sampled]
        fits = ([each.best_fit[place] for place in places] for each in members)
        return [each for each in fits if None not in each]

    def learn(self, name: str, roll: Roll, advance: Callable[[float], None]) -> LearnedClass | None:
        """Learn one class, or None if too few are secure. `advance` takes shares of the work."""
        learner, members = self._gather(roll, advance), list(roll.candidates.values())
        faintness = [each.faintness for each in members]
        if learner is None or faintness.count(None) < FEWEST_SECURE:
            return None
        rng = np.random.default_rng([self.seed, zlib.crc32(name.encode(errors="replace"))])
        gaussian = learner.learn(GAUSSIAN, rng, lambda: advance(_SAMPLING[GAUSSIAN] / ROUNDS))
        flexible = learner.learn(FLEXIBLE, rng, lambda: advance(_SAMPLING[FLEXIBLE] / ROUNDS))
        summaries = Summaries(learner.cells, self.level)
        best_fits = np.array(self._best_fits(members)).reshape(-1, len(self.choice.sampled))
        histograms, joint = summaries.histograms(gaussian, flexible, best_fits)
        record = SourceClass(
            name=name,
            members=Members(
                rows=roll.rows,
                took_part=len(members),
                marginal=faintness.count(Flag.MARGINAL),
                undetected=faintness.count(Flag.UNDETECTED),
                outliers=0,  # until each source has been weighed
            ),
            gaussian=summaries.form(gaussian, self.thresholds),
            flexible=summaries.flexible_form(flexible, self.thresholds),
            histograms=histograms,
            joint=joint,
            prior=saved_prior(flexible, rng),
        )
        return LearnedClass(record, Reweighter(learner, flexible), learner.cells.least_widths)
