"""Work on many regions: in parallel, with progress, and with one region's failure kept from the rest."""

import warnings
import zlib
from collections.abc import Callable, Generator, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any, TypeVar

import numpy as np

from rtss.errors import OptionError, RtssError
from rtss.runtime.forking import cores_for_forks, forked

Item = TypeVar("Item")
Result = TypeVar("Result")
# Called with what is being done, the steps finished and the steps in all.
Progress = Callable[[str, int, int], None]
# Unless ``jobs`` asks for more. Each loads the libraries anew, which takes some 200 MB.
_MOST_PROCESSES = 4
# The numbers of regions that repay copies of this process, for fits and for quick work; and new processes.
_LEAST_FOR_FORKS, _LEAST_QUICK_FOR_FORKS, _MOST_WITHOUT_PROCESSES = 8, 500, 100


@dataclass(frozen=True)
class Run:
    """How to run, as opposed to what to fit. ``jobs`` of None leaves the number of workers to rtss."""

    seed: int = 0
    jobs: int | None = None
    progress: Progress | None = None
    on_cluster: bool = False

    def __post_init__(self) -> None:
        if not isinstance(self.seed, int | np.integer) or self.seed < 0:
            raise OptionError(f"seed is {self.seed!r}. Give a whole number of 0 or more.")
        if self.jobs is not None and self.jobs < 1 and self.jobs != -1:
            raise OptionError(f"jobs is {self.jobs}. Give 1 or more, or -1 for every core.")

    def seed_for(self, region: str) -> int:
        """A seed that depends on the region's name, and so not on the order of work or the other regions."""
        return int(np.random.SeedSequence([self.seed, zlib.crc32(region.encode())]).generate_state(1)[0])

    def advance(self, task: str, done: int, total: int) -> None:
        if self.progress is not None:
            self.progress(task, done, total)


def map_regions(
    function: Callable[[Item], Result],
    items: Mapping[str, Item],
    run: Run,
    *,
    threads: bool = False,
    forks: bool = False,
    task: str = "Fitting regions",
) -> tuple[dict[str, Result], dict[str, str]]:
    """Apply a function to each region's item. Returns the results, and why the other regions failed.

    ``threads`` suits a function that spends its time in kernels that release the GIL, and then every core is
    used by default. Other functions run in processes, which take seconds to start, so only where ``jobs`` asks
    or the regions are many. Function and items must pickle, and an item should hold one region's data only.
    ``forks`` suits a function of plain arrays, and takes the place of both where this process can safely be copied.
    """
    run.advance(task, 0, len(items))
    outcomes = _outcomes(function, list(items.values()), run, threads, forks)
    results: dict[str, Result] = {}
    failures: dict[str, str] = {}
    try:
        for done, (region, (result, failure, caught)) in enumerate(zip(items, outcomes, strict=True), 1):
            for warning in caught:
                warnings.warn(warning, stacklevel=2)
            if failure is None:
                results[region] = result
            else:
                failures[region] = failure
            run.advance(task, done, len(items))
    finally:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # After Ctrl-C, joblib remarks on the tasks that were not used.
            outcomes.close()
    return results, failures


def map_quick(function: Callable[[Item], Result], items: Mapping[str, Item], jobs: int | None) -> dict[str, Result]:
    """For a millisecond's work on each region, which only thousands make worth sharing, and only among copies."""
    copies, values = _copies(jobs) if len(items) >= _LEAST_QUICK_FOR_FORKS else 1, list(items.values())
    return dict(zip(items, forked(function, values, copies) if copies > 1 else map(function, values), strict=True))


def _copies(jobs: int | None) -> int:
    cores = cores_for_forks()
    return cores if jobs == -1 or not cores else jobs or min(cores, _MOST_PROCESSES)


def _outcomes(
    function: Callable[[Any], Any], items: list[Any], run: Run, threads: bool, forks: bool
) -> Generator[Any, None, None]:
    if len(items) < 2 or run.jobs == 1:
        return (_attempt(function, item, False) for item in items)
    if forks and not run.on_cluster and len(items) >= _LEAST_FOR_FORKS and (copies := _copies(run.jobs)) > 1:
        return forked(partial(_attempt, function, own_process=True), items, copies)
    from joblib import Parallel, cpu_count, delayed

    processes = min(cpu_count(), _MOST_PROCESSES) if len(items) > _MOST_WITHOUT_PROCESSES else 1
    jobs = run.jobs or (-1 if threads or run.on_cluster else processes)
    own_process = run.on_cluster or (jobs != 1 and not threads)
    parallel = Parallel(jobs, prefer="threads" if threads else "processes", return_as="generator")
    return parallel(delayed(_attempt)(function, item, own_process) for item in items)


def _attempt(function: Callable[[Any], Any], item: Any, own_process: bool) -> tuple[Any, str | None, list[Any]]:
    # Another process would print its warnings where nobody sees them. Threads cannot safely record theirs.
    if own_process:
        with warnings.catch_warnings(record=True) as caught:
            result, failure, _ = _attempt(function, item, False)
        return result, failure, [warning.message for warning in caught]
    try:
        return function(item), None, []
    except OptionError:
        raise  # A wrong option is wrong for every region.
    except RtssError as error:
        return None, str(error), []
    except (ArithmeticError, ValueError, np.linalg.LinAlgError) as error:
        return None, f"The fit failed numerically ({error}). Check the counts with rtss check.", []
