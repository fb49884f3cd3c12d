"""Finding the gas grid's pressures, choices and candidates among the columns of a model."""

from __future__ import annotations

import numpy as np

from gasgrid_pypsa.model.gas.candidates import VIRTUAL_FLOW
from gasgrid_pypsa.model.hook import Built
from gasgrid_pypsa.model.planning.links import service_of
from gasgrid_pypsa.solve.bounds.pieces import snapshots_of
from gasgrid_pypsa.solve.discrete.problem import Problem, Roles
from gasgrid_pypsa.solve.methods import law_for
from gasgrid_pypsa.solve.program import Program, columns_of

STATION = "Station-"


def has_switches(built: Built) -> bool:
    """Say whether the model has the rules of a station's modes, or a pipe that the plan decides on."""
    model = built.context.model
    return VIRTUAL_FLOW in model.variables or any(name.startswith(STATION) for name in model.constraints)


def problem_of(built: Built) -> Problem:
    return Problem(Program.of(built.context.model), law_for(built), _roles(built))


def _roles(built: Built) -> Roles:
    c, model = built.context, built.context.model
    snapshot = snapshots_of(model)

    def marked(prefix: str) -> np.ndarray:
        names = [name for name in model.variables if name.startswith(prefix)]
        labels = np.concatenate([[-1], *(model.variables[name].labels.data.ravel() for name in names)])
        return np.isin(np.arange(len(snapshot)), columns_of(model, labels[labels >= 0]))

    real, service = np.full((2, len(snapshot)), -1)
    if VIRTUAL_FLOW in model.variables:
        pipes, labels = c.grid.pipes, model.variables[VIRTUAL_FLOW].labels
        planned = labels >= 0
        virtual = columns_of(model, c.entries(labels, planned))
        for columns, variable in ((real, c.variable("Link-p", pipes)), (service, service_of(c, pipes))):
            columns[virtual] = columns_of(model, c.entries(variable.labels, planned))
    return Roles(marked("Bus-pressure"), marked(STATION), snapshot, real, service)
