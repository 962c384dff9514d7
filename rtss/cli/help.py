"""A command's help. ``--help`` describes as many options as fit and names the rest; ``--help-all`` describes all."""

import inspect
import shutil
import textwrap
from collections.abc import Collection, Sequence

from rtss.cli.parameters import Parameter, is_help, is_option, long_flag
from rtss.options import DECLARED, reading

_MOST_LINES, _WIDEST, _INDENT = 60, 110, 28
# Described first, after a command's own options and those that set the chosen model apart.
_MOST_NEEDED = (
    *("disease", "generation_time", "model", "date", "region", "cases", "policies", "columns", "event_study", "only"),
    *("fixed_effects", "delay", "start", "end", "join", "report_date", "covariates", "date_effects", "where", "level"),
)
# Listed so that the usual help need not import a model, which takes a second. A test keeps the list true.
NOT_FOR_DEFAULT_MODEL = frozenset({
    "admissions", "admissions_delay", "cases_drift", "chains", "cov", "cutoff", "draws", "duration",
    "errors", "first_prior", "floor", "gamma", "ignore_cases", "initial_covariates", "iterate", "lag",
    "likelihood", "look_ahead", "method", "rt_max", "rt_step", "signals", "slope", "start_rule", "weekday",
    "window", "window_sd", "window_weights",
})  # fmt: skip
# These are options of ``estimate`` itself.
FOR_EVERY_MODEL = frozenset({"level", "by", "seed", "jobs", "scheduler", "total", "within", "borrow", "coordinates"})


def full_help(command: str, about: str, parameters: Sequence[Parameter]) -> str:
    return _page(command, about, parameters, parameters)


def brief_help(command: str, about: str, parameters: Sequence[Parameter], model: str | None) -> str:
    """Leaves out the options that the model, by default the renewal model, would refuse."""
    last = "--help-all describes every option."
    particular: Collection[str] = ()
    if any(each.name == "model" for each in parameters):
        refused = _refused(command, model)
        parameters, particular = [each for each in parameters if each.name not in refused], NOT_FOR_DEFAULT_MODEL
        last = f"These are for the {model or 'default'} model; --model NAME --help gives another's. {last}"

    def rank(parameter: Parameter) -> tuple[bool, bool, int, bool]:
        name, own = parameter.name, not _heading(parameter)
        need = _MOST_NEEDED.index(name) if name in _MOST_NEEDED else len(_MOST_NEEDED)
        return not own, name not in particular, need, name in reading.DECLARED

    ranked = sorted(parameters, key=rank)
    for count in range(len(ranked), 0, -1):
        page = _page(command, about, parameters, ranked[:count], last * (count < len(ranked) or bool(particular)))
        if len(page.splitlines()) <= _MOST_LINES:
            break
    return page


def _refused(command: str, model: str | None) -> Collection[str]:
    if model is None:
        return NOT_FOR_DEFAULT_MODEL
    from rtss.api.estimation import FOR_FORECASTS, model_options

    forecasts = FOR_FORECASTS if command in ("forecast", "backtest", "report") else ()
    return DECLARED.keys() - {*model_options(model), *FOR_EVERY_MODEL, *forecasts}


def _heading(parameter: Parameter) -> str:
    return getattr(parameter, "rich_help_panel", None) or ""


def _page(
    command: str, about: str, parameters: Sequence[Parameter], described: Sequence[Parameter], last: str = ""
) -> str:
    arguments = [each.metavar for each in parameters if not is_option(each)]
    lines = [" ".join(["Usage: rtss", command, *arguments, "[OPTIONS]"])]
    for paragraph in inspect.cleandoc(about).split("\n\n"):
        lines += _wrapped(paragraph, "  ", "  ")
    in_order, only_named = sorted(parameters, key=lambda each: (bool(_heading(each)), is_option(each))), []
    for heading in dict.fromkeys(map(_heading, in_order)):
        group = [each for each in in_order if _heading(each) == heading]
        entries = [line for each in group if each in described for line in _entry(each)]
        named = " ".join(long_flag(each) for each in group if each not in described)
        title = f"{heading or 'Options'}:"
        if entries:
            lines += ["", title, *entries, *_wrapped(named, "  Also ")]
        else:
            only_named += _wrapped(named, f"{title} ")
    return "\n\n".join("\n".join(block) for block in (lines, only_named, _wrapped(last, "", "")) if block)


def _entry(parameter: Parameter) -> list[str]:
    name, text = parameter.metavar, parameter.help or ""
    if is_option(parameter):
        flags = ", ".join([*sorted(parameter.opts, key=len), *parameter.secondary_opts])
        name = flags if parameter.is_flag else f"{flags} {parameter.metavar or 'VALUE'}"
        if is_help(parameter):
            name, text = "-h, --help, --help-all", "Show the usual options, or all."
        elif parameter.default and not parameter.is_flag:
            text += f" Default: {parameter.default}."
    return _wrapped(text, f"  {name}  ".ljust(_INDENT), " " * _INDENT)


def _wrapped(text: str, first: str, later: str = "  ") -> list[str]:
    width = min(max(shutil.get_terminal_size().columns, 2 * _INDENT), _WIDEST)
    keep_flags_whole = {"break_on_hyphens": False, "break_long_words": False}
    return textwrap.wrap(text, width, initial_indent=first, subsequent_indent=later, **keep_flags_whole)  # type: ignore[arg-type]
