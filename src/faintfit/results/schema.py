"""The JSON Schema of a result, which is kept beside this file."""

import json
from importlib.resources import files
from typing import Any


def result_schema() -> dict[str, Any]:
    """The JSON Schema (draft 2020-12) of what a fit or a comparison saves.

    It describes every key, accepts the results of every release, and allows keys of your own.

    >>> faintfit.result_schema()["$defs"]["fit"]["properties"]["counts"]["description"]
    'The counts observed in the band.'
    """
    schema = files("faintfit.results").joinpath("result.schema.json")
    return dict(json.loads(schema.read_bytes()))
