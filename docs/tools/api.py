"""The reference of the public names, from their signatures and docstrings."""

from __future__ import annotations

import inspect
from collections.abc import Callable
from typing import Any

import gasgrid_pypsa as gg
from tools.markdown import table

WIDTH = 88


def api() -> str:
    public = {name: getattr(gg, name) for name in sorted(gg.__all__)}
    functions = [_function(name, x) for name, x in public.items() if inspect.isfunction(x)]
    classes = [_class(name, x) for name, x in public.items() if inspect.isclass(x)]
    return "\n\n".join(["## Functions", *functions, "## Classes", *classes])


def _function(name: str, function: Callable[..., Any]) -> str:
    return (
        f"### `{name}`\n\n```python\n{_signature(f'gg.{name}', function)}\n```\n\n{inspect.getdoc(function)}"
    )


def _signature(name: str, function: Callable[..., Any]) -> str:
    signature, parts = inspect.signature(function), []
    for p in signature.parameters.values():
        if p.kind is p.KEYWORD_ONLY and not any(part.startswith("*") for part in parts):
            parts.append("*")
        stars = {p.VAR_POSITIONAL: "*", p.VAR_KEYWORD: "**"}.get(p.kind, "")
        default = "" if p.default is p.empty else f" = {p.default!r}"
        parts.append(f"{stars}{p.name}: {p.annotation}{default}")
    line = f"{name}({', '.join(parts)}) -> {signature.return_annotation}"
    tall = "".join(f"    {part},\n" for part in parts)
    return line if len(line) <= WIDTH else f"{name}(\n{tall}) -> {signature.return_annotation}"


def _class(name: str, kind: type) -> str:
    members = dict.fromkeys(inspect.get_annotations(kind), "")
    for key, member in vars(kind).items():
        if key.startswith("_") or key in members:
            continue
        if inspect.isfunction(member):
            key += f"({', '.join(list(inspect.signature(member).parameters)[1:])})"
        members[key] = inspect.getdoc(member) or ""
    rows = [(f"`{key}`", text) for key, text in members.items() if text and not key.startswith("_")]
    plain = ", ".join(f"`{key}`" for key, text in members.items() if not text and not key.startswith("_"))
    parts = [f"### The class `{name}`", inspect.getdoc(kind), plain and f"It has {plain}."]
    return "\n\n".join(filter(None, [*parts, rows and table(("Member", "Meaning"), rows)]))
