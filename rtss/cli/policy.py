"""``rtss policy``."""

import re
import shlex
import sys
import warnings
from collections.abc import Collection
from dataclasses import replace
from functools import partial
from typing import Any

import typer

import rtss
from rtss import options as o
from rtss.cli import console
from rtss.cli.flags import MODEL, READING, Group, flag, keywords, option, pick, with_flags
from rtss.cli.job import Job, with_job
from rtss.errors import OptionError, RtssError
from rtss.options import regression as r
from rtss.options.declaring import option_in

Keywords = dict[str, Any]
_study = partial(option, panel="Event study")
_table = partial(option, panel="Table")


def _flags(*declared: Any) -> Group:
    return {found.keyword: flag(found) for found in map(option_in, declared) if found}


# The options that a state-space column may share with the regressions.
_COMMON = (
    *("policies", "policy_lag", "covariates", "fill", "delay", "feedback", "feedback_on", "population"),
    *("date_effects", "tests", "window", "lag", "floor", "zeros", "gamma", "generation_time", "disease"),
)
SPECIFICATION = {
    **pick(MODEL, _COMMON),
    **_flags(r.Controls, r.Outcome, r.Family, r.Synthetic, r.FixedEffects, r.RegionTrends, r.Weights),
}
FITTING = _flags(r.Cov, o.Cluster, r.Bandwidth, r.Draws, r.Seed, o.Placebo)
# Each study is asked for by its first option, which names the policy.
STUDIES = {
    "event_study": {
        "event_study": _study(str, "--event-study", "POLICY", "Show this policy's effect by time since adoption."),
        **_flags(r.Estimator, r.Lifting, r.Before, r.After, r.Step),
    },
    "cohort_effects": {
        "cohort_effects": _study(str, "--cohorts", "POLICY", "Show this policy's effect by cohort of adoption."),
        **_flags(r.CohortSize),
    },
}
REGRESSION = {**SPECIFICATION, **FITTING, **STUDIES["event_study"], **STUDIES["cohort_effects"]}
TABLE = {
    "columns": _table(
        list[str],
        "--column",
        "'OPTIONS'",
        "A column with these further options, such as '--date-effects --heading Two-way', or a state-space fit, "
        "as in '--model growth'. Repeatable.",
    ),
    "labels": _table(list[str], "--label", "TERM=TEXT", "Words to show for a term. Repeatable."),
    "latex_labels": _table(
        list[str], "--latex-label", "TERM=CODE", "LaTeX for a row or a heading, written as it stands. Repeatable."
    ),
    "title": _table(str, "--title", "TEXT", "Above the table."),
    "notes": _table(list[str], "--note", "TEXT", "Below the table. Repeatable."),
    "scale": _table(str, "--scale", "growth|week|r", "Show changes in daily growth (default), weekly growth or R."),
    "level": _table(float, "--level", "P", "Of the intervals. Default: 0.95."),
    "digits": _table(int, "--digits", "N", "Decimal places. Default: 3."),
    "stars": _table(str, "--stars", "P,P,P|none", "The p-values that earn stars. Default: 0.1,0.05,0.01."),
    "intervals": _table(bool, "--intervals", None, "Show intervals in the place of standard errors."),
    "nuisance": _table(bool, "--nuisance", None, "Also show the feedback terms and a model's variances."),
    "region_effects": _table(bool, "--region-effects", None, "Show each region's effect."),
    "baseline_r": _table(bool, "--baseline-r", None, "Show each region's R with no policy."),
    "r_under": _table(list[str], "--r-under", "POLICY", "Show each region's R under this policy. Repeatable."),
    "sensitivity": _table(
        bool, "--sensitivity", None, "In the table's place, the effects without each region, and with other delays."
    ),
    "counterfactual": option(
        list[str],
        "--counterfactual",
        "POLICY",
        "In the table's place, the cases without this policy. Repeatable.",
        "Counterfactual",
    ),
    **_flags(r.Shift, r.ShareOfInfections),
}
# What may be written in the table's place, with its own options.
_IN_ITS_PLACE = {"counterfactual": ("shift", "share_of_infections"), "sensitivity": ()}
_HEADING = {"heading": _table(str, "--heading", "TEXT", "Of the column.")}


