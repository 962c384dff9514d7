"""The options of ``read_panel``, which every command takes. The keys are its keywords."""

from functools import partial

from rtss.cli.options import option

_option = partial(option, panel="Reading")

READING = {
    "date": _option(str, "--date", "COL", "The column of dates."),
    "region": _option(list[str], "--region", "COL", "The column of regions; repeat where several make one."),
    "cases": _option(str, "--cases", "COL", "The column of counts."),
    "counts": _option(str, "--counts", "new|cumulative", "What the counts are."),
    "where": _option(list[str], "--where", "TEST", "Keep rows, as in 'COL=VALUE' or 'fips<60'. Repeatable."),
    "only": _option(list[str], "--only", "REGION", "Keep this region. Repeatable."),
    "start": _option(str, "--start", "DATE", "The first day of the sample."),
    "end": _option(str, "--end", "DATE", "The last day; nothing later is used."),
    "start_when": _option(str, "--start-when", "TEST", "Start each region on the first day of 'COL>=N'."),
    "join": _option(list[str], "--join", "FILE", "Add columns by region, or by region and date. Repeatable."),
}
