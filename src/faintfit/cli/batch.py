"""`faintfit batch`."""

import sys
from typing import Any

import click

from faintfit.catalog.batch import fit_catalog
from faintfit.catalog.results import catalog_summary
from faintfit.catalog.store.batch_folder import COMPACT, FILES
from faintfit.cli import options as shared
from faintfit.cli.help_groups import GroupedHelp
from faintfit.cli.inputs import event_filter_options, mismatch_option, response_dir_option
from faintfit.data.events.method import models_the_field
from faintfit.flags import Flag, with_code
from faintfit.models.galactic_map import AUTO, means_auto
from faintfit.models.model import Model
from faintfit.options import POSITION_OPTIONS
from faintfit.report.progress import progress_display
from faintfit.wording import with_flags


class ManySources(GroupedHelp):
    """A command that takes the inputs of a batch."""

    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        # Click would keep the last one silently, where `fit` pools them.
        if sum(each.partition("=")[0] == "--bkg" for each in args) > 1:
            text = f"--bkg is given more than once, but a {self.name} pools none"
            text += ", and uses only the last."
            click.echo(f"Warning: {with_code(text, Flag.OPTION_UNUSED)}", err=True)
        return super().parse_args(ctx, args)


_SOURCE_OPTIONS = (
    click.option(
        "--group-by",
        metavar="COLUMN",
        help="Rows that agree in this column or header keyword, or in A,B, are one source.",
    ),
    response_dir_option,
    click.option("--bkg", metavar="FILE|none", help="Background of the rows that give none."),
    click.option(
        "--rmf",
        multiple=True,
        metavar="FILE",
        help="Response matrix of the rows that give none, or of each event list.",
    ),
    click.option("--arf", multiple=True, metavar="FILE|none", help="Effective area, likewise."),
    click.option(
        "--region", metavar="FILE", help="Events: DS9 or CIAO file, a shape for each source."
    ),
    click.option(
        "--table", metavar="FILE", help="Events: a row for each region, with its ARF or more."
    ),
    click.option(
        "--bkg-region",
        metavar="FILE|auto",
        help="Events: one background for all, one around each, or auto.",
    ),
    click.option(
        "--bkg-scale",
        type=float,
        metavar="RATIO",
        help="Events: source area times exposure, over the background's.",
    ),
    click.option("--exposure", type=float, metavar="SECONDS", help="Events: the live time."),
    event_filter_options,
    mismatch_option,
)


source_options = shared.together(_SOURCE_OPTIONS)


def pop_model_and_settings(options: dict[str, Any]) -> tuple[Model, dict[str, Any]]:
    """Take both out of `options`. With many sources, --nh-galactic auto is not the model's."""
    if not models_the_field(options):  # then there is one of each, and as ever the last counts
        options |= {key: (None, *options[key])[-1] for key in ("rmf", "arf")}
    looks_up = means_auto(options["nh_galactic"])
    if looks_up:
        options["nh_galactic"] = None
    model, settings = shared.pop_model(options), shared.pop_fit_settings(options)
    settings["nh_galactic"] = AUTO if looks_up else None
    return model, settings


@click.command("batch", cls=ManySources)
@click.argument("sources", nargs=-1, required=True, metavar="TABLE|SPECTRUM...|EVENTS")
@click.option("--out", required=True, metavar="DIR", help="The folder for the results.")
@click.option(
    "--store",
    type=click.Choice([FILES, COMPACT]),
    default=FILES,
    show_default=True,
    help="Keep two files for each source, or all results in one SQLite file.",
)
@click.option("--plot", metavar="FILE", help="Events: draw the field, as PNG, PDF or SVG.")
@source_options
@shared.together(shared.click_option(*each) for each in POSITION_OPTIONS.items())
@shared.model_options
@shared.try_option
@shared.fit_options
@click.option("--jobs", type=int, metavar="N", help="Local processes.  [default: all cores]")
@click.option("--scheduler", metavar="ADDRESS", help="Run on this Dask cluster instead.")
def command(sources: tuple[str, ...], out: str, scheduler: str | None, **options: Any) -> None:
    """Fit each source of a table, of a list of spectra, or of event lists.

    An event list needs --region or --find. With --find or --psf, several lists of one field are
    fitted jointly.

    A table (CSV, ECSV or FITS) has a column `spectrum`, and may have `name`, `bkg`, `rmf`, `arf`,
    `distance`, `redshift`, `nh_galactic`, `ra`, `dec`, `fix_NAME` and `prior_NAME`. Other columns
    are copied to the results. Run the same command again to resume. The exit status is 1 if any
    source failed.
    """
    model, settings = pop_model_and_settings(options)
    with (
        shared.cluster_at(scheduler, options["jobs"]) as executor,
        progress_display("sources") as progress,
    ):
        catalog = fit_catalog(
            sources, out, model, executor=executor, progress=progress, **settings, **options
        )
    click.echo(catalog_summary(catalog, with_flags))
    sys.exit(1 if catalog.failed else 0)
