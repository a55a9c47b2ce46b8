"""A result as text."""

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence

from faintfit.flags import MISFITS, Flag, chance_text, simulated_chance_text, with_code
from faintfit.models.own_values import own_name
from faintfit.report.assumptions import assumptions, in_notation
from faintfit.report.image_text import about_the_image, about_the_psf
from faintfit.report.joint import constant_names, has_many_spectra, own_names, said_once
from faintfit.report.model_table import evidence_text, models_table, nested_table
from faintfit.report.spectrum_tables import counts_table, flux_table, one_table
from faintfit.report.stack_text import about_the_means, about_the_sources
from faintfit.report.tables import ShownTable, table
from faintfit.report.time_text import about_the_times, blocks_together, is_in_blocks
from faintfit.report.values import (
    Alert,
    Block,
    fluxes_of,
    label_of,
    medians_of,
    model_name,
    number,
    printable,
    quantities,
    shape_names,
    shows_fit,
    unit_text,
    value_and_interval,
    wrapped,
)
from faintfit.results.findings import Findings
from faintfit.results.records import (
    FROM_COUNTS,
    SCATTER,
    Change,
    Estimate,
)
from faintfit.wording import with_flags

_INDENT = "  "
_MOST_HELD_ROWS = 7
_MAXIMA_SHOWN = 6
_OWN_VALUES_SHOWN = 3  # in the table of maxima of many spectra
_CHANGE_CHANCE = 0.01
_CLEAR_SIGMA = 4.0  # below it, the choice between a fit and a limit biases the fluxes
_LEADING = (
    *MISFITS,
    Flag.EXTENDED,
    Flag.TRANSIENT,
    Flag.VARIABLE,
    Flag.START_ASSUMED,
    Flag.OTHER_MODEL,
    Flag.NOT_CONVERGED,
    Flag.COLD_PLASMA,
    Flag.EMPTY_TERM,
    Flag.ABSORBER_REDSHIFTED,
    Flag.STELLAR_ABUNDANCES,
    Flag.TABLE_ABSORBS,
    Flag.TABLE_TOO_SHORT,
)


def _has_one_table(result: Findings) -> bool:
    """Tell whether the spectra get a row each, in place of their own paragraphs and rows."""
    return has_many_spectra(result) or is_in_blocks(result)


def _title(result: Findings) -> str:
    used = result.inputs.observations
    name = printable(used[0].name or "observation") if len(used) == 1 else f"{len(used)} spectra"
    if is_in_blocks(result):
        name = f"{printable(result.light_curves[0].name or 'observation')}, in {len(used)} blocks"
    if any(each.origin.get("simulated") for each in used) and "simulated" not in name:
        name += " (simulated)"
    counts = f"{result.counts} counts"
    if result.background_counts:
        counts += f" on a background of {result.background_counts:.1f}"
    return f"{name}: {model_name(result.settings)} for {counts}"


