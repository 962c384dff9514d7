"""The options of reading that ``delay`` and ``variants`` take, whose files are not read as series of cases."""

_OF_ANY_FILE = (
    *("date", "cases", "where", "start", "end", "layout", "date_order", "decimal", "missing", "sheet", "header_row"),
    *("separator", "encoding"),
)
FOR_DELAYS = (*_OF_ANY_FILE, "report_date", "as_of", "revisions")
FOR_VARIANTS = (*_OF_ANY_FILE, "region", "only", "rename", "sum_rows", "counts", "weeks", "season_start")
