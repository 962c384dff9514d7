"""The manual as a site. In the top folder: ``sphinx-build --fail-on-warning --conf-dir docs . build/site``.

The pages are plain Markdown. What only a site can have is added here: the menu, from the links of ``index.md``, and
the API pages and the list of options, from the package.
"""

import inspect
import pkgutil
import re
import shutil
from collections import defaultdict
from collections.abc import Iterator
from functools import cached_property
from importlib import import_module
from pathlib import Path
from typing import Any

import rtss
import rtss.options
from rtss.api.estimation import model_options
from rtss.inference.results import Results
from rtss.models.base import known_models
from rtss.models.results import RtResults
from rtss.options import reading, regression
from rtss.options.declaring import option_in

project = html_title = "rtss"
root_doc = "docs/index"
include_patterns = ["README.md", "CONTRIBUTING.md", "data/README.md", "docs/*.md", "docs/api/*.rst"]
extensions = ["myst_parser", "sphinx.ext.autodoc", "numpydoc"]
myst_heading_anchors = 3
myst_enable_extensions = ["deflist"]
default_role = "literal"
smartquotes = False
highlight_language = "text"

autodoc_typehints = "none"
autodoc_member_order = "groupwise"
numpydoc_show_class_members = False
toc_object_entries_show_parents = "hide"

html_theme = "furo"
html_show_copyright = html_copy_source = False

_API = Path(__file__).with_name("api")
# Marks a member that only serves other parts of the package.
_PRIVATE = ":meta private:"


def _public_classes() -> dict[str, type]:
    names = [each.name for each in pkgutil.walk_packages(rtss.__path__, "rtss.") if each.name != "rtss.__main__"]
    return {
        name: value
        for module in map(import_module, names)
        for name, value in vars(module).items()
        if inspect.isclass(value) and value.__module__ == module.__name__ and not name.startswith("_")
    }


def _names_returned(value: Any) -> Iterator[str]:
    """The words in the return annotations of a function, or of the public methods of a class."""
    if inspect.isclass(value):
        for name, member in inspect.getmembers_static(value):
            if _is_public(value, name) and not inspect.isclass(member):
                yield from _names_returned(getattr(member, "fget", member))
    elif inspect.isfunction(value) and value.__module__.startswith("rtss"):
        yield from re.findall(r"\w+", str(value.__annotations__.get("return", "")))


def _api_sections() -> dict[str, dict[str, Any]]:
    """By heading, the objects to document under their full names: the public ones, and all that they return."""
    public = {f"rtss.{name}": getattr(rtss, name) for name in rtss.__all__ if name != "components"}
    public |= {f"rtss.components.{name}": getattr(rtss.components, name) for name in rtss.components.__all__}
    classes = _public_classes()
    fits = [each for each in classes.values() if issubclass(each, Results | RtResults) and not inspect.isabstract(each)]
    reached = list(dict.fromkeys([*public.values(), Results, RtResults, *fits]))
    for value in reached:
        reached += [
            classes[name] for name in set(_names_returned(value)) & set(classes) if classes[name] not in reached
        ]
    returned = {f"{each.__module__}.{each.__name__}": each for each in reached[len(public) :]}
    headings = ("Functions", "Models", "Components", "Data and results", "Errors")
    sections: dict[str, dict[str, Any]] = {heading: {} for heading in headings}
    for name, value in sorted((public | returned).items(), key=lambda item: item[1].__name__):
        if name.startswith("rtss.components."):
            sections["Components"][name] = value
        elif not inspect.isclass(value):
            sections["Functions"][name] = value
        elif issubclass(value, Exception):
            sections["Errors"][name] = value
        else:
            sections["Models" if name in public and hasattr(value, "fit") else "Data and results"][name] = value
    return sections


def _api_page(name: str, value: Any) -> str:
    title = f"{value.__name__}\n{'=' * len(value.__name__)}\n\n"
    if not inspect.isclass(value):
        return f"{title}.. autofunction:: {name}\n"
    # statsmodels documents its own methods, also where we override them.
    ours = [vars(base) for base in value.__mro__ if base.__module__.startswith("rtss")]
    theirs = {member.__doc__ for base in value.__mro__ if vars(base) not in ours for member in vars(base).values()}
    described = [(name, member) for own in ours for name, member in own.items() if _is_described(member)]
    members = {name for name, member in described if member.__doc__ not in theirs and _is_public(value, name)}
    return f"{title}.. autoclass:: {name}\n" + f"   :members: {', '.join(sorted(members))}\n" * bool(members)


