"""The reference of the public names, from their signatures and numpydoc docstrings."""

from __future__ import annotations

import doctest
import inspect
from collections.abc import Callable, Iterator
from typing import Any

from numpydoc.docscrape import NumpyDocString

import gasgrid_pypsa as gg
from tools.markdown import table

WIDTH = 88


def api() -> str:
    public = {name: getattr(gg, name) for name in sorted(gg.__all__)}
    functions = [part for name, x in public.items() if inspect.isfunction(x) for part in _function(name, x)]
    classes = [part for name, x in public.items() if inspect.isclass(x) for part in _class(name, x)]
    return "\n\n".join(filter(None, ["## Functions", *functions, "## Classes", *classes]))


def _function(name: str, function: Callable[..., Any]) -> Iterator[str]:
    is_method = "." in name
    yield f"{'####' if is_method else '###'} `{name}`"
    yield f"```python\n{_signature(name if is_method else f'gg.{name}', function)}\n```"
    yield from _docstring(NumpyDocString(inspect.getdoc(function) or ""))


def _class(name: str, kind: type) -> Iterator[str]:
    doc = NumpyDocString(inspect.getdoc(kind) or "")
    described = {entry.name for entry in doc["Attributes"]}
    methods = {}
    for key, member in inspect.getmembers(kind):
        if key.startswith("_") or key in described or hasattr(Exception, key):
            continue
        if inspect.isroutine(member) and callable(member):
            methods[f"{name}.{key}"] = member
        elif hasattr(member, "__get__") and member.__doc__:
            summary = NumpyDocString(inspect.getdoc(member) or "")
            doc["Attributes"].append((key, "", summary["Summary"] + summary["Extended Summary"]))
    yield f"### The class `{name}`"
    yield from _docstring(doc)
    for key, method in methods.items():
        yield from _function(key, method)


def _signature(name: str, function: Callable[..., Any]) -> str:
    """Leave the types to the table of parameters, which gives them in public terms."""
    parts: list[str] = []
    for p in inspect.signature(function).parameters.values():
        if p.kind is p.KEYWORD_ONLY and not any(part.startswith("*") for part in parts):
            parts.append("*")
        if p.name != "self":
            parts.append(str(p.replace(annotation=p.empty)))
    line = f"{name}({', '.join(parts)})"
    tall = "".join(f"    {part},\n" for part in parts)
    return line if len(line) <= WIDTH else f"{name}(\n{tall})"


def _docstring(doc: NumpyDocString) -> Iterator[str]:
    yield "\n".join(doc["Summary"])
    yield "\n".join(doc["Extended Summary"]).strip()
    sections = {"Parameter": doc["Parameters"] + doc["Other Parameters"], "Attribute": doc["Attributes"]}
    for title, entries in sections.items():
        if rows := [(f"`{name or kind}`", name and kind, " ".join(text)) for name, kind, text in entries]:
            yield table((title, "Type", "Meaning"), rows)
    for title in ("Returns", "Raises", "Warns"):
        for name, kind, text in doc[title]:
            yield "\n".join([f"**{title}** `{f'{name}: ' if name else ''}{kind}`.", *text])
    yield "\n".join(doc["Notes"]).strip()
    if related := [f"`{name}`" for names, _ in doc["See Also"] for name, _ in names]:
        yield f"See also {', '.join(related)}."
    for paragraph in "\n".join(doc["Examples"]).strip().split("\n\n"):
        text, prompt, code = paragraph.partition(">>>")
        yield text.strip()
        if prompt:
            yield f"```pycon\n{prompt}{code.replace(doctest.BLANKLINE_MARKER, '')}\n```"
