"""A study's `extra_functionality`: the function in its file, and the files that this imports."""

from __future__ import annotations

import ast
import inspect
import logging
import sys
import traceback
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from types import ModuleType
from typing import Any

from gasgrid_pypsa.errors import InputError, name_some

FUNCTIONS = ("extra_functionality", "custom_extra_functionality")
"""Its names, besides that of its file, which is the one that PyPSA-Eur looks for."""


def with_imports(file: Path) -> list[Path]:
    """List a Python file, and the modules in its folder that it imports, also by way of each other."""
    found = [file]
    for path in found:
        for name in _imported(path):
            own = [file.with_name(f"{name}.py"), *sorted(file.with_name(name).rglob("*.py"))]
            found += [each for each in own if each.is_file() and each not in found]
    return found


def _imported(file: Path) -> Iterator[str]:
    with suppress(OSError, SyntaxError, ValueError):  # `load` says why
        for node in ast.walk(ast.parse(file.read_bytes())):
            if isinstance(node, ast.Import):
                yield from (alias.name.partition(".")[0] for alias in node.names)
            elif isinstance(node, ast.ImportFrom) and node.module:
                yield node.module.partition(".")[0]


def keyword(extra: Mapping[str, Any] | None, job: Any) -> dict[str, Any]:
    """Return the keyword for a scenario's solve, if it has any. `job` is Snakemake's."""
    if not extra:
        return {}
    function = load(file := Path(extra["paths"][0]), job, extra["has_params"])

    def recorded(n: Any, snapshots: Any) -> None:
        from gasgrid_pypsa.components.record import update_record

        before = set(n.model.constraints)
        function(n, snapshots)
        added = [name for name in n.model.constraints if name not in before]
        params = dict(job.params.extra_params) if extra["has_params"] else {}
        update_record(n, extra_functionality={"file": file.name, "params": params, "constraints": added})

    return {"extra_functionality": recorded}


def load(file: Path, job: Any, has_params: bool = False) -> Callable[[Any, Any], None]:
    """Run a file, and return its function as one of `n` and `snapshots`."""
    module = sys.modules["_extra_functionality"] = ModuleType("_extra_functionality")
    module.__file__ = str(file.absolute())
    sys.path.append(str(file.absolute().parent))
    sys.dont_write_bytecode = True  # Python would miss an edit within the second, and litter the folder
    with _blamed_on(file):
        exec(compile(file.read_bytes(), module.__file__, "exec", dont_inherit=True), vars(module))
    function = _function(module, file)
    arguments = next((more for more in ([job], []) if _takes(function, 2 + len(more))), None)
    if arguments is None or (has_params and not arguments):
        why = ", since `extra_params` reach it through the third" if has_params else ", or the first two"
        raise InputError(
            f"{file}: the function takes {inspect.signature(function)}; "
            f"expected (n, snapshots, snakemake){why}"
        )

    def extra_functionality(n: Any, snapshots: Any) -> None:
        with _blamed_on(file):
            function(n, snapshots, *arguments)

    return extra_functionality


def _function(module: ModuleType, file: Path) -> Callable[..., Any]:
    """One that the file defines wins over one that it imports."""
    names = list(dict.fromkeys([*FUNCTIONS, file.stem]))
    found = {name: vars(module)[name] for name in names if callable(vars(module).get(name))}
    own = {name: f for name, f in found.items() if getattr(f, "__module__", "") == module.__name__} or found
    if len(set(own.values())) != 1:
        has = f"the functions {name_some(own)}" if own else "no such function"
        raise InputError(f"{file}: has {has}; expected exactly one of {name_some(names)}")
    return next(iter(own.values()))


def _takes(function: Callable[..., Any], count: int) -> bool:
    try:
        inspect.signature(function).bind(*range(count))
    except TypeError:
        return False
    return True


@contextmanager
def _blamed_on(file: Path) -> Iterator[None]:
    """Turn an error in users' code into bad input with its line. The job's log gets the traceback."""
    try:
        yield
    except (Exception, SystemExit) as error:
        logging.getLogger(__name__).info("%s has failed.", file, exc_info=True)
        frames = traceback.extract_tb(error.__traceback__)
        lines = [frame.lineno for frame in frames if frame.filename == str(file.absolute())]
        place = f"{file}, line {lines[-1]}" if lines else str(file)
        raise InputError(f"{place}: {type(error).__name__}: {error}") from error
