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
    """What one member predicts, and its sensitivity ``basis @ rows`` if that was asked for."""

    predicted: np.ndarray
    basis: np.ndarray | None = None
    rows: np.ndarray | None = None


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
    """Runs copies of the simulations, so that the user's are not changed.

    The uncertainties of the ``data`` say which part of a sensitivity is worth keeping.
    """

    def __init__(
        self, simulations: Sequence[Any], data: Sequence[Any], executor: Any, budget: float
    ) -> None:
        copies = {id(simulation): simulation for simulation in simulations}
        copies = {key: copy.copy(simulation) for key, simulation in copies.items()}
        self._simulations = [copies[id(simulation)] for simulation in simulations]
        self._data, self._executor, self._budget = data, executor, budget
        self._keep = executor is None and len(copies) <= _KEPT
        self._trusted: set[int] = set()

    def respond(self, members: Sequence[int], models: np.ndarray, ranks: Any) -> list[Any]:
        """Return a `Response` for each of these members, or the error that its model raised.

        A rank of 0 asks for no sensitivity. Members that are alike are simulated once.
        """
        tasks, keys = {}, []
        for k, model, rank in zip(members, models, ranks, strict=True):
            simulation, data = self._simulations[k], self._data[k]
            keys.append((id(simulation), id(data), model.tobytes(), rank))
            trusted = id(simulation) in self._trusted
            tasks[keys[-1]] = _Task(simulation, data, model, int(rank), self._budget, trusted)
        listed = list(tasks.values())
        size = len(listed) if self._executor is None else -(-len(listed) // _PARCELS)
        parcels = [(listed[i : i + size], self._keep) for i in range(0, len(listed), size)]
        answers = []
        for parcel in run_batch(_answer, parcels, executor=self._executor, progress=_ignore):
            if isinstance(parcel, Exception):
                raise parcel
            answers += parcel
        found = dict(zip(tasks, answers, strict=True))
        self._trusted.update(key[0] for key, (_, sure) in found.items() if sure)
        return [found[key][0] for key in keys]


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
    if not task.rank:
        return Response(predicted), False
    sketch = Sensitivity(objective, task.model, task.budget).sketch(task.rank)
    deviations = np.nan_to_num(task.data.standard_deviation, posinf=0)
    basis = np.diag(deviations) if sketch.basis is None else deviations[:, None] * sketch.basis
    return Response(predicted, basis, sketch.rows), bool(objective.trusted)
