"""The columns of the buses that are named after a carrier, and so are in no attribute table."""

from __future__ import annotations

import re
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

from gasgrid_pypsa.components.attributes.regions import CARRIER_SHARE
from gasgrid_pypsa.errors import InputError
from gasgrid_pypsa.io.folder.columns import Kind
from gasgrid_pypsa.io.tables.decoding import read_text
from gasgrid_pypsa.io.tables.listing import visible_files

HEADER_BYTES = 1_000_000
_CARRIER = re.compile(rf"{CARRIER_SHARE}([^,;\t|\"\r\n\[]+)", re.IGNORECASE)


def with_carrier_shares(known: dict[str, Kind], folder: Path) -> dict[str, Kind]:
    """Let the buses have each `generation_share_<carrier>` that their table or a file's name spells."""
    texts = []
    for path in visible_files(folder):
        texts.append(path.stem)
        if path.name.lower() == "buses.csv":
            with suppress(InputError, OSError):  # reported when the table is read
                texts.append(read_text(path) if _mentions_shares(path) else "")
    buses = known["buses"]
    names = {CARRIER_SHARE + carrier.strip() for carrier in _CARRIER.findall("\n".join(texts))}
    more = {name: replace(buses.columns["generation_share"], name=name) for name in sorted(names)}
    return known | {"buses": replace(buses, columns=buses.columns | more, varying=buses.varying | names)}


def _mentions_shares(path: Path) -> bool:
    """Look without decoding, which may log a warning."""
    if not path.is_file():
        return False
    with path.open("rb") as file:
        return CARRIER_SHARE.encode() in file.read(HEADER_BYTES).replace(b"\0", b"").lower()
