"""What a model of Rt supplies, and what it gets for that."""

from __future__ import annotations

import functools
import inspect
import warnings
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import replace
from importlib import import_module
from itertools import takewhile
from typing import Any, ClassVar, NamedTuple, Self, TypeAlias

import pandas as pd

from rtss.covariates.formulas import FromFormula, with_exog
from rtss.epidemic.panel import Panel, as_panel, region_rows, take_rows
from rtss.errors import DataWarning, OptionError, check_choice, listing
from rtss.models import model_names
from rtss.models.results import PanelFit, region_title
from rtss.options.declaring import documented, keywords_of, open_keywords, takes_options
from rtss.runtime.parallel import Run, map_regions

_REGISTERED: dict[str, type[RtModel]] = {}


class _Call(NamedTuple):
    """What the user gave to a constructor, and the keywords that it passed on to the last of its parents'."""

    data: Panel | pd.Series
    panel: Panel
    keywords: Mapping[str, Any]
    passed_on: Mapping[str, Any]


class RtModel(FromFormula, ABC):
    """The base of every model of Rt.

    A model is declared as ``class MyModel(RtModel, name="my")``, and ``estimate`` then knows it by that name. It
    supplies ``__init__(self, data, *, ...)`` for one region, with options annotated from ``rtss.options``, and
    ``fit``. It overrides ``fit_panel`` only if its regions have something in common. ``estimate`` also takes the
    class itself, which then needs no name.

    Attributes
    ----------
    options : dict
        The options that were given to the constructor.
    title : str
        The region's name, with "(simulated)" where that holds.
    """

    model_name: ClassVar[str]
    # Whether the likelihood is one of whole counts, so that a rate in some arbitrary unit has no place in it.
    needs_counts: ClassVar[bool] = False
    options: dict[str, Any]
    title: str
    _call: _Call | None = None

    def __init_subclass__(cls, name: str | None = None, **kwargs: Any) -> None:
        super().__init_subclass__(**kwargs)
        if name is not None:
            cls.model_name, _REGISTERED[name] = name, cls
            cls.__doc__ = documented(cls.__doc__, cls.__init__)
            cls.__init__ = takes_options(_recording(cls.__init__, True))  # type: ignore[method-assign]
        elif not _is_ours(cls):
            cls.model_name = cls.__name__
            if "__init__" in vars(cls):
                cls.__init__ = _recording(cls.__init__, False)  # type: ignore[method-assign]

    @abstractmethod
    def fit(self) -> Any:
        """Fit the region, and return its ``RtResults``. Keyword-only arguments become options of ``estimate``."""

    def clone(self, data: Panel | pd.Series, /, **changes: Any) -> Self:
        """The same model for other data, or with some options changed. None gives an option its default."""
        make: Any = type(self)
        keywords = self.keywords() | changes
        keywords = {name: value for name, value in keywords.items() if value is not None or name not in changes}
        if not _is_ours(make) and (unknown := (keywords.keys() & changes.keys()) - set(self.constructor_options())):
            raise OptionError(
                f"This needs the option {listing(sorted(unknown))}, which {make.__name__} does not take. Give its "
                "constructor **options, and pass them on to its parent's."
            )
        return make(data, **keywords)

    def keywords(self) -> dict[str, Any]:
        """The options that make this model again. A subclass's constructor may have changed them for its parent.

        :meta private:
        """
        given, passed = (self._call.keywords, self._call.passed_on) if self._call else ({}, {})
        same = {name for name in given.keys() & passed.keys() if given[name] is passed[name]}
        # These are kept up to date, as when a file has been read.
        current = {name: value for name, value in self.options.items() if name in same or name not in passed}
        return current | {name: value for name, value in given.items() if name not in same}

    def given_panel(self) -> Panel | None:
        """The data as the constructor was given them; None in a model that an earlier release pickled.

        :meta private:
        """
        return self._call.panel if self._call else None

    @classmethod
    def own_members(cls) -> set[str]:
        """The names that a user's subclass defines, before any class of the package does.

        :meta private:
        """
        return {name for base in takewhile(lambda base: not _is_ours(base), cls.__mro__) for name in vars(base)}

    @classmethod
    def constructor_options(cls) -> list[str]:
        """One with a bare ``**options`` is taken to pass them on to its parent's.

        :meta private:
        """
        names: list[str] = []
        for base in cls.__mro__:
            is_model = "model_name" in vars(base) or not _is_ours(base)
            if initialise := vars(base).get("__init__"):
                names += [*_positional(initialise)[1:], *keywords_of(initialise)] * is_model
                if not (is_model and open_keywords(initialise)):
                    break
        return list(dict.fromkeys(names))

    @classmethod
    def option_names(cls) -> list[str]:
        """The keywords that ``estimate`` takes for this model: those of the constructor, ``fit`` and ``fit_panel``.

        :meta private:
        """
        names = [*cls.constructor_options(), *keywords_of(cls.fit), *keywords_of(cls.fit_panel)]
        return [name for name in dict.fromkeys(names) if name != "seed"]

    @classmethod
    def check_data(cls, data: Panel | pd.Series) -> None:
        """Refuse data of a kind that the model cannot use.

        :meta private:
        """
        if cls.needs_counts and isinstance(data, Panel) and data.measure == "rate":
            raise OptionError(
                f"The {cls.model_name} model needs counts, but {data.source} holds a rate, whose unit would decide "
                "the width of the intervals. Use the renewal model; or, if these are counts, give --measure count."
            )

    @classmethod
    def for_regions(cls, panel: Panel, run: Run, **options: Any) -> tuple[dict[str, Self], dict[str, str]]:
        """The model of each region, and why the other regions have none.

        :meta private:
        """
        make: Any = cls
        return map_regions(
            lambda rows: make(take_rows(panel, rows), **options),
            region_rows(panel),
            replace(run, jobs=1, on_cluster=False),
            task="Preparing regions",
        )

    @classmethod
    def fit_panel(cls, panel: Panel, run: Run, **options: Any) -> PanelFit:
        """Fit every region, each by itself. ``options`` are those that the user gave to ``estimate``.

        :meta private:
        """
        return cls.fit_apart(panel, run, options, seeded="seed" in keywords_of(cls.fit))

    @classmethod
    def fit_apart(cls, panel: Panel, run: Run, options: Mapping[str, Any], *, seeded: bool = False) -> PanelFit:
        """Call ``fit`` in each region, with the options that the constructor does not take.

        :meta private:
        """
        making = set(cls.constructor_options()) - keywords_of(cls.fit).keys()
        fitting = {name: value for name, value in options.items() if name not in making}
        models, skipped = cls.for_regions(panel, run, **{name: options[name] for name in options if name in making})
        tasks = {
            region: (model, fitting | ({"seed": run.seed_for(region)} if seeded else {}))
            for region, model in models.items()
        }
        fits, failures = map_regions(_fit_one, tasks, run)
        return PanelFit(fits, skipped | failures)


