"""What the declaration of an option holds, and how signatures and docstrings take it up."""

from __future__ import annotations

import functools
import inspect
import re
import textwrap
from collections.abc import Callable, Mapping
from dataclasses import KW_ONLY, dataclass, replace
from typing import Annotated, Any, Literal, TypeVar, Unpack, cast, get_args, get_origin

from rtss.errors import check_choice

Function = TypeVar("Function", bound=Callable[..., Any])
_NEXT_SECTION = re.compile(r"\n+(?=[A-Z][\w ]+\n-{3,}\n)|\s*\Z")


@dataclass(frozen=True)
class Option:
    """An option of Python and of the command line. It stands in ``Annotated``, after the option's type."""

    keyword: str
    help: str
    metavar: str | None = None
    _: KW_ONLY
    # None where each model has its own, or leaving the option out has a meaning.
    default: Any = None
    # What the command line takes: str, int, float, bool, or list[str] for a repeatable option.
    typed: Any = str
    # Turns the flag and what was typed into the Python value.
    parse: Callable[[str, Any], Any] | None = None
    # The flag, where it is not the keyword's.
    spelt: str | None = None
    heading: str = "Model"
    choices: tuple[str, ...] = ()
    annotation: Any = None

    @property
    def flag(self) -> str:
        return self.spelt or "--" + self.keyword.replace("_", "-")

    @property
    def description(self) -> str:
        """The help, with the default where that says something."""
        return self.help + (f" Default: {self.default}." if self.default and self.typed is not bool else "")


def option_in(annotation: Any) -> Option | None:
    """The option that an annotation declares, with its type and its choices."""
    if get_origin(annotation) is not Annotated or not isinstance(annotation.__metadata__[0], Option):
        return None
    kind, option = get_args(annotation)[:2]
    choices = [choice for part in (kind, *get_args(kind)) if get_origin(part) is Literal for choice in get_args(part)]
    return replace(option, choices=tuple(choices), annotation=kind)


def _evaluated(annotation: Any, function: Callable[..., Any]) -> Any:
    """One annotation at a time, since the others may name what is imported for type checkers only."""
    holder = inspect.unwrap(function)
    try:
        return eval(annotation, holder.__globals__) if isinstance(annotation, str) else annotation
    except NameError:
        return None


def among(given: Mapping[str, Any], group: type) -> dict[str, Any]:
    """The value of each option of a group: that which is given, or else its default."""
    return {name: given.get(name, each.__metadata__[0].default) for name, each in group.__annotations__.items()}


def keywords_of(function: Callable[..., Any]) -> dict[str, inspect.Parameter]:
    """A function's keyword-only parameters, with those of ``**terms: Unpack[Terms]`` written out."""
    found = {}
    for name, parameter in inspect.signature(inspect.unwrap(function)).parameters.items():
        if parameter.kind is parameter.KEYWORD_ONLY:
            found[name] = parameter.replace(annotation=_evaluated(parameter.annotation, function))
        elif parameter.kind is parameter.VAR_KEYWORD and (group := _group(parameter, function)):
            for member, default in among({}, group).items():
                kind = group.__annotations__[member]
                found[member] = inspect.Parameter(member, parameter.KEYWORD_ONLY, default=default, annotation=kind)
    return found


def open_keywords(function: Callable[..., Any]) -> list[inspect.Parameter]:
    """The function's ``**keywords``, if it has them and no group says which they are."""
    parameters = inspect.signature(inspect.unwrap(function)).parameters.values()
    return [each for each in parameters if each.kind is each.VAR_KEYWORD and not _group(each, function)]


def _group(parameter: inspect.Parameter, function: Callable[..., Any]) -> type | None:
    annotation = _evaluated(parameter.annotation, function)
    return get_args(annotation)[0] if get_origin(annotation) is Unpack else None


def _type_text(option: Option) -> str:
    if option.choices:
        return "{" + ", ".join(f'"{choice}"' for choice in option.choices) + "}"
    text = option.annotation.__name__ if type(option.annotation) is type else str(option.annotation)
    text = text.replace("DistributionSpec", "float, (mean, sd), path or array_like").replace("ArrayLike", "array_like")
    return re.sub(r"ForwardRef\('(.*?)'\)", r"\1", re.sub(r"\b(typing|collections\.abc|pd)\.", "", text))


def documented(docstring: str | None, function: Callable[..., Any]) -> str:
    """The docstring, with an entry under Parameters for each declared option that it does not describe itself."""
    text = inspect.cleandoc(docstring or "")
    head, title, rest = text.partition("Parameters\n----------\n")
    start = len(head + title) if title else 0
    end = cast(re.Match[str], _NEXT_SECTION.search(text, start)).start()
    lines = text[start:end].splitlines() if rest else []
    described = {name.strip() for line in lines if line[:1].strip() for name in line.split(":")[0].split(",")}
    entries = ""
    for name, parameter in keywords_of(function).items():
        if name not in described and (option := option_in(parameter.annotation)):
            default = "optional" if parameter.default in (None, ()) else f"default {parameter.default!r}"
            kind = _type_text(option).removesuffix(" | None")
            entries += f"\n{name} : {kind}, {default}\n" + textwrap.indent(textwrap.fill(option.help, 110), "    ")
    return text[:end] + "\n\nParameters\n----------" * bool(entries and not title) + entries + text[end:]


def takes_options(function: Function) -> Function:
    """Write out a function's options in its signature and its docstring, and refuse a value that is no choice."""
    signature, keywords = inspect.signature(function), keywords_of(function)
    options = {name: option for name, each in keywords.items() if (option := option_in(each.annotation))}
    own = [each for each in signature.parameters.values() if each.kind < each.KEYWORD_ONLY]
    shown = [
        each.replace(annotation=_type_text(options[name])) if name in options else signature.parameters[name]
        for name, each in keywords.items()
    ]
    whole = signature.replace(parameters=own + shown + open_keywords(function))

    @functools.wraps(function)
    def checked(*arguments: Any, **given: Any) -> Any:
        whole.bind(*arguments, **given)
        for name, value in given.items():
            if value is not None and name in options and options[name].choices:
                check_choice(name, value, options[name].choices)
        return function(*arguments, **given)

    checked.__signature__ = whole  # type: ignore[attr-defined]
    checked.__doc__ = function.__doc__ and documented(function.__doc__, function)
    return cast(Function, checked)
