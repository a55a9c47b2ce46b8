"""`stack`: from many faint sources to the one result of their mean spectrum."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from types import MappingProxyType
from typing import Any

from faintfit.catalog.batch import SPECTRUM_OPTIONS, pop_reading, table_use
from faintfit.catalog.sources.listing import list_sources
from faintfit.catalog.sources.source_rows import SourceRow
from faintfit.data.events.method import uses_positions
from faintfit.data.observation import Observation
from faintfit.engines.choice import check_models
from faintfit.errors import InputError
from faintfit.flags import Caution, Flag, code_of
from faintfit.inference.fitting import checked_model, fit
from faintfit.inference.keywords import refuse_unknown, settings_for
from faintfit.inference.result import Result
from faintfit.models.alternatives import NO_SOURCE, models_to_try
from faintfit.models.galactic_map import means_auto
from faintfit.models.model import Model
from faintfit.options import FIT_OPTIONS
from faintfit.parallel import one_blas_thread
from faintfit.results.records import SCATTER, LeftOut, Stack, StackedSource
from faintfit.stacking import cautions
from faintfit.stacking.members import MemberReader
from faintfit.stacking.scatter import best_values, spreads, with_scatter
from faintfit.stacking.sums import Sums
from faintfit.stacking.weighing import Predictor, Sample, effective_number

_TREND_ROUNDS = 2
_ROUGH: Mapping[str, Any] = MappingProxyType({"errors": "wilks", "background": "fixed"})
Rows = Iterator[tuple[SourceRow, Observation | None]]


def _refuse_unshared(models: Sequence[Model]) -> None:
    """Refuse whatever would give a source a parameter of its own."""
    asked = {
        "--constants": any(it.constants and not it.names_constant for it in models),
        "--vary": any(it.vary for it in models),
    }
    for flag in (flag for flag, given in asked.items() if given):
        raise InputError(
            f"{flag}: a stack has one spectrum and one norm, since a norm for each faint source "
            "would bias their mean. Leave it out, or use faintfit batch."
        )
    if any(each.has_light_curve for each in models):
        raise InputError(
            "model: a stack has no times, which flare and fading need. Leave them out."
        )
    if any(each.redshift_is_free for each in models):
        raise InputError(
            "--free redshift: a stack needs each source's redshift. Give --redshift, or a column "
            "redshift in the table."
        )


def _rows(
    sources: Any, reading: Mapping[str, Any], models: Sequence[Model], group_by: Any
) -> tuple[str, int, Rows]:
    """Return the sources' title, their number, and each one's row with any given observation."""
    if isinstance(sources, list | tuple) and any(isinstance(it, Observation) for it in sources):
        if reading or group_by or not all(isinstance(it, Observation) for it in sources):
            raise InputError(
                "sources: observations take no options for reading, and go with no files. Give "
                "observations alone, or a table."
            )
        named = ((SourceRow(it.name or f"source {n}"), it) for n, it in enumerate(sources, 1))
        return f"{len(sources):,} observations", len(sources), named
    listed = list_sources(sources, reading, replace(table_use(models, group_by), copies=False))
    own = [*(f"fix_{it}" for it in listed.fixed), *(f"prior_{it}" for it in listed.with_priors)]
    if own:
        raise InputError(
            f"{listed.title}: has the column {own[0]}, but a stack's sources share every "
            "parameter. Remove it. A source's redshift goes into the column redshift."
        )
    return listed.title, listed.count, ((row, None) for row in listed.rows)


def _with_background_error(options: Mapping[str, Any], sample: Sample) -> dict[str, Any]:
    """Fit the summed background unless told otherwise, as its error is seldom negligible."""
    background = sample.sums.background()
    if options.get("background") in (None, "auto") and background and not background.known:
        stat, method, errors = map(options.get, ("stat", "method", "errors"))
        if stat in (None, "L") and method != "paper" and errors != "mc":
            return {**options, "background": "fitted"}
    return dict(options)


def _record(
    sample: Sample,
    trend: float,
    factors: Mapping[str, float],
    left_out: Sequence[LeftOut],
    flagged: Mapping[str, Sequence[str]],
) -> Stack:
    sources = tuple(
        StackedSource(
            name=each.name,
            counts=round(sample.counts[row].sum()),
            background_counts=float(sample.background[row].sum()),
            weight=float(sample.weights[row]),
            redshift=each.redshift,
            nh_galactic=each.nh_galactic,
        )
        for row, each in enumerate(sample.sums.sources)
    )
    return Stack(
        sources=sources,
        spectra=len(sample.sums.parts),
        effective_sources=effective_number(sample),
        flux_trend=trend if sample.has_layers else None,
        stretches=factors,
        left_out=tuple(left_out),
        flagged={code: tuple(names) for code, names in flagged.items()},
    )


def _with_warnings(result: Result, more: Sequence[Caution]) -> Result:
    """Add the stack's warnings. A mean distance need not be that of the mean redshift."""
    pairs = zip(result.warnings, result.warning_codes, strict=True)
    codes = {text: code for text, code in pairs if code != Flag.DISTANCE_MISMATCH}
    codes = {str(each): each.flag.value for each in more} | codes
    flags = tuple(dict.fromkeys(codes.values()))
    quiet = tuple(code for code in result.quiet_flags if code not in map(code_of, more))
    result = replace(result, warnings=tuple(codes), warning_codes=tuple(codes.values()))
    return replace(result, flags=flags, quiet_flags=quiet)


