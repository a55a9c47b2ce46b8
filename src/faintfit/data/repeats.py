"""Refuse observations that would count the same photons twice."""

import hashlib
from collections.abc import Hashable, Iterable

import numpy as np

from faintfit.data.observation import Observation
from faintfit.errors import InputError


class RepeatGuard:
    """Remembers observations, and refuses one that repeats any of them.

    Two that come from one event list repeat each other if they share a photon. Any other two do
    if they have the same exposure and the same spectrum, of at least `fewest_counts`.
    """

    def __init__(self, fewest_counts: int = 1) -> None:
        self._fewest_counts = fewest_counts
        # The name and the photons' origin of the first observation with each exposure and spectrum
        self._spectra: dict[tuple[float, bytes], tuple[str, Hashable]] = {}
        self._owners: dict[Hashable, dict[int, str]] = {}  # by origin, then by fingerprint

    def admit(self, observation: Observation) -> None:
        """Remember the observation, or raise `InputError` if it is a repeat."""
        name, photons = observation.name or "observation", observation.photons
        origin = photons and photons.origin
        prints = photons.fingerprints.tolist() if photons else []
        owners = self._owners.setdefault(origin, {})
        if shared := [owners[each] for each in prints if each in owners]:
            raise InputError(
                f"{name}: shares {len(shared)} of its {len(prints)} photons with {shared[0]}, and "
                "they would be counted twice. Give times or regions that do not overlap."
            )
        if observation.counts.sum() >= self._fewest_counts:
            content = hashlib.sha256(observation.counts.astype(np.int64).tobytes()).digest()
            key = observation.exposure, content
            first = self._spectra.get(key)
            if first and (origin is None or origin != first[1]):
                raise InputError(
                    f"{name}: has the counts of {first[0]}, and would be counted twice. "
                    "Give each observation once."
                )
            self._spectra[key] = observation.name or "another", origin
        owners.update(dict.fromkeys(prints, name))


def refuse_repeats(observations: Iterable[Observation]) -> None:
    """Raise `InputError` if any photons would be counted twice."""
    guard = RepeatGuard()
    for observation in observations:
        guard.admit(observation)