@with_job(model=REGRESSION, table=TABLE)
def policy(job: Job, table: Keywords) -> None:
    """Regress the growth of counts on policies, and make a table of one specification or several.

    -o takes .txt, .md, .html, .tex, .xlsx, .csv, .tsv, .json or .parquet.

    Try: rtss policy example --policy stay_at_home..stay_at_home_end --column '' --column '--date-effects'
    """
    from rtss.output.files import TABLE_FORMATS, write_csv
    from rtss.output.regression_tables import FORMATS

    columns = _columns(table.pop("columns", [""]), job)
    appearance = _appearance(table)
    other = _in_its_place(columns, appearance)
    for column in columns.values():
        column.check_destinations(formats=FORMATS if other is None else TABLE_FORMATS)
    with warnings.catch_warnings(record=True) as caught:
        try:
            fits = _fit_all(columns)
        finally:  # Columns tend to share their warnings.
            warned = dict.fromkeys(str(warning.message) for warning in caught)
            for message in warned:
                console.show_warning(message)
    if other is not None:
        (fit,), asked = fits.values(), appearance.pop(other)
        console.say("\n".join(note for note in map(str, fit.checks.notes) if note not in warned), "dim")
        _write_other(
            fit.sensitivity(**appearance) if other == "sensitivity" else fit.counterfactual(asked, **appearance), job
        )
        return
    result, output = rtss.regression_table(fits, **appearance), job.output

    if output is not None:
        result.to_file(output)
        console.say(f"Wrote {output}.")
    elif sys.stdout.isatty():
        console.show(result.as_text())
    else:
        write_csv(result.side_by_side(), sys.stdout)
    if not (
        sys.stdout.isatty() if output is None else output.suffix.lower() in (".txt", ".md", ".html", ".tex", ".xlsx")
    ):
        console.say(result.footer(), "dim")
    if advice := result.advice_besides(warned):
        console.say("\n".join(advice), "dim")
    console.save_plot(job.plot, lambda: _draw(list(fits.values()), result, appearance, next(iter(columns.values()))))


def _in_its_place(columns: dict[str, Job], appearance: Keywords) -> str | None:
    """What is asked for in the place of the table, if anything; and that the other options suit it."""
    asked = next((name for name in _IN_ITS_PLACE if name in appearance), None)
    if asked != "counterfactual":
        for name in appearance.keys() & _IN_ITS_PLACE["counterfactual"]:
            raise OptionError(f"--{name.replace('_', '-')} is of no use alone. Add --counterfactual POLICY.")
    if asked is None:
        return None
    if len(columns) > 1 or any(study in column.model for column in columns.values() for study in STUDIES):
        raise OptionError(f"--{asked} takes one fit: one --column at most, and no event study or cohorts.")
    for name in sorted(appearance.keys() - {"level", asked, *_IN_ITS_PLACE[asked]}):
        raise OptionError(f"The option {name!r} is for another table. Leave it out with --{asked}.")
    return asked


def _write_other(result: Any, job: Job) -> None:
    from rtss.output.files import write_csv

    if job.output is not None:
        result.to_file(job.output)
        console.say(f"Wrote {job.output}.")
    if sys.stdout.isatty() or job.output is not None:
        console.show(result)
    else:
        write_csv(result.to_frame(), sys.stdout)
        console.say("\n".join(result.notes), "dim")
    console.save_plot(job.plot, result.plot)


def _draw(fits: list[Any], table: Any, appearance: Keywords, first: Job) -> Any:
    """A lone event study, synthetic control or set of invented dates has its own plot; else the coefficients'."""
    from rtss.output.style import label

    if len(fits) == 1 and first.model.get("placebo"):
        return fits[0].checks.plot()
    if len(fits) == 1 and first.model.get("synthetic"):
        return fits[0].plot()
    if len(fits) > 1 or "event_study" not in first.model:
        return table.plot()
    ax = fits[0].plot(**{name: appearance[name] for name in ("level", "scale") if name in appearance})
    if "title" in appearance:
        label(ax, appearance["title"])
    return ax


def _columns(texts: list[str], job: Job) -> dict[str, Job]:
    """Each column's options by its heading: those of the command that it can use, and then its own."""
    columns: dict[str, Job] = {}
    unused = set(job.model)
    for number, text in enumerate(texts, 1):
        own_reading, own = _parse(text)
        heading = own.pop("heading", f"({number})")
        if heading in columns:
            raise OptionError(f"Two columns have the heading {heading!r}. Give each its own.")
        shared = {name: job.model[name] for name in _usable(own, job.model) if name in job.model}
        unused -= set(shared)
        columns[heading] = replace(job, reading=_combined(job.reading, own_reading), model=_combined(shared, own))
    for name in sorted(unused):
        raise OptionError(f"No column can use the option {name!r}. Leave it out, or add a column that can.")
    for column in columns.values():
        _check_studies(column.model)
    return columns


