"""A component's static table, converted to arrays column by column."""

from __future__ import annotations

from functools import cache

import numpy as np
import pandas as pd
import pypsa

from gasgrid_pypsa.components.attributes import INPUTS


class Table:
    """A component's tables in one scenario. A static column is converted once, however often it is read."""

    def __init__(self, n: pypsa.Network, component: str, scenario: str | None) -> None:
        self.component, self.dynamic, static = component, n.c[component].dynamic, n.c[component].static
        if scenario is not None and isinstance(static.index, pd.MultiIndex):
            static = static[static.index.get_level_values("scenario") == scenario].droplevel("scenario")
        self.static, self.columns = static, set(static.columns.tolist() if len(static) else ())
        self.numbers, self.words, self.places = cache(self._numbers), cache(self._words), cache(self._places)

    def floats(self, data: pd.Series | pd.DataFrame, column: str) -> np.ndarray:
        """Convert to floats. Text that is no number becomes NaN here, and a fault in validation."""
        try:
            return data.to_numpy(float)
        except (TypeError, ValueError):
            attribute = INPUTS.get(self.component, {}).get(column)
            words = dict(attribute.words if attribute else ())
            cells = [words.get(str(cell).strip().lower(), cell) for cell in data.to_numpy(object).ravel()]
            numbers = pd.to_numeric(pd.Series(cells, dtype=object), errors="coerce")
            return numbers.to_numpy(float, na_value=np.nan).reshape(data.shape)

    def _numbers(self, column: str) -> np.ndarray:
        return self.floats(self.static[column], column)

    def _words(self, column: str) -> tuple[np.ndarray, np.ndarray]:
        if (cells := self.static[column]).dtype == bool:
            return cells.to_numpy(int), np.array(["False", "True"], object)
        codes, words = pd.factorize(cells.to_numpy())
        return codes, np.array([*(str(word).strip() for word in words), ""], object)

    def _places(self, column: str, among: Table) -> np.ndarray:
        return among.static.index.get_indexer(self.static[column])
