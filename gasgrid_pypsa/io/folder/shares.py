"""The columns of the buses that are named after a carrier, and so are in no attribute table."""

from __future__ import annotations

import re
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import replace

from gasgrid_pypsa.components.attributes import CARRIER_SHARE
from gasgrid_pypsa.errors import InputError
from gasgrid_pypsa.io.folder.columns import Kind
from gasgrid_pypsa.io.tables.sources import Source

_CARRIER = re.compile(rf"{CARRIER_SHARE}([^,;\t|\"\r\n\[]+)", re.IGNORECASE)


def with_carrier_shares(known: dict[str, Kind], sources: Iterable[tuple[str, Source]]) -> dict[str, Kind]:
    """Let the buses have each `generation_share_<carrier>` that their table or a table's name spells."""
    texts = []
    for name, source in sources:
        texts += [source.part, source.path.stem]
        if name == "buses":
            with suppress(InputError):  # reported when the table is read
                texts += [cell for row in source.rows for cell in row.cells] if source.rows else [source.text]
    buses = known["buses"]
    names = {CARRIER_SHARE + carrier.strip() for carrier in _CARRIER.findall("\n".join(texts))}
    more = {name: replace(buses.columns["generation_share"], name=name) for name in sorted(names)}
    return known | {"buses": replace(buses, columns=buses.columns | more, varying=buses.varying | names)}
