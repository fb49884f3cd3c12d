"""The reference of a study's config, from its pydantic models."""

from __future__ import annotations

import json
from collections.abc import Iterator
from pathlib import Path
from typing import Annotated, Any, Literal, get_args, get_origin

from pydantic import BaseModel
from pydantic.fields import FieldInfo

from gasgrid_pypsa.workflow.config import Config
from tools.markdown import table

KINDS = {bool: "true, false", int: "whole number", float: "number", str: "text", Path: "path"}
KINDS |= {list: "list", tuple: "list", dict: "mapping"}
Model = type[BaseModel]


def config() -> str:
    """Give each model a section, under the first key that leads to it."""
    titles: dict[Model, str] = {Config: "Top level"}
    for model in (queue := [Config]):
        for key, field in model.model_fields.items():
            for inner in _models(field.annotation):
                if inner not in titles:
                    titles[inner] = f"`{key}`"
                    queue.append(inner)
    return "\n\n".join(f"## {title}\n\n{_section(model, titles)}" for model, title in titles.items())


def _section(model: Model, titles: dict[Model, str]) -> str:
    parents = [parent for parent in model.__mro__[1:] if parent in titles]
    rows = [
        (f"`{key}`", ", ".join(dict.fromkeys(_takes(f.annotation, titles))), _default(f), _meaning(f))
        for key, f in model.model_fields.items()
        if not any(key in parent.model_fields for parent in parents) and any(_takes(f.annotation, titles))
    ]
    inherited = "".join(f"The keys of {_link(titles[parent])}, and these:\n\n" for parent in parents)
    return inherited + table(("Key", "Takes", "Default", "Meaning"), rows)


def _models(annotation: Any) -> Iterator[Model]:
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        yield annotation
    for inner in get_args(annotation):
        yield from _models(inner)


def _takes(annotation: Any, titles: dict[Model, str]) -> Iterator[str]:
    origin, arguments = get_origin(annotation) or annotation, get_args(annotation)
    if origin is Literal:
        yield from (f"`{value}`" for value in arguments)
    elif origin in titles:
        yield _link(titles[origin], "keys")
    elif origin in KINDS:
        yield KINDS[origin] + "".join(f" of {_link(titles[model], 'keys')}" for model in _models(annotation))
    else:
        for inner in arguments[:1] if origin is Annotated else arguments:
            yield from _takes(inner, titles)


def _default(field: FieldInfo) -> str:
    if field.is_required():
        return "required"
    plain = isinstance(field.default, bool | int | float | str)
    return "`" + json.dumps(field.default).strip('"').removesuffix(".0") + "`" if plain else ""


def _meaning(field: FieldInfo) -> str:
    return field.description or next((model.__doc__ or "" for model in _models(field.annotation)), "")


def _link(title: str, text: str = "") -> str:
    return f"[{text or title}](#{title.strip('`')})"
