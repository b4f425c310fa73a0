"""Runs that survive being killed."""

import os
import re
from dataclasses import fields, is_dataclass
from pathlib import Path
from typing import Any

import numpy as np
import scipy.sparse as sp
from simpeg import directives

from .. import _checks, _pitfalls, _simpeg
from .._files import load_archive, save_archive
from .irls import IRLS

_KIND = "gmeasures checkpoint"
_SETTINGS = ("measure", "rule", "coolingFactor", "coolingRate")
_UNSTORABLE = (
    directives.UpdateIRLS,
    directives.JointScalingSchedule,
    directives.PairedBetaSchedule,
    directives.PGI_BetaAlphaSchedule,
    directives.PGI_UpdateParameters,
)
# These draw the weights of the objective at random. A β that was drawn is stored, and so no matter.
_RANDOM = directives.AlphasSmoothEstimate_ByEig, directives.ScalingMultipleDataMisfits_ByEig


class Checkpoint(_simpeg.Picklable, directives.InversionDirective):
    """Store the run before each iteration, and resume it when the same script is run again.

    The file is replaced atomically, has a format version and holds no pickle. It is kept when
    the run ends; delete it to start afresh. A file that is damaged, or that belongs to other data,
    settings or starting model, raises an error and is left as it is. The limit on iterations may
    change between runs. The place of this directive in the list does not matter.

    A directive or optimizer that keeps state of its own is included if it has the methods
    ``get_state()``, which returns a dictionary of arrays and numbers, and ``set_state(state)``.

    Parameters
    ----------
    path : str or path-like
    every : int
        Store the run at every so many iterations.
    """

    def __init__(self, path: str | os.PathLike, every: int = 1) -> None:
        super().__init__()
        self.path, self.every = Path(path), _checks.count("every", every)

    def validate(self, directiveList: Any = None) -> bool:
        """Refuse a directive whose state cannot be stored, or whose work cannot be repeated."""
        for other in directiveList or ():
            if isinstance(other, _UNSTORABLE):
                raise ValueError(
                    f"Checkpoint cannot store the state of {type(other).__name__}. Use "
                    "gmeasures.IRLS with a gmeasures regularization, or SimPEG's "
                    "SaveModelEveryIteration."
                )
            if isinstance(other, _RANDOM) and other.random_seed is None:
                raise ValueError(
                    f"{type(other).__name__} draws other weights in each run, so the checkpoint "
                    "could never be resumed. Give it a seed, such as random_seed=0."
                )
        return True

    def initialize(self) -> None:
        """Read the file, if there is one, and hook into the start of each iteration."""
        if not self.path.parent.is_dir():
            raise FileNotFoundError(f"Create the folder {self.path.parent} for the checkpoint.")
        self._identity: dict[str, Any] = {}
        self._stored = self._load() if self.path.exists() else None
        # Once the run has begun, a simulation must keep the factorisation of the present model.
        probe, misfits = self._probe(), _simpeg.terms(self.invProb.dmisfit)
        self._response = _digest(*(misfit.simulation.dpred(probe) for _, misfit in misfits))
        # By the start of an iteration every directive has had its say, whatever their order.
        _simpeg.lend(self, **{_simpeg.BEFORE_ITERATION: self._before_iteration})
        _pitfalls.watch(self)

    def _before_iteration(self) -> None:
        opt = self.opt
        self._identity = self._identity or self._identify()
        if self._stored is not None:
            self._check(self._stored)
            self._resume(self._stored)
            self._stored = None
        elif opt.iter % self.every == 0 and not self._cooling_skipped():
            scaling = _simpeg.own_preconditioner(opt)
            content = {
                "identity": self._identity,
                "beta": self.invProb.beta,
                "preconditioner": scaling.diagonal() if sp.issparse(scaling) else None,
                "optimizer": {name: getattr(opt, name, None) for name in _simpeg.OPTIMIZER_STATE},
                "parts": {name: part.get_state() for name, part in self._stateful().items()},
            }
            save_archive(self.path, _KIND, content)

    def _cooling_skipped(self) -> bool:
        """``BetaSchedule`` does not cool at the limit, so a longer run cannot go on from there."""
        cools = any(isinstance(d, directives.BetaSchedule) for d in self.inversion.directiveList)
        return cools and self.opt.iter >= self.opt.maxIter

    def _resume(self, stored: dict[str, Any]) -> None:
        known = _simpeg.OPTIMIZER_STATE
        try:
            for name, value in stored["optimizer"].items():
                setattr(self.opt, known[known.index(name)], value)
            self.invProb.beta, self.invProb.model = stored["beta"], stored["optimizer"]["xc"]
            for name, part in self._stateful().items():
                part.set_state(stored.get("parts", {}).get(name, {}))
        except (KeyError, ValueError) as error:
            raise ValueError(self._refusal(f"lacks a part of the run's state ({error})")) from None
        for other in self.inversion.directiveList if self.opt.iter else ():
            if isinstance(other, directives.UpdateSensitivityWeights) and other.every_iteration:
                _simpeg.weigh_anew(other, self.invProb.model)
            elif isinstance(other, directives.UpdatePreconditioner) and "preconditioner" in stored:
                self.opt.approxHinv = sp.diags(stored["preconditioner"], format="csr")

    def _stateful(self) -> dict[str, Any]:
        parts: dict[str, Any] = {}
        for part in (self.opt, *self.inversion.directiveList):
            if hasattr(part, "get_state"):
                name = type(part).__name__
                parts[name + "'" * sum(key.rstrip("'") == name for key in parts)] = part
        return parts

    def _load(self) -> dict[str, Any]:
        try:
            return load_archive(self.path, _KIND)
        except ValueError as error:
            raise ValueError(f"{error} Delete it to start afresh, or use another path.") from None

    def _check(self, stored: dict[str, Any]) -> None:
        if "groups" in stored.get("identity", {}).keys() - self._identity.keys():
            raise ValueError(self._refusal("belongs to a run with other groups"))
        for name, ours in self._identity.items():
            theirs = stored.get("identity", {}).get(name)
            # Simulations in single precision do not repeat to the last digits.
            if not _close(ours, theirs, 1e-5 if name in ("simulation", "regularization") else 1e-9):
                raise ValueError(self._refusal(f"belongs to a run with other {name}"))

    def _refusal(self, cause: str) -> str:
        return (
            f"The checkpoint {self.path} {cause}. Delete it to start afresh, or use another path."
        )

    def _limits(self) -> tuple[np.ndarray, np.ndarray]:
        lower, upper = (getattr(self.opt, side, None) for side in ("lower", "upper"))
        return _checks.bounds(lower, upper, np.size(self.invProb.model))

    def _probe(self) -> np.ndarray:
        """A rough model near the start. A flat one would not tell two problems apart."""
        inside = np.clip(self.invProb.model, *self._limits())
        sizes = np.abs(inside) if inside.any() else 1.0
        return np.clip(inside + 0.01 * sizes * np.cos(np.arange(inside.size)), *self._limits())

    def _identify(self) -> dict[str, Any]:
        """Short summaries of all that decides the course of the run."""
        problem, opt = self.invProb, self.opt
        model = np.asarray(problem.model, dtype=float)
        misfits, terms = list(_simpeg.terms(problem.dmisfit)), list(_simpeg.terms(problem.reg))
        limits, probe = self._limits(), self._probe()
        listed = _simpeg.listed_directives(opt)
        steering = [other for other in listed if _steers_beta(other)]
        parts = [opt, *(term for _, term in misfits + terms), *self._stateful().values(), *steering]
        parts = list({id(part): part for part in parts}.values())
        groups = [rows for d in listed if isinstance(d, IRLS) for rows in d.grouping.members]
        return ({"groups": _digest(*groups, list(map(len, groups)))} if groups else {}) | {
            "data": _digest(*(misfit.data.dobs for _, misfit in misfits)),
            "uncertainties": _digest(*(k * misfit.W.diagonal() for k, misfit in misfits)),
            "starting model": _digest(model),
            "bounds": _digest(np.isinf(limits), np.where(np.isinf(limits), 0, limits)),
            "measures, rule or optimizer": "; ".join(sorted(map(_describe, parts))),
            "beta": np.array([0.0 if steering else problem.beta]),
            "regularization": np.array([k * term(probe) for k, term in terms if k]),
            "simulation": self._response,
        }