# A model's name, or its class.
Model: TypeAlias = str | type[RtModel]


def _fit_one(task: tuple[RtModel, Mapping[str, Any]]) -> Any:
    model, fitting = task
    return model.fit(**fitting)


def _is_ours(cls: type) -> bool:
    return cls.__module__.startswith("rtss.")


def _positional(initialise: Callable[..., None]) -> list[str]:
    """The names of a constructor's arguments that need no keyword. The first is the data."""
    parameters = list(inspect.signature(inspect.unwrap(initialise)).parameters.values())[1:]
    return [each.name for each in parameters if each.kind <= each.POSITIONAL_OR_KEYWORD] or ["data"]


def _recording(initialise: Callable[..., None], named: bool) -> Callable[..., None]:
    """A constructor that records its call. That of a named model is handed a panel, with ``exog`` among its columns."""
    first, *others = _positional(initialise)

    @functools.wraps(initialise)
    def construct(self: RtModel, *arguments: Any, **keywords: Any) -> None:
        options = dict(zip(others, arguments[1:], strict=False)) | keywords
        data = arguments[0] if arguments else options.pop(first, None)
        if not named and (len(arguments) > 1 + len(others) or not isinstance(data, Panel | pd.Series)):
            return initialise(self, *arguments, **keywords)
        self.check_data(data)
        with_values, prepared = with_exog(data, options) if named else (data, options)
        panel = as_panel(with_values)
        if named and panel.releases is not None and "reported" not in panel.counts:
            message = "The last counts are still incomplete. rtss.estimate corrects them; a model alone does not."
            warnings.warn(message, DataWarning, stacklevel=3)
        call = self._call or _Call(data, panel, options, {})
        if "exog" in options.keys() - prepared and call.data is data and call.keywords.get("exog") is options["exog"]:
            given = {name: value for name, value in call.keywords.items() if name != "exog"}
            terms = {name: prepared[name] for name in ["covariates"] * (options["exog"] is not None)}
            call = _Call(with_values, panel, given | terms, {})
        self._call, self.options = call._replace(passed_on=prepared), dict(prepared)
        vars(self).setdefault("title", region_title(panel.regions[0], panel.simulated))
        return initialise(self, panel, **prepared) if named else initialise(self, *arguments, **keywords)

    return construct


def known_models() -> list[str]:
    """The names of the package's models, and of any others that have been imported."""
    return list(dict.fromkeys([*model_names(), *_REGISTERED]))


def model_class(name: Model) -> type[RtModel]:
    """The model of this name, or the class that is given in the place of one."""
    if isinstance(name, type) and issubclass(name, RtModel):
        if inspect.isabstract(name):
            raise OptionError(
                f"{name.__name__} is no whole model. Give it {listing(sorted(name.__abstractmethods__))}."
            )
        return name
    if not isinstance(name, str):
        raise OptionError(f"model is {name!r}. Give a model's name, or a class such as a subclass of rtss.GrowthModel.")
    check_choice("model", name, known_models())
    if name not in _REGISTERED:
        import_module(f"rtss.models.{name.replace('-', '_')}")
    if name not in _REGISTERED:
        raise OptionError(f"The module of the {name} model has no class that is declared with name={name!r}.")
    return _REGISTERED[name]
