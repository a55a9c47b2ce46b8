"""`faintfit population`."""

from typing import Any

import click

from faintfit.cli.options import parse_assignments
from faintfit.population.fitting import fit_population
from faintfit.report.progress import progress_display


@click.command("population")
@click.argument("batch", metavar="BATCH_DIR")
@click.option("--out", required=True, metavar="DIR", help="The folder for the results.")
@click.option(
    "--parameter",
    multiple=True,
    metavar="NAME",
    help="Describe only this parameter. May be repeated.  [default: all that are free]",
)
@click.option("--by", metavar="COLUMN", help="A population for each value in this column.")
@click.option(
    "--above",
    multiple=True,
    metavar="NAME=VALUE",
    help="Give the share of sources above this value. May be repeated.  [default: nH=1]",
)
@click.option("--level", type=float, help="Of the intervals.  [default: the batch's]")
@click.option("--seed", default=0, show_default=True, help="Of the sampler.")
def command(parameter: tuple[str, ...], above: tuple[str, ...], **options: Any) -> None:
    """Learn how the parameters of a batch's sources are distributed, and refine each source.

    The batch must have run with --errors posterior. The result describes the sample, not the sky:
    selection is not corrected. `fit --population-prior DIR` gives a new source the learned prior.
    """
    names = [name.strip() for text in parameter for name in text.split(",")]
    thresholds: dict[str, list[float]] = {}
    for text in (part for each in above for part in each.split(",")):
        for name, value in parse_assignments("--above", [text]).items():
            thresholds.setdefault(name, []).append(value)
    with progress_display("per cent", only_if_slow=True) as progress:
        population = fit_population(
            parameters=names, above=thresholds, progress=progress, **options
        )
    click.echo(population)
