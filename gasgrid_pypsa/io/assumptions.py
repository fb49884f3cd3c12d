"""What a reader assumes, approximates or leaves out: said once, and kept with the network."""

from __future__ import annotations

import logging
from collections.abc import Callable, Iterable
from pathlib import Path

import pypsa

from gasgrid_pypsa.components.record import read_record, update_record
from gasgrid_pypsa.errors import name_some
from gasgrid_pypsa.io.files import data_files

logger = logging.getLogger(__name__)


class Assumptions:
    """The sentences that a reader collects on its way."""

    def __init__(self) -> None:
        self._counts: dict[str, int] = {}
        self._names: dict[str, list[object]] = {}

    def add(self, sentence: str, count: int = 1) -> None:
        """Note a sentence, in which `{count}` stands for the sum of its counts. A count of 0 says nothing."""
        if count:
            self._counts[sentence] = self._counts.get(sentence, 0) + int(count)

    def about(self, names: Iterable[object], sentence: str) -> None:
        """Note a sentence on elements: `{count}` is their number, `{names}` the first few, `{all}` each."""
        listed = list(names)
        self._names.setdefault(sentence, []).extend(listed)
        self.add(sentence, len(listed))

    def unused(self, files: Iterable[Path]) -> None:
        """Note the files that were given and not read, unless they are licences, manuals or pictures."""
        self.about([file.name for file in data_files(files)], "Files that are not used ({count}): {names}.")

    @property
    def sentences(self) -> list[str]:
        return [
            sentence.replace("{count}", str(count))
            .replace("{names}", name_some(self._names.get(sentence, ()), most=3))
            .replace("{all}", name_some(dict.fromkeys(self._names.get(sentence, ())), most=100))
            for sentence, count in self._counts.items()
        ]

    def report(self, n: pypsa.Network, source: str, reword: Callable[[str], str] = str) -> None:
        """Log one message, and add the sentences to `n.meta["gasgrid"]["assumptions"]`."""
        if sentences := [reword(sentence) for sentence in self.sentences]:
            logger.warning("\n  ".join([f"Reading {source}:", *sentences]))
            earlier = read_record(n).get("assumptions", [])
            update_record(n, assumptions=list(dict.fromkeys([*earlier, *sentences])))
