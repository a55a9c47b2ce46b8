"""faintfit study"""

from pathlib import Path
from typing import Any

import click

from faintfit.cli.inputs import mismatch_option
from faintfit.cli.options import check_outputs, cluster_at, output_json
from faintfit.errors import InputError
from faintfit.files import make_folder, same_file
from faintfit.study.names import COVERAGE_CASES, EXPERIMENTS

_LISTING = "\n".join(
    ["\b", "NAME is one of:"]
    + [f"  {name:<15} {purpose}" for name, purpose in EXPERIMENTS.items()]
    + [f"  {'all':<15} the paper's experiments, from templates to xest"]
)
_RANGE: dict[str, Any] = {"type": (float, float), "metavar": "LO HI"}


def _beside_the_folders_own(json_target: str, out: Path, name: str) -> str | None:
    """Return the file for --json, or None if --out writes it. Refuse the folder's other files."""
    if name != "all" and same_file(json_target, out / f"{name}.json"):
        return None
    names = EXPERIMENTS if name == "all" else [name]
    own = (out / f"{each}.{ending}" for each in names for ending in ("json", "png"))
    if any(same_file(json_target, each) for each in own):
        raise InputError(f"{json_target}: is also written by --out. Choose another name.")
    return json_target


@click.command("study", epilog=_LISTING)
@click.argument("name", type=click.Choice([*EXPERIMENTS, "all"]), metavar="NAME")
@click.option("--rmf", metavar="FILE", help="Response matrix. Default: the packaged EPIC-pn.")
@click.option("--arf", metavar="FILE", help="Effective area, unless the matrix holds it.")
@click.option("--bkg", metavar="FILE|none", help="Spectrum that gives the background's shape.")
@mismatch_option
@click.option("--band", **_RANGE, help="Energies in keV. Default: 0.3 7.5.")
@click.option(
    "--realizations",
    type=int,
    metavar="N",
    help="Simulated data sets for each row, pair or source. Each experiment has its own default.",
)
@click.option(
    "--cases",
    type=click.Choice(COVERAGE_CASES),
    multiple=True,
    help="Only this part of coverage. May be repeated.",
)
@click.option("--pairs", type=int, metavar="N", help="Pairs of models for auc-ranking.")
@click.option(
    "--background-counts",
    type=float,
    metavar="N",
    help="Expected background counts, where the paper has a background. Default: 50.",
)
@click.option("--lattice-points", type=int, metavar="N", help="Along each axis. Default: 65.")
@click.option("--kt-range", **_RANGE, help="Of the lattice, in keV. Default: 0.2 10.")
@click.option("--nh-range", **_RANGE, help="Of the lattice, in 1e22 cm⁻². Default: 0.05 10.")
@click.option("--seed", type=int, metavar="N", help="Results depend on it alone. Default: 0.")
@click.option("--json", "json_target", metavar="FILE|-", help="Write the result as JSON.")
@click.option("--out", metavar="DIR", help="Write NAME.json and NAME.png to this folder.")
@click.option("--jobs", type=int, metavar="N", help="Threads. Default: one for each core.")
@click.option("--scheduler", metavar="ADDRESS", help="Run on this Dask cluster.")
@click.option("--quiet", is_flag=True, help="Show no progress.")
def command(
    name: str, json_target: str | None, scheduler: str | None, quiet: bool, **options: Any
) -> None:
    """Rerun the paper's Monte-Carlo experiments, on any instrument."""
    from faintfit.study.runner import describe, run_study

    cluster = cluster_at(scheduler, options["jobs"])
    if options["out"] and json_target:
        json_target = _beside_the_folders_own(json_target, Path(options["out"]), name)
    if options["out"] and json_target and not Path(json_target).parent.is_dir():
        make_folder(Path(options["out"]))  # the file may be meant to go there
    check_outputs(json_target, None)
    given = {key: value for key, value in options.items() if value is not None}
    with cluster as executor:
        result = run_study(name, executor=executor, progress=not quiet, **given)
    if json_target is not None:
        output_json(result, json_target)
    if json_target != "-":
        click.echo(describe(result))
