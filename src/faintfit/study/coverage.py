"""How often intervals hold the truth, with the code that `fit` runs."""

from typing import Any

from faintfit.errors import InputError
from faintfit.study import coverage_averaged, coverage_cases, coverage_default
from faintfit.study.tasks import Study


def run(study: Study) -> dict[str, Any]:
    if study.settings.cases == ("backgrounds",) and not study.settings.background_counts:
        raise InputError(
            "--cases backgrounds: needs a background. Give one, and some counts of it."
        )
    averaged = coverage_averaged.run(study) if "averaged" in study.settings.cases else {"cells": []}
    default = coverage_default.run(study) if "default" in study.settings.cases else []
    return averaged | {"cases": [*default, *coverage_cases.run(study)]}


def describe(result: dict[str, Any]) -> str:
    blocks = [coverage_averaged.describe(result)] if result["cells"] else []
    return "\n\n".join([*blocks, *coverage_cases.describe(result.get("cases", []))])
