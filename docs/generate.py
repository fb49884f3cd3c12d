"""Write what comes from the code into the docs and the workflow's schema: `python docs/generate.py`."""

from __future__ import annotations

import math
import re
from collections.abc import Iterable, Sequence
from importlib import import_module
from pathlib import Path

from tabulate import tabulate

from gasgrid_pypsa.analysis.dataset.variables import TIME, VARIABLES
from gasgrid_pypsa.components import attributes
from gasgrid_pypsa.components.attributes import INPUTS, OUTPUTS, Attribute
from gasgrid_pypsa.physics.gases import BUILT_IN, Gas
from gasgrid_pypsa.settings import Settings
from gasgrid_pypsa.studies.transition.settings import TransitionSettings
from gasgrid_pypsa.workflow.config import schema

ROOT = Path(__file__).parents[1]
BLOCK = re.compile(r"(<!-- generated: (.+?) -->\n).*?(<!-- end -->)", re.DOTALL)


def markdown(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    return re.sub(
        r"  +|(?<=---)-+",
        lambda m: m[0][0].strip("-"),
        tabulate(rows, header, "github", disable_numparse=True),
    )


def accepted(attribute: Attribute) -> str:
    low, high = attribute.limits
    if attribute.type != "float" or math.isinf(low):
        return {"str": "text", "bool": "true, false", "float": "any"}[attribute.type]
    least = f"above {low:g}" if attribute.positive else f"{low:g}"
    return f"{least} to {high:g}" if math.isfinite(high) else least if attribute.positive else f"from {least}"


def inputs(name: str) -> str:
    """List a component's columns: all of them, or those of one family as in `stations Link`."""
    family, _, component = name.rpartition(" ")
    declared = import_module(f"{attributes.__name__}.{family}").INPUTS if family else INPUTS
    rows = [
        (
            f"`{a.name}`",
            a.unit,
            accepted(a),
            "" if math.isnan(a.default) else f"{a.default:g}",
            "yes" * a.varying,
            a.meaning,
        )
        for a in declared[component].values()
    ]
    return markdown(("Column", "Unit", "Range", "Default", "By snapshot", "Meaning"), rows)


def table(name: str) -> str:
    if name == "columns":
        return "\n\n".join(f"### {component}\n\n{inputs(component)}" for component in INPUTS)
    if name == "results":
        rows = [
            (component, f"`{a.name}`", a.unit, a.meaning)
            for component in OUTPUTS
            for a in OUTPUTS[component].values()
        ]
        return markdown(("Component", "Column", "Unit", "Meaning"), rows)
    if name == "variables":
        rows = [
            (f"`{key}`", ", ".join(v.dims).replace(", ".join(TIME), "time"), v.units, v.long_name)
            for key, v in VARIABLES.items()
            if not key.startswith(("line_", "transformer_", "store_", "storage_unit_", "generator_built"))
        ]
        return markdown(("Variable", "Over", "Unit", "Meaning"), rows)
    if name == "gases":
        names = {
            gas: ", ".join(f"`{key}`" for key in BUILT_IN if BUILT_IN[key] == gas)
            for gas in BUILT_IN.values()
        }
        header = ("Carrier names", *(f"`{column}`" for column in Gas._fields))
        return markdown(header, [(text, *(f"{value:g}" for value in gas)) for gas, text in names.items()])
    if name in ("settings", "transition"):
        fields = (Settings if name == "settings" else TransitionSettings).model_fields.items()
        return markdown(
            ("Setting", "Default", "Meaning"),
            [(f"`{k}`", f"`{f.default!r}`", f.description) for k, f in fields],
        )
    return inputs(name)


def generated() -> dict[Path, str]:
    """Return the text that each file should have."""
    pages = {path: path.read_text(encoding="utf-8") for path in (ROOT / "docs").glob("*.md")}
    files = {path: BLOCK.sub(lambda m: f"{m[1]}{table(m[2])}\n{m[3]}", text) for path, text in pages.items()}
    return files | {ROOT / "workflow" / "schemas" / "config.schema.json": schema()}


if __name__ == "__main__":
    for file, content in generated().items():
        file.write_text(content, encoding="utf-8")
