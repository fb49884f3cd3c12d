"""The reference of columns, gases and the result Dataset's variables."""

from __future__ import annotations

import math
from importlib import import_module
from pkgutil import iter_modules

from gasgrid_pypsa.analysis.dataset.variables import TIME, VARIABLES
from gasgrid_pypsa.components import attributes
from gasgrid_pypsa.components.attributes import OUTPUTS, Attribute
from gasgrid_pypsa.physics.gases import BUILT_IN, Gas
from tools.markdown import table

FAMILIES = {
    "gas": "Gas grids",
    "stations": "Stations",
    "shared_pipes": "Shared pipes and blends",
    "europe": "Continental grids",
    "plants": "Output curves",
    "candidates": "Candidates",
    "simulation": "Set points",
    "regions": "Regions",
    "transition": "Transition planning",
    "heat": "District heating",
    "gis": "Geography",
}
"""The heading of each module of attributes."""


def inputs() -> str:
    """List the columns family by family. A new family comes last, under its module's name."""
    others = {module.name: module.name.capitalize() for module in iter_modules(attributes.__path__)}
    parts = []
    for name in FAMILIES | others:
        declared = getattr(import_module(f"{attributes.__name__}.{name}"), "INPUTS", {})
        rows = [_input(component, a) for component, columns in declared.items() for a in columns.values()]
        header = ("Component", "Column", "Unit", "Range", "Default", "By snapshot", "Meaning")
        parts += [f"## {FAMILIES.get(name, others[name])}", table(header, rows)] * bool(rows)
    return "\n\n".join(parts)


def _input(component: str, a: Attribute) -> tuple[str, ...]:
    default = "" if math.isnan(a.default) else f"{a.default:g}"
    return component, f"`{a.name}`", a.unit, _accepted(a), default, "yes" * a.varying, a.meaning


def _accepted(attribute: Attribute) -> str:
    low, high = attribute.limits
    if attribute.type != "float" or math.isinf(low):
        return {"str": "text", "bool": "true, false", "float": "any"}[attribute.type]
    least = f"above {low:g}" if attribute.positive else f"{low:g}"
    return f"{least} to {high:g}" if math.isfinite(high) else least if attribute.positive else f"from {least}"


def outputs() -> str:
    rows = [
        (component, f"`{a.name}`", a.unit, a.meaning)
        for component, columns in OUTPUTS.items()
        for a in columns.values()
    ]
    return table(("Component", "Column", "Unit", "Meaning"), rows)


def variables() -> str:
    rows = [
        (f"`{key}`", ", ".join(v.dims).replace(", ".join(TIME), "time"), v.units, v.long_name)
        for key, v in VARIABLES.items()
        if not key.startswith(
            ("line_", "transformer_", "store_", "storage_unit_", "process_", "generator_built")
        )
    ]
    return table(("Variable", "Over", "Unit", "Meaning"), rows)


def gases() -> str:
    names = {
        gas: ", ".join(f"`{key}`" for key in BUILT_IN if BUILT_IN[key] == gas) for gas in BUILT_IN.values()
    }
    header = ("Carrier names", *(f"`{column}`" for column in Gas._fields))
    return table(header, [(text, *(f"{value:g}" for value in gas)) for gas, text in names.items()])
