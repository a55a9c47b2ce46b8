"""`faintfit plan`."""

from typing import Any

import click

from faintfit.cli import options as shared
from faintfit.cli.simulated_source import pop_instrument, pop_true_values, simulated_source_options
from faintfit.models.alternatives import means_no_source
from faintfit.planning.goals import REJECT, named_goals
from faintfit.planning.planner import PLAN_OPTIONS, plan
from faintfit.planning.summary import plan_text
from faintfit.report.progress import progress_display


@click.command("plan")
@click.option(
    "--goal",
    "goals",
    required=True,
    multiple=True,
    metavar="NAME=VALUE",
    help="An interval's half-length, as nH=30% or gamma=0.2; detection=SIGMA; or reject=MODEL. "
    "May be repeated, for all at once.",
)
@click.option(
    "--chance", type=float, default=0.5, show_default=True, help="Of reaching the goal, up to 0.95."
)
@simulated_source_options
@shared.json_option
@shared.plot_option
@shared.model_options
@shared.some_fit_options(*PLAN_OPTIONS)
@click.option("--trials", type=int, metavar="N", help="About how many observations to simulate.")
@click.option("--jobs", type=int, metavar="N", help="Processes.  [default: one for each core]")
def command(
    goals: tuple[str, ...], json_path: str | None, plot: str | None, **options: Any
) -> None:
    """Find the exposure that a goal needs, by fitting simulated observations.

    Give the source's --flux, or its --counts in some --exposure. With --exposure, the chance for
    that exposure is given too.

    \b
    faintfit plan --kT 1 --nH 0.5 --flux 3e-14 --goal nH=30% --plot plan.png
    faintfit plan --kT 1 --nH 0.5 --flux 3e-14 --goal reject=powerlaw --chance 0.9
    """
    settings, wanted = shared.pop_fit_settings(options), dict[str, list[Any]]()
    for name, value in named_goals(goals):
        wanted.setdefault(REJECT if name.lower() == REJECT else name, []).append(value)
    # The model's options also apply to those that are to be rejected, as with --try-model.
    rejected = wanted.get(REJECT, [])
    options["try_models"] = [] if any(map(means_no_source, rejected)) else rejected
    model = shared.pop_model(options)
    wanted[REJECT] = options.pop("try_models")[:-1] or rejected
    instrument, parameters = pop_instrument(options), pop_true_values(options)
    shared.check_outputs(json_path, plot, shared.input_names([instrument]))
    with progress_display("trials", only_if_slow=True) as progress:
        found = plan(
            instrument, model, parameters, wanted, progress=progress, **options, **settings
        )
    shared.report(plan_text(found), found.to_dict(), json_path)
    if plot is not None:
        found.plot(plot)
