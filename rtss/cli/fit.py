"""``rtss fit``."""

from typing import Any

from rtss.cli import console, steps
from rtss.cli.model_options import MODEL
from rtss.cli.options import File, Output, with_options
from rtss.cli.reading_options import READING


@with_options(reading=READING, model=MODEL)
def fit(file: File, reading: dict[str, Any], model: dict[str, Any], output: Output = None) -> None:
    """Estimate a model's parameters, such as the effects of policies."""
    steps.check_destinations(steps.inputs(file, reading, model), output)
    estimates = steps.fit(file, reading, model)
    table = estimates.parameter_table(model.get("level", 0.95))
    console.say(f"Log-likelihood: {estimates.llf:.8f}")
    console.emit(table.reset_index(), output, estimates.summary, estimates._all_notes())