def _check_studies(options: Keywords) -> None:
    for study, asking in (("event_study", "--event-study"), ("cohort_effects", "--cohorts")):
        for name in STUDIES[study]:
            if name in options and study not in options:
                raise OptionError(
                    f"--{name.replace('_', '-')} is of no use alone. Add {asking} POLICY, or leave it out."
                )
    if sum(bool(options.get(name)) for name in (*STUDIES, "placebo", "synthetic")) > 1:
        raise OptionError(
            "--event-study, --cohorts, --placebo and --synthetic each need a fit of their own. Give each a --column."
        )


def _usable(own: Keywords, regression: Keywords) -> Collection[str]:
    if "model" not in own:
        return list(REGRESSION)
    from rtss.api.estimation import model_options

    if "outcome" in regression:
        raise OptionError("A state-space column cannot use --outcome. Choose its counts with --cases.")
    usable = [name for name in (*_COMMON, "placebo") if name in model_options(own["model"])]
    # A model that cannot cluster must refuse, since the table would pass its errors off as clustered ones.
    return [*usable, "seed", "cluster"]


def _combined(shared: Keywords, own: Keywords) -> Keywords:
    """A column adds to a repeatable option, and replaces any other."""
    lists = {name: shared[name] + value for name, value in own.items() if isinstance(shared.get(name), list)}
    return {**shared, **own, **lists}


def _parse(text: str) -> tuple[Keywords, Keywords]:
    """The options of reading and of the fit in one ``--column``."""
    try:
        words = shlex.split(text)
    except ValueError as error:
        raise OptionError(f"Cannot read --column {text!r}: {error}. Close each quote.") from error
    group: Group = MODEL if any(word.partition("=")[0] == "--model" for word in words) else REGRESSION
    collect = with_flags(
        lambda reading, options: (reading, options), (), reading=READING, options={**group, **_HEADING}
    )
    parser = typer.Typer(add_completion=False)
    parser.command("column", add_help_option=False)(collect)
    try:
        reading, options = typer.main.get_command(parser).main(words, "--column", standalone_mode=False)
    except Exception as error:  # Typer's releases keep their usage errors in different places.
        if not hasattr(error, "format_message"):
            raise
        raise OptionError(f"In --column {text!r}: {error.format_message()}") from error
    if "level" in options:
        raise OptionError("--level holds for the whole table. Give it outside --column.")
    return reading, options


def _appearance(table: Keywords) -> Keywords:
    """The keywords of ``regression_table``."""
    options = dict(table)
    if options.pop("baseline_r", False):
        if "r_under" in options:
            raise OptionError("A table shows the baseline R or R under some policies. Give one of the two options.")
        options["r_under"] = []
    for name in options.keys() & {"labels", "latex_labels"}:
        # A term may hold == or >=, and the words after it an equals sign.
        pairs = [re.split(r"(?<![=<>!])=(?!=)", text, maxsplit=1) for text in options[name]]
        if any(len(pair) < 2 for pair in pairs):
            flag = "--" + name.replace("_", "-").removesuffix("s")
            raise OptionError(f"{flag} needs a term and its words, as in {flag} 'stay_at_home=Stay at home'.")
        options[name] = {term.strip(): words.strip() for term, words in pairs}
    if "stars" in options:
        try:
            options["stars"] = [] if options["stars"] == "none" else [float(p) for p in options["stars"].split(",")]
        except ValueError as error:
            raise OptionError(f"--stars is {options['stars']!r}. Give p-values such as 0.05,0.01, or none.") from error
    return options


def _fit_all(columns: dict[str, Job]) -> dict[str, Any]:
    readers = {repr(column.reading): column for column in columns.values()}
    if len(readers) > 1 and any(column.file == "-" for column in columns.values()):
        raise OptionError("Standard input can be read only once, but the columns read it differently. Give a file.")
    panels = {key: column.read() for key, column in readers.items()}
    fits = {}
    for heading, column in columns.items():
        try:
            fits[heading] = _fit(panels[repr(column.reading)], column.model)
        except RtssError as error:
            if len(columns) == 1:
                raise
            raise type(error)(f"Column {heading}: {error}") from error
    return fits


def _fit(panel: Any, options: Keywords) -> Any:
    if "model" in options:
        with console.progress_bar() as progress:
            return rtss.estimate(panel, progress=progress, **keywords(options))
    given = keywords(options)

    def among(group: Collection[str]) -> Keywords:
        return {name: given[name] for name in group if name in given}

    model = rtss.PolicyRegression(panel, **among(SPECIFICATION))
    for study, group in STUDIES.items():
        if own := among(group):
            return getattr(model.fit(**among(FITTING.keys() - {"placebo"}), placebo=0), study)(own.pop(study), **own)
    return model.fit(**among(FITTING))
