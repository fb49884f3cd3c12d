"""The capacity of lines and transformers that is in service, for constraints other than their own."""

from __future__ import annotations

import numpy as np
import pandas as pd

from gasgrid_pypsa.components.planning.candidates import Candidates, period_numbers
from gasgrid_pypsa.components.power.branches import Branches
from gasgrid_pypsa.model.context import Context
from gasgrid_pypsa.model.planning.build import build_variable


def fixed_shares(c: Context, component: str, names: pd.Index) -> np.ndarray:
    """Return γ by scenario, snapshot and name, with 0 for a candidate."""
    branches = Branches.read(c.n, c.horizon.positions)
    shares = branches.shares(c.settings.partial_retirement) * ~branches.candidate
    return branches.select(shares, component, names)


def candidate_terms(c: Context, component: str, names: pd.Index) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return size · γ[v] · z[v] of the candidates among `names`.

    Each term has its position in `names`, the label of z, and a coefficient in each snapshot.
    """
    candidates = Candidates.read(c.n, component, c.settings.partial_retirement)
    places = candidates.names.get_indexer(names)
    rows = np.flatnonzero(places >= 0)
    labels = c.model.variables[build_variable(component)].labels.to_numpy()[:, places[rows]]
    shares = candidates.shares[:, period_numbers(c.n)[c.horizon.positions]]
    coefficients = (shares * candidates.size)[..., places[rows]]
    return np.tile(rows, len(labels)), labels.ravel(), np.hstack(list(coefficients))
