"""A distribution of days that is given twice, by a user who may think that the two are added."""

from collections.abc import Sequence
from itertools import pairwise

from rtss.cli import console
from rtss.options import DECLARED


def warn_of_repeated_delays(arguments: Sequence[str]) -> None:
    words = [
        word for argument in arguments for word in (argument.split("=", 1) if argument[:2] == "--" else [argument])
    ]
    for flag in (option.flag for option in DECLARED.values() if "DistributionSpec" in str(option.annotation)):
        values = [value for word, value in pairwise(words) if word == flag]
        if len(values) > 1:
            console.show_warning(
                f"{flag} is given {len(values)} times, and only the last counts: {values[-1]}. To add them, write "
                f"{flag} {'+'.join(values)}."
            )