def heading(result: Findings) -> Iterator[str]:
    observations = result.inputs.observations
    if is_in_blocks(result):
        observations = (blocks_together(result),)
    is_summed = has_many_spectra(result) and not is_in_blocks(result)
    if is_summed:
        simulated = sum(bool(each.origin.get("simulated")) for each in observations)
        yield f"{len(observations)} spectra" + f" ({simulated} simulated)" * bool(simulated)
        yield (
            f"  {sum(each.exposure for each in observations):.0f} s: {result.counts} counts, "
            f"background {result.background_counts:.1f}"
        )
    for each in () if is_summed else observations:
        detector = " ".join(filter(None, (each.telescope, each.instrument)))
        kappa = "–".join(dict.fromkeys(f"{value:.2g}" for value in each.kappa_range or ()))
        smoothing = kappa and f" (κ = {kappa})"
        levels = each.background_bins
        details = [f"fitted in {levels} bin{'s' * (levels > 1)}"] if levels else []
        if each.background_scale_factor != 1:
            details.append(f"scale × {each.background_scale_factor:.3f}")
        smoothing += f" ({', '.join(details)})" * bool(details)
        name = printable(each.name or "observation")
        yield name + " (simulated)" * bool(each.origin.get("simulated") and "simulated" not in name)
        yield (
            f"  {printable(detector) + ', ' if detector else ''}{each.exposure:.0f} s, "
            f"{each.band[0]:g}–{each.band[1]:g} keV: {each.counts} counts, "
            f"background {each.background_counts:.1f}{smoothing}"
        )
        for key, value in each.origin.items():
            if isinstance(value, str) and value != each.name:
                yield f"  {key}: {printable(value)}"
        yield from about_the_psf(each.origin)
    yield from about_the_image(result)
    if result.stack:
        yield wrapped("  Sources", about_the_sources(result.stack))
    settings = result.settings
    details = [f"{key} {settings[key]:g}" for key in ("redshift", "nh_galactic") if settings[key]]
    details += [printable(f"{name} = {tie}") for name, tie in settings.get("tie", {}).items()]
    if systematic := settings.get("bkg_systematic"):
        details.append(f"background's scale ± {100 * systematic:g}%")
    bins = result.statistic and result.statistic.bins
    details.append(f"statistic {settings['stat']}" + (f" on {bins} bins" if bins else ""))
    details.append(f"{settings['method']} method")
    yield f"Model {printable(in_notation(settings))}, {', '.join(details)}"
    if assumed := assumptions(result):
        yield wrapped("Assumed", " ".join(assumed))


def _left_to_the_spectra(result: Findings) -> list[str]:
    """List the parameters that belong to single spectra, if those are too many to list them."""
    own = [name for names in own_names(result).values() for name in names]
    first = list(fluxes_of(result)) if is_in_blocks(result) else []  # these are the first block's
    return [*own, *constant_names(result), *first] if _has_one_table(result) else []


def _many_held(result: Findings) -> dict[str, float]:
    """The parameters that the model holds by itself, if they are too many for a row each."""
    held = {
        name: it.value
        for name, it in result.parameters.items()
        if it.fixed and it.value is not None and name not in result.settings["fix"]
    }
    return held if len(held) > _MOST_HELD_ROWS and not has_many_spectra(result) else {}


def _values(result: Findings, truth: Mapping[str, float]) -> Iterator[Block]:
    kind, level, medians = result.interval_kind, result.settings["level"], medians_of(result)
    beside = {title: each for title, each in (("median", medians), ("truth", truth)) if each}
    rows, held = [], _many_held(result)
    left_out = [*_left_to_the_spectra(result), *held]
    for name, estimate in {**quantities(result), **result.derived}.items():
        if name in left_out:
            continue
        others = [number(each[name]) if name in each else "" for each in beside.values()]
        unit = printable(unit_text(estimate.unit))
        value, interval = value_and_interval(estimate, kind)
        is_limit = estimate.at_bound and interval.startswith(("<", ">", "unconstrained"))
        rows.append([label_of(name), "" if is_limit else value, interval, *others, unit])
    interval = f"{100 * level:g}% {kind} interval" if kind else ""
    yield ShownTable(["", "best fit", interval, *beside, "unit"], rows)
    if held:
        yield wrapped("Held", printable(", ".join(f"{k}={it:g}" for k, it in held.items())) + ".")


def _amounts(
    title: str,
    estimates: Mapping[str, Estimate],
    kind: str | None,
    medians: Mapping[str, float] | None = None,
) -> Iterator[Block]:
    yield f"\n{printable(title)}"
    rows = []
    for name, estimate in estimates.items():
        median = [f"median {number(medians[name])}" if name in medians else ""] if medians else []
        cells = value_and_interval(estimate, kind)
        rows.append([label_of(name), *cells, *median, unit_text(estimate.unit)])
    yield ShownTable((), rows)


