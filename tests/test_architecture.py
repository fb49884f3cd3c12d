"""Each package imports only from those above it in docs/architecture.md."""

import ast
import re
from pathlib import Path

ROOT = Path(__file__).parents[1]
TABLE = (ROOT / "docs" / "architecture.md").read_text(encoding="utf-8").partition("\n## ")[0]
ORDER = ["physics", "errors", "versions", "settings", *re.findall(r"^\| `(\w+)` \|", TABLE, re.MULTILINE)[1:]]


def imports(path):
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.ImportFrom):
            yield from (f"{node.module}.{alias.name}".split(".") for alias in node.names)
        elif isinstance(node, ast.Import):
            yield from (alias.name.split(".") for alias in node.names)


def test_imports_run_one_way():
    wrong = []
    for path in (ROOT / "gasgrid_pypsa").rglob("*.py"):
        package = path.relative_to(ROOT).parts[1].removesuffix(".py")
        for top, below, *_ in ([*parts, ""] for parts in imports(path) if package != "__init__"):
            upwards = top == "gasgrid_pypsa" and below in ORDER[ORDER.index(package) + 1 :]
            if upwards or (package == "physics" and top in ("pypsa", "linopy")):
                wrong.append(f"{path.relative_to(ROOT)} imports {top}.{below}")
    assert not wrong
