"""The capacity of branches in each snapshot. Border limits read it here and nowhere else."""

from __future__ import annotations

import linopy
import numpy as np
import pandas as pd

from gasgrid_pypsa.components import columns
from gasgrid_pypsa.components.regions.ports import nominal_column
from gasgrid_pypsa.model.context import Context
from gasgrid_pypsa.model.regions.terms import Terms, dense, variable_labels


def branch_capacity(c: Context, component: str, names: pd.Index) -> linopy.LinearExpression:
    """Return activity · (the nominal variable, or the fixed size), over (scenario,) snapshot and `names`."""
    column = nominal_column(component)
    active = dense(c, columns.active(c.n, component, names))
    labels = variable_labels(c, f"{component}-{column}", names)
    size = dense(c, columns.given(c.n, component, column, names))
    fixed = active.copy(data=np.where(active.data & (labels == -1), size, 0.0))
    built = Terms.of(labels).times(active.to_numpy()).expression(active, c.model)
    return linopy.LinearExpression(built.data.assign(const=fixed.variable), c.model)
