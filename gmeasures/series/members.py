"""The members' simulations: their data and sensitivities, here or on an executor."""

import copy
from collections.abc import Sequence
from dataclasses import dataclass
from types import SimpleNamespace
from typing import Any

import numpy as np

from ..batch import run_batch
from ..data_misfit import GeneralDataMisfit
from ..measures import L2
from ..optimization.objective import Objective
from ..optimization.sensitivity import Sensitivity

#: So many simulations may keep their fields between steps. With more, memory would run out.
_KEPT = 8
#: The members are sent out in so many parcels at most.
_PARCELS = 16


@dataclass(frozen=True)
class Response:
    """What one member predicts. Its sensitivity, in stated deviations, is ``basis @ rows``."""

    predicted: np.ndarray
    basis: np.ndarray | None
    rows: np.ndarray
    coverage: np.ndarray


@dataclass(frozen=True)
class _Task:
    simulation: Any
    data: Any
    model: np.ndarray
    rank: int
    budget: float
    #: Whether the simulation's ``getJ`` has been found right.
    trusted: bool


class Members:
    """Runs copies of the simulations, so that the user's are not changed."""

    def __init__(
        self, simulations: Sequence[Any], data: Sequence[Any], executor: Any, budget: float
    ):
        copies = {id(simulation): simulation for simulation in simulations}
        copies = {key: copy.copy(simulation) for key, simulation in copies.items()}
        self._simulations = [copies[id(simulation)] for simulation in simulations]
        self._data, self._executor, self._budget = data, executor, budget
        self._keep = executor is None and len(copies) <= _KEPT
        self._trusted: set[int] = set()

    def respond(self, members: Sequence[int], models: np.ndarray, rank: int) -> list[Any]:
        """Return a `Response` for each of these members, or the error that its model raised."""
        tasks = [
            _Task(self._simulations[k], self._data[k], m, rank, self._budget, k in self._trusted)
            for k, m in zip(members, models, strict=True)
        ]
        size = len(tasks) if self._executor is None else -(-len(tasks) // _PARCELS)
        parcels = [(tasks[i : i + size], self._keep) for i in range(0, len(tasks), size)]
        answers = []
        for parcel in run_batch(_answer, parcels, executor=self._executor, progress=_ignore):
            if isinstance(parcel, Exception):
                raise parcel
            answers += parcel
        self._trusted.update(k for k, (_, sure) in zip(members, answers, strict=True) if sure)
        return [response for response, _ in answers]


def _ignore(index: int, outcome: object) -> None:
    """A failed parcel is raised, so it needs no word of its own."""


def _answer(parcel: tuple[list[_Task], bool]) -> list[tuple[Any, bool]]:
    tasks, keep = parcel
    answers: list[tuple[Any, bool]] = []
    original = simulation = None
    for task in tasks:
        if task.simulation is not original:  # the fields go with the copy
            original = task.simulation
            simulation = original if keep else copy.copy(original)
        try:
            with np.errstate(all="ignore"):
                answers.append(_respond(simulation, task))
        except Exception as error:  # a solver may raise anything at a wild model
            answers.append((RuntimeError(str(error) or repr(error)), False))
    return answers


def _respond(simulation: Any, task: _Task) -> tuple[Response, bool]:
    objective = Objective(SimpleNamespace(dmisfit=GeneralDataMisfit(task.data, simulation, L2())))
    objective.trusted.update([0] * task.trusted)
    predicted = objective.at(task.model).predicted
    sensitivity = Sensitivity(objective, task.model, task.budget)
    sketch = sensitivity.sketch(task.rank)
    response = Response(predicted, sketch.basis, sketch.rows, np.sqrt(sketch.squared_norms))
    return response, bool(objective.trusted)
