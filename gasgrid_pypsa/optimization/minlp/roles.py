"""Finding the gas grid's pressures, choices and candidates among the columns of a model."""

from __future__ import annotations

import numpy as np

from gasgrid_pypsa import compat
from gasgrid_pypsa.model.gas.pressure import VIRTUAL_FLOW
from gasgrid_pypsa.model.hook import Built
from gasgrid_pypsa.model.investment import service_of
from gasgrid_pypsa.optimization.decomposition.lagrangian import snapshots_of
from gasgrid_pypsa.optimization.minlp.problem import Problem, Roles
from gasgrid_pypsa.optimization.nlp import law_for
from gasgrid_pypsa.optimization.program import Program, columns_of

STATION = "Station-"


def has_switches(built: Built) -> bool:
    """Say whether the model has the rules of a station's modes, or a pipe that the plan decides on."""
    model = built.context.model
    return VIRTUAL_FLOW in model.variables or any(name.startswith(STATION) for name in model.constraints)


def problem_of(built: Built) -> Problem:
    model = built.context.model
    program, snapshot = Program.of(model), snapshots_of(model)

    def marked(prefix: str) -> np.ndarray:
        labels = [x.labels.data.ravel() for name, x in model.variables.items() if name.startswith(prefix)]
        return np.isin(compat.column_labels(model), np.concatenate([[-1], *labels]))

    candidates = _candidates(built, program)
    return Problem(
        program, law_for(built), Roles(marked("Bus-pressure"), marked(STATION), snapshot, *candidates)
    )


def _candidates(built: Built, p: Program) -> tuple[np.ndarray, np.ndarray]:
    """Return `Roles.real` and `Roles.built`. A virtual flow's first row holds just these two besides it."""
    c, (real, service) = built.context, np.full((2, p.shape[1]), -1)
    if VIRTUAL_FLOW in c.model.variables:
        labels = c.model.variables[VIRTUAL_FLOW].labels
        virtual = columns_of(c.model, c.entries(labels, labels >= 0))
        service[virtual] = columns_of(c.model, c.entries(service_of(c, c.grid.pipes).labels, labels >= 0))
        uses = p.matrix[:, virtual].tocsc()
        row, column = p.matrix[uses.indices[uses.indptr[:-1]]].nonzero()
        other = (column != virtual[row]) & (column != service[virtual[row]])
        real[virtual[row[other]]] = column[other]
    return real, service