def _parts(result: Findings) -> Iterator[Block]:
    """The amounts of each of several terms, and of each spectrum if they differ."""
    kind = result.interval_kind
    for index, term in enumerate(result.terms if len(result.terms) > 1 else (), 1):
        title = f"Term {index}: {term.name.replace('*', ' × ')}"
        if term.two_delta_L_without is not None:
            title += f" (without it, 2ΔL = {term.two_delta_L_without:.1f})"
        amounts = {"n_src": term.n_src, **fluxes_of(term)}
        yield from _amounts(title, amounts, kind, medians_of(result, str(index)))
    if len(result.spectrum_fluxes) > 1 and not _has_one_table(result):
        yield from flux_table(result)


def _verdict(change: Change) -> str:
    if change.p_value < _CHANGE_CHANCE:
        return "it differs"
    is_least = change.p_value * (change.simulations + 1) < 1.5
    return "too few simulations to tell" if is_least else "no clear change"


def _changes(result: Findings) -> Iterator[Block]:
    """The test of each parameter that may differ between the spectra."""
    if result.changes:
        yield f"\nDoes it differ between the {'blocks' if result.blocks else 'spectra'}?"
        rows = [
            [
                printable(name),
                "" if change.common_value is None else number(change.common_value),
                f"{change.two_delta_L:.2f}",
                simulated_chance_text(change.p_value, change.simulations),
                _verdict(change),
            ]
            for name, change in result.changes.items()
        ]
        yield ShownTable(["", "common value", "2ΔL", "chance", ""], rows)


def _telling_shapes(result: Findings) -> list[str]:
    """List the shapes for a table of maxima. Of many spectra's own, it has those that move most."""
    shapes, own = shape_names(result), _left_to_the_spectra(result)

    def moved(name: str) -> float:
        values = [row[name] for row in result.maxima[:_MAXIMA_SHOWN]] or [0.0]
        low, high = result.parameters[name].range or (0.0, 0.0)
        return (max(values) - min(values)) / (high - low or 1.0)

    still = sorted((it for it in own if it in shapes), key=moved, reverse=True)[_OWN_VALUES_SHOWN:]
    return [name for name in shapes if name not in still]


def _other_fits(result: Findings) -> Iterator[Block]:
    shapes = _telling_shapes(result)
    if len(shapes) > 2:
        shapes = [name for name in shapes if not result.parameters[name].fixed]
    counts = [f"n_src{index}" for index in range(1, len(result.terms) + 1)]
    names = [*shapes, *(counts if len(counts) > 1 else ["n_src"]), "unabsorbed_flux"]

    def cell(row: Mapping[str, float], name: str) -> str:
        """A maximum's value, or "none" for the shape of a term without counts."""
        shaped = [
            row.get(n)
            for n, term in zip(counts, result.terms, strict=True)
            if name in term.parameters
        ]
        return "none" if set(shaped) == {0} else number(row[name])

    def fits(rows: Sequence[Mapping[str, float]]) -> ShownTable:
        cells = [[cell(row, name) for name in (*names, "two_delta_L")] for row in rows]
        return ShownTable([*map(label_of, names), "2ΔL"], cells)

    if len(result.maxima) > 1:
        more = len(result.maxima) > _MAXIMA_SHOWN
        yield "\nLocal maxima inside the 99% region" + " (the JSON has more)" * more
        yield fits(result.maxima[:_MAXIMA_SHOWN])
    if result.ordinary_fit:
        yield "\nThe best fit, and the best without a cold plasma"
        yield fits([result.maxima[0], result.ordinary_fit])


def _assumed_text(result: Findings, assumed: Mapping[str, float]) -> str:
    shape = ", ".join(f"{printable(name)} = {value:g}" for name, value in assumed.items())
    shape += ", with equal counts in each term" * (len(result.terms) > 1)
    shape += ", and one flux in all spectra" * bool(own_names(result))
    return f"for {shape} (set these with --assume)"


