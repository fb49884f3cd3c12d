"""The tables of what is honoured and what is refused, from the one that the validation reads."""

from __future__ import annotations

from gasgrid_pypsa.components import support
from tools.markdown import table


def verdicts() -> str:
    return table(["Entry", "Meaning"], support.VERDICTS.items())


def attributes() -> str:
    places = {"gas_link": "a gas Link", **support.DRIVERS}
    fates = [[entry.topic, *(getattr(entry, place) for place in places)] for entry in support.ATTRIBUTES]
    topics = [
        [entry.topic, _code(support.attributes_of(entry)), entry.note[:1].upper() + entry.note[1:]]
        for entry in support.ATTRIBUTES
    ]
    return f"{table(['Topic', *places.values()], fates)}\n\n{table(['Topic', 'Attributes', 'Note'], topics)}"


def arguments() -> str:
    rows = [(_code(names.split()), fate) for names, fate in support.ARGUMENTS.items()]
    return table(["Arguments", "What becomes of them"], rows)


def model_changes() -> str:
    return table(["Change", "What becomes of it"], support.MODEL_CHANGES.items())


def _code(names: list[str]) -> str:
    return ", ".join(f"`{name}`".replace(f"`{support.PIECEWISE}", f"{support.PIECEWISE}`") for name in names)
