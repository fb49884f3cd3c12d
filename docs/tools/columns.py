"""The reference of columns, gases and the result Dataset's variables."""

from __future__ import annotations

import math

from gasgrid_pypsa.analysis.dataset.variables import TIME, VARIABLES
from gasgrid_pypsa.components.attributes import FAMILIES, OUTPUTS, Attribute
from gasgrid_pypsa.physics.gases import BUILT_IN, Gas
from tools.markdown import table


def inputs() -> str:
    """List the columns family by family."""
    parts = []
    for heading, declared in FAMILIES.items():
        rows = [_input(component, a) for component, columns in declared.items() for a in columns.values()]
        header = ("Component", "Column", "Unit", "Range", "Default", "By snapshot", "Meaning")
        parts += [f"## {heading}", table(header, rows)]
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