def _digest(*arrays: Any) -> np.ndarray:
    """Sums that survive a change in the last bits, which a hash would not."""
    values = np.concatenate([np.ravel(array) for array in arrays]).astype(float)
    phases = np.arange(values.size)
    size = np.abs(values).sum()
    # With the size added no sum is near zero, so that all can be compared by their ratios.
    sums = [size + values @ (0.5 + 0.4 * np.cos(phases * step)) for step in (1, 2)]
    return np.array([values.size, size, *sums])


def _close(ours: Any, theirs: Any, tolerance: float) -> bool:
    if type(theirs) is not type(ours) or np.shape(theirs) != np.shape(ours):
        return False
    if isinstance(ours, str):
        return ours == theirs
    return bool(np.allclose(ours, theirs, rtol=tolerance, atol=0, equal_nan=True))


def _steers_beta(directive: Any) -> bool:
    return isinstance(directive, IRLS | directives.BetaSchedule) or hasattr(
        directive, "beta0_ratio"
    )


def _shown(setting: Any) -> str:
    """Keywords at their defaults are left out, so that a new one does not disown old files."""
    known = fields(setting) if is_dataclass(setting) else ()
    usual = [
        field.name
        for field in known
        if field.kw_only and field.default == vars(setting).get(field.name)
    ]
    return str(sorted(item for item in vars(setting).items() if item[0] not in usual))


def _describe(part: Any) -> str:
    settings = [getattr(part, name) for name in _SETTINGS if hasattr(part, name)]
    shown = [type(s).__name__ + _shown(s) if hasattr(s, "__dict__") else str(s) for s in settings]
    return re.sub(r" at 0x\w+", "", " ".join([type(part).__name__, *shown]))
