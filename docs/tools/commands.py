"""The reference of the command line, from what `--help` shows."""

from __future__ import annotations

import inspect
from typing import Any

from typer.main import get_command

from gasgrid_pypsa.cli import app
from tools.markdown import table


def commands() -> str:
    group: Any = get_command(app)
    return "\n\n".join(_command(name, command) for name, command in group.commands.items())


def _command(name: str, command: Any) -> str:
    arguments = [p for p in command.params if p.param_type_name == "argument"]
    options = [p for p in command.params if p not in arguments and not p.hidden]
    words = [_name(p) if p.required else f"[{_name(p)}]" for p in arguments]
    words += [f"{p.opts[0]} {p.name.upper()}" for p in options if p.required]
    words += ["[OPTIONS]"] * any(not p.required for p in options)
    rows = [(f"`{_name(p)}`", _default(p), p.help or "") for p in arguments]
    rows += [(_flags(p), _default(p), p.help or "") for p in options]
    parts = [f"## {name}", inspect.cleandoc(command.help), f"`{' '.join(['gasgrid', name, *words])}`"]
    return "\n\n".join(parts + [table(("Argument", "Default", "Meaning"), rows)] * bool(rows))


def _name(argument: Any) -> str:
    return argument.name.upper() + "..." * (argument.nargs == -1)


def _flags(option: Any) -> str:
    flags = ", ".join(f"`{flag}`" for flag in (*option.opts, *option.secondary_opts))
    return flags + " (repeatable)" * option.multiple


def _default(parameter: Any) -> str:
    if parameter.required:
        return "required"
    if isinstance(parameter.default, bool):
        return "on" if parameter.default else "off"
    return "" if parameter.default is None else f"`{str(parameter.default).removesuffix('.0')}`"
