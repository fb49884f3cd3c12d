"""The options of a simulation, and what the network's own result says where they are not given."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, Literal, Self

import pypsa
from pydantic import BaseModel, ConfigDict, Field

from gasgrid_pypsa.components.record import is_stale, read_record
from gasgrid_pypsa.settings import Count, parsed

METHOD = "simulate"


class Options(BaseModel):
    """The keywords of `simulate`, none of them open any more."""

    model_config = ConfigDict(extra="forbid", frozen=True)

    replay: bool
    linepack: bool
    linepack_cycle: Literal["auto", "period", "day"] | Count
    friction: Literal["auto", "colebrook", "rough"]
    compressibility: Literal["constant", "srk"]
    velocity_max: float = Field(gt=0)

    @classmethod
    def parse(cls, n: pypsa.Network, given: Mapping[str, Any]) -> Self:
        """Fill in what is None from the network, and raise `InputError` with every fault."""
        replay = n.is_solved if given["replay"] is None else given["replay"]
        settings = read_record(n).get("settings", {}) if replay else {}
        if replay:
            stepped = has_pressures(n) and settings.get("linepack", "linepack" in n.c["Link"].dynamic)
        else:
            initial = n.c["Link"].static.get("linepack_initial")
            stepped = initial is not None and (initial.notna() & (initial != "")).any()
        found = {
            "replay": replay,
            "linepack": bool(stepped),
            "linepack_cycle": settings.get("linepack_cycle", "auto"),
        }
        return parsed(
            cls, {key: found.get(key) if value is None else value for key, value in given.items()}, "Settings"
        )


def has_pressures(n: pypsa.Network) -> bool:
    """Say whether a network has pressures, and was not solved again without them."""
    pressure = n.c["Bus"].dynamic.get("pressure")
    return pressure is not None and not pressure.empty and not is_stale(n)
