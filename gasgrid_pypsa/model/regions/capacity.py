"""The capacity of branches in each snapshot. Border limits read it here and nowhere else."""

from __future__ import annotations

import linopy
import numpy as np
import pandas as pd

from gasgrid_pypsa.components import columns
from gasgrid_pypsa.components.gas.grid import link_capacity, link_exists
from gasgrid_pypsa.components.planning.candidates import components_with_candidates
from gasgrid_pypsa.components.planning.service import planned_links
from gasgrid_pypsa.components.regions.ports import PASSIVE, nominal_column
from gasgrid_pypsa.model.context import Context
from gasgrid_pypsa.model.planning.links import SERVICE
from gasgrid_pypsa.model.power.capacity import candidate_terms, fixed_shares
from gasgrid_pypsa.model.regions.terms import Terms, dense, variable_labels


def branch_capacity(c: Context, component: str, names: pd.Index) -> linopy.LinearExpression:
    """Return activity · (the nominal variable, or the fixed size), over (scenario,) snapshot and `names`.

    A candidate counts from the period in which it is built, until it retires.
    """
    column = nominal_column(component)
    active = dense(c, columns.active(c.n, component, names))
    if component in PASSIVE and components_with_candidates(c.n):
        active = active.copy(data=fixed_shares(c, component, names).reshape(active.shape))
    if component == "Link":
        active = active.copy(data=active.data & ~names.isin(planned_links(c.n)))
    labels = variable_labels(c, f"{component}-{column}", names)
    size = dense(c, columns.given(c.n, component, column, names))
    fixed = active.copy(data=np.where((active.data > 0) & (labels == -1), size, 0.0) * active.data)
    parts = [Terms.of(labels).times(active.to_numpy())]
    if component == "Link" and SERVICE in c.model.variables:
        size = dense(c, link_capacity(c.n, names).where(link_exists(c.n, names), 0.0))
        parts.append(
            Terms.of(variable_labels(c, SERVICE, names)).times(np.nan_to_num(size.to_numpy(), posinf=0))
        )
    elif component in components_with_candidates(c.n):
        rows, *terms = candidate_terms(c, component, names)
        parts.append(Terms(rows, *(np.broadcast_to(each, (*active.shape[:-1], len(rows))) for each in terms)))
    built = Terms.join(c, parts).expression(active, c.model)
    return linopy.LinearExpression(built.data.assign(const=fixed.variable), c.model)
