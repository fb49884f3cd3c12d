"""Each package imports only from those above it in docs/architecture.md, and keeps to its job."""

import ast
import re
import sys
from functools import cache
from graphlib import TopologicalSorter
from importlib.util import resolve_name
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
OURS = "gasgrid_pypsa"
TABLE = (ROOT / "docs" / "architecture.md").read_text(encoding="utf-8").partition("\n## ")[0]
FIRST, *LATER = re.findall(r"^\| `(\w+)` \|", TABLE, re.MULTILINE)
ORDER = [FIRST, "errors", "compat", "versions", "strategy", "settings", *LATER]
PUBLIC = {
    alias.name: f"{OURS}.{node.module}.{alias.name}"
    for node in ast.parse((ROOT / OURS / "__init__.pyi").read_text(encoding="utf-8")).body
    if isinstance(node, ast.ImportFrom)
    for alias in node.names
}
SOURCES = {
    ".".join(path.relative_to(ROOT).with_suffix("").parts): path.read_text(encoding="utf-8")
    for path in (ROOT / OURS).rglob("*.py")
    if path != ROOT / OURS / "__init__.py"
}

SOLVER_IMPORTS = re.compile(r"(highspy|casadi|pyscipopt|scipy\.optimize|linopy\.solvers|subprocess)\b")
SOLVER_CALLS = re.compile(r"optimize(_\w+)?|solve_model|l?pf|model\.solve")
FILE_IMPORTS = re.compile(r"(pathlib|os|shutil|tempfile|glob|pickle|yaml|netCDF4|openpyxl|geopandas)\b")
FILE_CALLS = re.compile(
    r"open|(open|load)_data(set|array)|loadtxt|import_from_\w+|export_to_\w+|(read|write)_(text|bytes)"
    r"|(read|to)_(csv|excel|netcdf|file|json|parquet|pickle)"
)


@cache
def nodes(source):
    kinds = (ast.Import, ast.ImportFrom, ast.Attribute, ast.Call)
    return [node for node in ast.walk(ast.parse(source)) if isinstance(node, kinds)]


def called(node):
    """Return the last two names of what is called, such as `model.solve`."""
    owner = getattr(node.func, "value", None)
    return ".".join(getattr(part, "attr", getattr(part, "id", "")) for part in (owner, node.func))


def imports(module, source):
    """Yield the full names that a module imports anywhere, also by `gg.name` or by `import_module`."""
    tops = {
        alias.asname or OURS
        for node in nodes(source)
        if isinstance(node, ast.Import)
        for alias in node.names
        if alias.name == OURS
    }
    for node in nodes(source):
        match node:
            case ast.Import():
                yield from (alias.name for alias in node.names if alias.name != OURS)
            case ast.ImportFrom():
                source = resolve_name("." * node.level + (node.module or ""), module.rpartition(".")[0])
                known = PUBLIC if source == OURS else {}
                yield from (known.get(alias.name, f"{source}.{alias.name}") for alias in node.names)
            case ast.Attribute(value=ast.Name(id=name)) if name in tops and not node.attr.startswith("__"):
                yield PUBLIC.get(node.attr, f"{OURS}.{node.attr}")
            case ast.Call(args=[first, *_]) if called(node).endswith("import_module"):
                if isinstance(start := getattr(first, "values", [first])[0], ast.Constant):
                    yield start.value


def breaches(module, source):
    package = module.split(".")[1]
    place = ORDER.index(package)
    rules = [(SOLVER_IMPORTS, SOLVER_CALLS, "a solver"), (FILE_IMPORTS, FILE_CALLS, "a file")]
    rules = rules if place < ORDER.index("optimization") else []
    for name in imports(module, source):
        top, below, *_ = [*name.split("."), ""]
        if top == OURS and below not in ORDER[: place + 1]:
            yield f"{module} imports {name}, which is below it"
        if package == "physics" and top not in (OURS, "numpy", "scipy", "pyaga8", *sys.stdlib_module_names):
            yield f"{module} imports {name}, and not only numbers"
        yield from (f"{module} imports {name}, for {what}" for bad, _, what in rules if bad.match(name))
    for call in (called(node) for node in nodes(source) if isinstance(node, ast.Call)):
        ends = call.rpartition(".")[2], call
        yield from (
            f"{module} calls {call}, for {what}" for _, bad, what in rules if any(map(bad.fullmatch, ends))
        )


def test_every_package_has_its_place():
    assert {module.split(".")[1] for module in SOURCES} == set(ORDER)


def test_imports_run_one_way_and_only_the_outer_packages_touch_solvers_and_files():
    assert not [breach for module, source in SOURCES.items() for breach in breaches(module, source)]


def test_no_modules_import_each_other():
    def modules(name):
        parent = name.rpartition(".")[0]
        return [
            found for found in (name, f"{name}.__init__", parent, f"{parent}.__init__") if found in SOURCES
        ][:1]

    graph = {
        module: {found for name in imports(module, source) for found in modules(name)}
        for module, source in SOURCES.items()
    }
    assert set(TopologicalSorter(graph).static_order()) == set(SOURCES)


@pytest.mark.parametrize(
    ("package", "source"),
    [
        ("model", "def late():\n    from gasgrid_pypsa.optimization.optimize import optimize"),
        ("model", "from ..optimization import search"),
        ("model", "from gasgrid_pypsa import read"),
        ("model", "import gasgrid_pypsa as gg\nreader = gg.read"),
        ("model", "import_module(f'gasgrid_pypsa.io.{name}')"),
        ("model", "import highspy"),
        ("model", "from scipy import optimize"),
        ("model", "c.model.solve()"),
        ("model", "n.optimize()"),
        ("model", "pd.read_csv(path)"),
        ("components", "open(path)"),
        ("physics", "from gasgrid_pypsa.errors import InputError"),
        ("physics", "def late():\n    import linopy"),
        ("physics", "from pypsa import Network"),
    ],
)
def test_a_breach_is_found(package, source):
    assert len(list(breaches(f"{OURS}.{package}.new", source))) == 1
    assert not list(breaches(f"{OURS}.cli.new", source))