def fit_sample(
    sample: Sample, name: str, model: Model, tried: Sequence[Model] | None, **options: Any
) -> tuple[Result, float, dict[str, float]]:
    """Fit the sum. Returns the result, the flux's trend with redshift, and the stretches."""
    options = _with_background_error(options, sample) | {"distance": sample.distance}
    trend = 0.0
    for _ in range(_TREND_ROUNDS * sample.has_layers):
        mean = sample.mean_model(model, trend)
        first = fit(sample.observation(name, trend), mean, band=options.get("band"), **_ROUGH)
        if not first.detected:
            break
        predictor = Predictor(sample, mean, trend)
        predicted = predictor.by_source(best_values(first, predictor)).sum(axis=1)
        trend = sample.best_trend(predicted, trend)
    summed, mean = sample.observation(name, trend), sample.mean_model(model, trend)
    others = [] if tried is None else [*(sample.mean_model(it, trend) for it in tried), NO_SOURCE]
    result = fit(summed, mean, try_models=others, **options)  # type: ignore[arg-type]
    if not (result.detected and result.interval_kind):
        return result, trend, {}
    found = spreads(result, Predictor(sample, mean, trend))
    kind = result.interval_kind
    is_default = options.get("errors") in (None, "wilks", "auto") and kind != "projected"
    result = with_scatter(result, found, kind if is_default else "profile")
    if is_default:
        result = replace(result, interval_kind=SCATTER)
    return result, trend, {name: each.stretch for name, each in found.items()}


@one_blas_thread()
def stack(
    sources: Any,
    model: Model | None = None,
    *,
    group_by: str | Sequence[str] | None = None,
    nh_galactic: float | str | None = None,
    progress: Callable[[int, int], None] | None = None,
    **options: Any,
) -> Result:
    """Fit the mean spectrum of many sources, each with its own response and background.

    The fluxes and the luminosity are means over the sources, and `n_src` is their total. The
    intervals of the kind "scatter" are for the mean of the sources' population, and those of the
    kind "profile" for the mean of these very sources. A source that cannot be used is left out,
    with a warning, and is listed in the result's `stack`. docs/stacking.md defines the means.

    Args:
        sources: as for `fit_catalog`; or a list of observations.
        model: by default an absorbed plasma. A row's `redshift` and `nh_galactic` replace its own.
        group_by: a column of the table or a keyword of the headers, whose rows are one source.
        nh_galactic: "auto" takes each source's Galactic column from the HI4PI map.
        progress: called with the number of sources read and their total, first with 0.
        options: the keywords of `fit`, and of `read_spectrum` or `read_events`. A background
            that was counted is fitted, unless `background` is "fixed".

    Raises:
        InputError: if the table or an option cannot be used, or none of the sources.

    >>> parts = [faintfit.example_spectrum(part) for part in range(20)]
    >>> result = faintfit.stack(parts, faintfit.Model("diskbb"))
    >>> len(result.stack.sources), result.interval_kind
    (20, 'scatter')
    """
    if uses_positions(options):
        raise InputError(
            "psf: a stack adds up counts, and uses no positions. Give --bkg-region auto, which "
            "allows for the neighbours."
        )
    model, reading = checked_model(model), pop_reading(options)
    tried = models_to_try(model, options.pop("try_models", None))
    models = [model, *(tried or ())]
    if nh_galactic is not None and not means_auto(nh_galactic):
        models = [replace(each, nh_galactic=nh_galactic) for each in models]  # type: ignore[arg-type]
    _refuse_unshared(models)
    refuse_unknown("stack", options, FIT_OPTIONS)
    common = settings_for(model, options)
    if what := common.cutting_option or "--time-bin" * bool(common.time_bin):
        raise InputError(f"{what}: a stack has no times. Leave it out, or use faintfit batch.")
    check_models(model, tried, common)
    title, count, rows = _rows(sources, reading, models, group_by)
    for_spectra = {key: reading[key] for key in SPECTRUM_OPTIONS if key in reading}
    reader = MemberReader(
        models, common.band, common.distance, means_auto(nh_galactic), for_spectra
    )

    sums, left_out, noted = Sums(model.galactic_absorber), [], cautions.SourceWarnings()
    report = progress or (lambda done, total: None)
    report(0, count)
    for done, (row, given) in enumerate(rows, 1):
        try:
            member = reader.member(row, given)
            sums.add(member)
        except InputError as error:
            left_out.append(LeftOut(name=row.name or f"row {done}", reason=error.with_flags))
        else:
            noted.add(member.name, member.warnings)
        report(done, count)
    if not sums.sources:
        raise InputError(f"{title}: no source can be used. The first: {left_out[0].reason}")

    sample, name = Sample(sums), f"Stack of {title}"
    result, trend, factors = fit_sample(sample, name, models[0], tried and models[1:], **options)
    more = [*cautions.about_left_out(left_out), *cautions.about_gaps(sample)]
    if result.detected and not result.upper_limits:
        more += cautions.about_dominance(sample)
        if result.interval_kind != SCATTER:
            more += cautions.about_unused_scatter(result.interval_kind, factors)
    result = _with_warnings(result, [*more, *noted.summed_up(len(sums.sources))])
    return replace(result, stack=_record(sample, trend, factors, left_out, noted.names))
