"""The columns of compressors, regulators, valves and resistors."""

from __future__ import annotations

from gasgrid_pypsa.components.attributes.attribute import Attribute, Tables, table

STATION_ROLES = ("compressor", "regulator", "short_pipe", "valve")
CLOSED, FORWARD, BYPASS, REVERSE = 0, 1, 2, -1
MODES = {"closed": CLOSED, "open": FORWARD, "bypass": BYPASS, "reverse": REVERSE}
_WORKING = ("compressor", "regulator")


def _ratio(name: str, meaning: str) -> Attribute:
    return Attribute(name, "1", meaning, varying=True, limits=(0, 100), roles=_WORKING)


def _bar(name: str, meaning: str, *roles: str) -> Attribute:
    return Attribute(name, "bar", meaning, varying=True, limits=(0, 500), roles=roles)


def _flag(name: str, meaning: str) -> Attribute:
    return Attribute(name, "", meaning, "bool", roles=_WORKING)


INPUTS: Tables = {
    "Link": table(
        _ratio("ratio_min", "Least outlet over inlet pressure: by default 1, or 0 for a regulator."),
        _ratio("ratio_max", "Greatest outlet over inlet pressure: by default 1."),
        _bar("inlet_pressure_min", "Least pressure at the inlet while it works.", *_WORKING),
        _bar("outlet_pressure_max", "Greatest pressure at the outlet while it works.", *_WORKING),
        _bar("pressure_drop_min", "Least drop across a regulator while it works.", "regulator"),
        _bar(
            "pressure_drop_max",
            "Greatest drop across a working regulator, or across a closed valve.",
            "regulator",
            "valve",
        ),
        _flag("two_way", "It works along the flow, in either direction."),
        _flag("bypass", "It may stand open, with equal pressures at its ends."),
        _flag("closable", "It may be shut, and then ties no pressures."),
        Attribute(
            "mode_set",
            "",
            "0 or `closed`, 1 or `open`, 2 or `bypass`, −1 or `reverse`. Chosen by the model if not given.",
            varying=True,
            limits=(-1, 2),
            roles=(*_WORKING, "valve"),
            words=tuple(MODES.items()),
        ),
        Attribute(
            "drag_factor",
            "1",
            "ζ of a resistor, which takes the place of λ·L/D. It needs a `diameter`.",
            varying=True,
            positive=True,
            roles=("resistor",),
        ),
        _bar("pressure_loss", "A resistor's fixed drop along the flow, in place of a drag.", "resistor"),
    )
}
OUTPUTS: Tables = {
    "Link": table(Attribute("mode", "", "What a valve or station does, as in `mode_set`.", varying=True))
}