def _assumed_fluxes(result: Findings) -> Iterator[Block]:
    if (found := result.assumed_spectrum) is not None:
        title = f"Fluxes {_assumed_text(result, found.assumed)}"
        kind = SCATTER if result.interval_kind == SCATTER else FROM_COUNTS
        yield from _amounts(title, found.amounts, kind)
        yield (
            f"Quote these: at a signal-to-noise ratio of {found.signal_to_noise:.1f}, a free shape "
            "leaves the fluxes loose."
        )
        yield "\nWith a free shape"


def _photometry(result: Findings) -> Iterator[Block]:
    known = {name: each for name, each in result.photometry.items() if each.value is not None}
    known.pop("net_counts", None)
    if known and result.detected:
        yield from _amounts("From the counts alone", known, FROM_COUNTS)


def limit_blocks(result: Findings) -> Iterator[Block]:
    """What a source that is undetected or marginal leads with; nothing for any other."""
    limits = result.upper_limits
    if limits is None:
        return
    if result.transient and not result.detected:
        yield "  Not detected in the whole exposure."
    elif result.detected and result.significance:
        yield f"  Marginal: the excess is only {result.significance.sigma:.1f}σ."
    else:
        yield "  Not detected."
    yield f"\n{100 * limits.level:g}% upper limits, {_assumed_text(result, limits.assumed)}"
    ends = {**limits, **(limits.derived or {})}
    rows = [
        [label_of(name), f"< {number(ends[name])}", unit_text(estimate.unit)]
        for name, estimate in {**quantities(result), **result.derived}.items()
        if name in ends
    ]
    yield ShownTable((), rows)


def _briefly(result: Findings, texts: list[str]) -> list[str]:
    return said_once(result, texts) if has_many_spectra(result) else texts


def _about_the_fluxes(result: Findings) -> str:
    low, high = result.settings["flux_band"]
    luminosity = "; the luminosity is unabsorbed" if result.luminosity else ""
    fitted = result.parameters.get("redshift") or result.parameters.get(own_name("redshift", 0))
    stretch = 1 + (fitted.value or 0.0 if fitted else result.settings["redshift"])
    if luminosity and stretch > 1:
        luminosity += f", for {low * stretch:.3g}–{high * stretch:.3g} keV in the source's frame"
    differ = len(result.spectrum_fluxes) > 1 and result.detected and not is_in_blocks(result)
    whose = ", as the first spectrum has them" * differ
    whose += "; n_src is the sum over all spectra" * (differ and bool(own_names(result)))
    if is_in_blocks(result) and any(not name.endswith("_mean") for name in result.derived):
        whose = "; what is not a mean is for the first block"
    is_mean = any(each.peak_flux for each in result.terms) or (
        result.transient and result.transient.flux
    )
    whose += ", as means over the good time" * bool(is_mean)
    return f"Fluxes are for {low:g}–{high:g} keV{whose}{luminosity}."


def _remarks(result: Findings) -> Iterator[str]:
    if result.stack:
        yield wrapped("Stack", about_the_means(result, result.stack))
    if (statistic := result.statistic) and statistic.cstat is not None:
        yield f"cstat = {statistic.cstat:.2f} ({statistic.degrees_of_freedom} degrees of freedom)."
    if result.significance:
        is_burst = result.transient and result.transient.significance == result.significance
        what = "burst" if is_burst else "excess"
        yield f"Significance of the {what}: {result.significance.sigma:.1f}σ."
    yield from about_the_times(result)
    if result.checks and (chance := result.checks.model) is not None:
        yield f"Quick check of the model: {chance_text(chance)}."
    elif result.checks and result.detected:
        yield "There are too few counts to check the model."
    if goodness := result.goodness:
        chance_found = simulated_chance_text(goodness.p_value, goodness.simulations)
        error = math.sqrt(goodness.p_value * (1 - goodness.p_value) / (goodness.simulations + 1))
        if error >= 0.015:  # it reaches the digits that are shown
            chance_found += f" ± {error:.2f}"
        yield (
            f"Goodness of fit: {chance_found} "
            f"(Kuiper's V, {goodness.simulations} simulations with refits)."
        )
    for text, code in zip(result.warnings, result.warning_codes, strict=True):
        if code == Flag.BACKGROUND_MATTERS and code in result.quiet_flags and shows_fit(result):
            yield wrapped("Background", with_flags(text))
    if posterior := result.posterior:
        priors = [f"{name} {prior}" for name, prior in posterior.priors.items()]
        yield wrapped("Priors", "; ".join(_briefly(result, priors)) + ".")
        evidence = evidence_text(posterior.log_evidence, posterior.log_evidence_error)
        yield f"Evidence: ln Z = {evidence}."
        if (sampler := posterior.convergence) and sampler.converged:
            yield (
                f"The sampler converged: R̂ = {sampler.r_hat:.3f}, with about "
                f"{sampler.effective_samples:.0f} effective samples."
            )


