"""population.json, which `faintfit population` writes and a fit can take as its prior."""

import json
from pathlib import Path
from typing import Any

from faintfit.errors import InputError

POPULATION_FILE = "population.json"
POPULATION_VERSION = 1


def read_population(path: Path) -> dict[str, Any]:
    """Read a population from its file, or from the folder that holds it."""
    file = path / POPULATION_FILE if path.is_dir() else path
    try:
        stored: dict[str, Any] = json.loads(file.read_bytes())
        version = stored["population_version"]
    except (OSError, ValueError, KeyError, TypeError) as error:
        cause = getattr(error, "strerror", None) or "it holds something else"
        raise InputError(
            f"{file}: is no population ({cause}). Give the --out folder of `faintfit population`."
        ) from None
    if version != POPULATION_VERSION:
        raise InputError(
            f"{file}: a population of format {version}, but this faintfit knows format "
            f"{POPULATION_VERSION}. Upgrade faintfit."
        )
    return stored