def _is_described(member: Any) -> bool:
    is_code = inspect.isfunction(member) or isinstance(member, property | cached_property | classmethod)
    return is_code and bool(member.__doc__)


def _is_public(owner: type, name: str) -> bool:
    docstrings = [vars(base)[name].__doc__ or "" for base in owner.__mro__ if name in vars(base)]
    return not name.startswith("_") and not any(_PRIVATE in text for text in docstrings)


def _write_api_pages(_: Any) -> None:
    shutil.rmtree(_API, ignore_errors=True)
    _API.mkdir()
    for section in _api_sections().values():
        for name, value in section.items():
            (_API / f"{_file_name(value)}.rst").write_text(_api_page(name, value), encoding="utf-8")


def _file_name(value: Any) -> str:
    """``forecast`` and ``Forecast`` would be one file on a Mac."""
    return value.__name__ if inspect.isclass(value) else f"rtss.{value.__name__}"


def _menu(pages: list[str], caption: str = "") -> str:
    return "\n".join(["", "```{toctree}", ":hidden:", *[f":caption: {caption}"] * bool(caption), "", *pages, "```", ""])


def _api_index() -> str:
    text = ""
    for heading, section in _api_sections().items():
        text += f"\n## {heading}\n\n| Name | What it is |\n| --- | --- |\n"
        for value in section.values():
            first_paragraph = " ".join((inspect.getdoc(value) or "").split("\n\n")[0].split())
            text += f"| [`{value.__name__}`](api/{_file_name(value)}.rst) | {_cell(first_paragraph)} |\n"
        text += _menu([f"api/{_file_name(value)}" for value in section.values()])
    return text


def _options_lists() -> str:
    lists: dict[str, dict[str, str]] = defaultdict(dict)
    taken = {model: model_options(model) for model in known_models()}
    declarations = [*vars(rtss.options).values(), *reading.Reading.__annotations__.values(), *vars(regression).values()]
    for option in filter(None, map(option_in, declarations)):
        flag = f"{option.flag} {'|'.join(option.choices) or option.metavar or ''}".strip()
        names = f"`{flag}`, " * (option.typed is not None) + f"`{option.keyword}=`"
        models = ", ".join(model for model, keywords in taken.items() if option.keyword in keywords)
        lists[option.heading][names] = option.description + f" *Models: {models}.*" * bool(models)
    return "".join(
        f"\n## {heading}\n\n" + "".join(f"{names}\n: {text}\n\n" for names, text in entries.items())
        for heading, entries in lists.items()
    )


def _cell(text: str) -> str:
    return text.replace("|", "\\|")


def _complete(_: Any, page: str, source: list[str]) -> None:
    if page == root_doc:
        for heading, body in re.findall(r"^## (.*)\n((?:(?!## ).*\n)*)", source[0], re.MULTILINE):
            links = re.findall(r"^- \[(.*?)\]\((.*?)\.md\)", body, re.MULTILINE)
            source[0] += _menu([f"{title} <{target}>" for title, target in links], heading) * bool(links)
    elif page == "docs/api":
        source[0] += _api_index()
    elif page == "docs/options":
        source[0] += _options_lists()


def _with_return_type(_: Any, kind: str, name: str, value: Any, options: Any, signature: str, __: Any) -> Any:
    """Docstrings give the parameters' types. What a method returns is shown here, as a link to its page."""
    returned = getattr(value, "__annotations__", {}).get("return") if kind in {"function", "method"} else None
    text = returned.__name__ if inspect.isclass(returned) else str(returned)
    return (signature, text) if signature and re.fullmatch(r"[\w.]+", text) and text not in {"None", "Any"} else None


def _write_front_door(app: Any, _: object) -> None:
    Path(app.outdir, "index.html").write_text(f'<meta http-equiv="refresh" content="0; url={root_doc}.html">\n')


def setup(app: Any) -> None:
    app.connect("builder-inited", _write_api_pages)
    app.connect("source-read", _complete)
    app.connect("autodoc-process-signature", _with_return_type)
    app.connect("build-finished", _write_front_door)