def _choice(result: Findings) -> Iterator[Block]:
    if (choice := result.model_choice) is None:
        return
    simulated = result.goodness.simulations if result.goodness else None
    tables = {"The choice of models": models_table(choice, simulated)}
    if choice.nested:
        tables["Where one contains another"] = nested_table(choice)
    for title, found in tables.items():
        yield f"\n{title}"
        yield ShownTable(found.headings, [[*map(printable, row)] for row in found.rows])
    yield "\n" + wrapped("Verdict", choice.verdict)


def alerts(result: Findings, leading: bool) -> Iterator[Alert]:
    """The warnings that must be read before the numbers, or else all the others."""
    coded = zip(result.warnings, result.warning_codes, strict=True)
    texts = [
        with_code(text, code)
        for text, code in coded
        if (code in _LEADING) == leading and code not in result.quiet_flags
    ]
    yield from (Alert(wrapped("Warning", text)) for text in _briefly(result, texts))
    if not leading and Flag.UNCHECKED in result.flags:
        text = "This result was saved before fits were checked. Fit again to check it."
        yield Alert(wrapped("Warning", with_code(text, Flag.UNCHECKED)))


def summary_blocks(result: Findings, truth: Mapping[str, float] | None = None) -> Iterator[Block]:
    """The parts of a summary: what to quote, after whatever forbids that, and then the details."""
    yield _title(result)
    yield from alerts(result, leading=True)
    yield from limit_blocks(result)
    if shows_fit(result):
        if result.upper_limits:
            yield "\nThe fit, if the excess is a source (do not quote it)"
        yield from _assumed_fluxes(result)
        yield from _values(result, truth or {})
    yield _about_the_fluxes(result)
    if result.significance and not result.upper_limits and result.significance.sigma < _CLEAR_SIGMA:
        yield (
            f"At {result.significance.sigma:.1f}σ, noise may have lifted a fainter source over the "
            "threshold. The intervals do not allow for that."
        )
    if is_in_blocks(result):
        yield from one_table(result)
    if (burst := result.transient) and burst.flux and burst.fluence:
        kind = FROM_COUNTS if result.assumed_spectrum else result.interval_kind
        yield from _amounts(
            "During the burst", {"flux": burst.flux, "fluence": burst.fluence}, kind
        )
    if shows_fit(result):
        yield from _changes(result)
        yield from _parts(result)
        yield from _other_fits(result)
    elif result.detected:
        yield "The best fit may be noise, so only the JSON has it."
    yield from _photometry(result)
    if len(result.spectra) > 1 and not is_in_blocks(result):
        yield from (one_table if has_many_spectra(result) else counts_table)(result)
    yield ""
    yield from heading(result)
    yield from _remarks(result)
    yield from alerts(result, leading=False)
    yield from _choice(result)


def as_text(blocks: Iterable[Block]) -> str:
    lines = []
    for block in blocks:
        if isinstance(block, ShownTable):
            lines.append(table(block.headings, block.rows, _INDENT))
        else:
            lines.append(block.text if isinstance(block, Alert) else block)
    return "\n".join(lines)


def summary(result: Findings, truth: Mapping[str, float] | None = None) -> str:
    """What the command prints. `truth` adds a column, for simulated data."""
    return as_text(summary_blocks(result, truth))
