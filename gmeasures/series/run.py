"""The Gauss-Newton iteration that fits a series and chooses the strengths of its prior."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import scipy.sparse as sp

from ..measures import Huber, Measure
from ..reasons import Reason, Stop
from . import noise as noises
from .linear import Sensitivities, System
from .members import Members, Response
from .prior import Part, odd_members
from .readings import Readings

HISTORY = ("beta", "tie", "phi_d", "phi_m", "freedom", "noise", "change", "solves")
#: Each linearisation is reweighted so many times. All but the last step go further than IRLS asks.
_REWEIGHTINGS, _EAGERNESS = 3, 1.3
#: The accuracy of a step, in the energy norm.
_TOLERANCE = 0.2
#: The first strengths, as multiples of those at which the prior's curvature equals the data's.
_FIRST = 30.0, 3.0
#: A sketch has so many patterns at first, and then at least so many for each degree of freedom.
_RANK, _PATTERNS = 128, 2.0
#: A run approaches until a step moves the data by less than their degrees of freedom, or this long.
_APPROACH = 12
#: The strengths and the noise are then free for so many steps more.
_FREE = 4
#: It has settled if a step moves the data by this share of their freedom, more in a long run.
_SETTLED = 0.05
#: A member is restless while a step moves its own data by more than this many times its freedom.
_RESTLESS = 3.0
#: A member's step is shortened by this factor, so many times at most.
_SHORTER, _TRIALS = 2.5, 5
#: A step is borne out, or refuted, if it loses these shares of its promised gain. To that gain is
#: added the last share of the misfit, which hardly matters.
_BORNE_OUT, _REFUTED, _TRIFLE = 0.3, 0.9, 0.1
#: A survey's sensitivities are found anew once it has moved by this share of its change.
_STALE = 0.3
#: A member's damping starts at this share of the data's curvature, and moves by this factor.
_DAMPING, _STIFFER = 1e-3, 4.0
#: The share of its ties that an odd member keeps.
_LOOSE = 0.02
#: The curvature that holds a cell in place, and that which keeps the prior definite.
_HELD, _RIDGE = 1e9, 1e-9


@dataclass(frozen=True)
class Setup:
    """What a run is given. If errors are ``shared``, the first member is known and stays."""

    members: Members
    readings: Readings
    within: Part
    tie: Part
    misfit: Measure
    reference: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    shared: bool
    #: So many members at the end are odd ones, which were taken out of the line.
    apart: int = 0


class Run:
    """The models of a series as they are fitted, with a row for each member."""

    def __init__(self, setup: Setup, start: np.ndarray) -> None:
        self.setup, self.models, self.readings = setup, start, setup.readings
        self.parts, count = (setup.within, setup.tie), len(start)
        self._moving, self._rank = np.arange(int(setup.shared), count), _RANK
        shape = count, self.readings.observed.shape[1]
        self.predicted, self.offsets = np.zeros(shape), np.zeros(shape)
        self.sensitivities = Sensitivities(*shape, start.shape[1])
        #: How far each member has moved since its sensitivities were found.
        self._drift = np.zeros(count)
        for k, response in enumerate(setup.members.respond(range(count), start, [_RANK] * count)):
            if isinstance(response, Exception):
                raise ValueError(f"Simulation {k} fails at the starting model: {response}")
            self._accept(k, start[k], response)
        self._exposure = np.zeros(shape)
        self.given_up = np.zeros(shape[1], bool)
        if setup.shared:
            self.given_up = noises.hopeless(self.readings, self.offsets)
            deviations = np.where(self.given_up, np.inf, self.readings.deviations)
            self.readings = replace(self.readings, deviations=deviations)
        self.freedom, self.wide, self.history = 0.0, True, np.empty((0, len(HISTORY)))
        self.odd, self.restless = np.zeros(count, bool), np.ones(count, bool)
        self._damping, self._solves, self._trust = np.zeros(count), 0, np.ones(count)
        self._probes: Any = None
        #: The residuals of every member after each step.
        self.residuals = np.empty((0, *self.offsets.shape), np.float32)
        self.noise: noises.Noise = self._noise(self.offsets, None, free=True)
        self._stiffen()
        for part, factor in zip(self.parts, _FIRST, strict=True):
            scale = self._curvature.sum() / part.precision().diagonal().sum()
            part.strength = factor * part.emphasis * scale

    def fit(self, limit: int, say: Any) -> Stop | None:
        """Iterate until the models have settled. Return why they have not, if they have not."""
        settling = 0
        try:
            for iteration in range(limit):
                step, expected = self._plan(free=settling < _FREE)
                shifts = expected - self.offsets
                moves = np.sum(self.noise.errors.weigh(shifts[..., None])[..., 0] * shifts, axis=1)
                self._advance(step, expected)
                self._record(step)
                if say:
                    say(self.history)
                each = max(self.freedom / self._moving.size, 1.0)
                moved, self.restless = moves.sum() / self._moving.size, moves > _RESTLESS * each
                if self.wide:
                    self.wide = iteration < 1 or (moved > each and iteration < _APPROACH)
                    continue
                if self.is_severed:
                    return None
                settling += 1
                still = moved < _SETTLED * each * max(settling - _FREE + 1, 1)
                if settling > 1 and still and not self.restless.any():
                    return None
        except KeyboardInterrupt:
            return Stop.of(Reason.INTERRUPTED)
        finally:
            self.noise = self._noise(self.offsets, self.noise, free=True)
        return Stop.of(Reason.ITERATIONS, limit) if limit else Stop.of(Reason.INTERRUPTED)

    @property
    def is_severed(self) -> bool:
        """Whether the run has ended early, to begin again with its odd members out of the way."""
        return not self.setup.apart and not self.wide and bool(self.odd[1:-1].any())

    def _accept(self, k: int, model: np.ndarray, response: Response) -> None:
        readings, predicted = self.readings, self.readings.spread(k, response.predicted)
        offsets = readings.offsets(predicted, k)
        self.models[k], self.predicted[k], self.offsets[k] = model, predicted, offsets
        if response.basis is not None and response.rows is not None:
            basis = readings.slopes(predicted, k)[:, None] * readings.spread(k, response.basis)
            self.sensitivities.put(k, basis, response.rows)
            self._drift[k] = 0

    def _noise(self, offsets: np.ndarray, last: noises.Noise | None, free: bool) -> noises.Noise:
        readings, weigh = self.readings, noises.weights_of(self.setup.misfit, self.wide)
        if self.setup.shared:
            spare = np.clip(1 - self.freedom / max(readings.used[1:].sum(), 1), 0.25, 1)
            return noises.repeated(
                readings, offsets, self._exposure, last, weigh, spare if free else None
            )
        if last is None or (free and offsets is self.offsets):
            scales = noises.separate_scales(readings, offsets, self.sensitivities)
        else:
            scales = last.scales
        return noises.separate(readings, offsets, scales, self._trust, weigh)

    def _stiffen(self) -> None:
        """Find the data's curvature in each cell, and from it the shape of the damping."""
        self._curvature = self.sensitivities.curvatures(self.noise.errors.fresh)
        self._stiffness = np.sqrt(self._curvature * self._curvature.mean(axis=1, keepdims=True))

    def system(self, precision: Any, held: Any = False, damping: Any = 0.0) -> System:
        """The linearised problem, in which the ``held`` cells cannot move."""
        diagonal = precision.diagonal().reshape(self.models.shape)
        diagonal = diagonal + _RIDGE * diagonal.mean()
        held = held | (np.arange(len(diagonal)) < self._moving[0])[:, None]
        extra = np.where(held, _HELD * (diagonal + self._curvature), _RIDGE * diagonal + damping)
        precision = sp.csr_array(precision + sp.diags_array(extra.ravel()))
        return System(self.sensitivities, self.noise.errors, precision)

    def _plan(self, free: bool) -> tuple[np.ndarray, np.ndarray]:
        """Return a step, and the offsets that it should leave. ``free`` lets the strengths move."""
        setup, a, models, offsets = self.setup, self.sensitivities, self.models, self.offsets
        if free and not setup.shared and len(self.history) > 1:
            importance, chain = (
                np.sqrt(np.median(self._stiffness, axis=0)),
                len(models) - setup.apart,
            )
            self.odd = np.r_[odd_members(models[:chain], importance), np.ones(setup.apart, bool)]
            setup.tie.shares = np.where(self.odd[1:] | self.odd[:-1], _LOOSE, 1.0)
        if free and setup.shared and len(self.history):
            share = noises.mismodelled(self.readings, offsets, self._exposure, self.noise, a)
            share = max(share, noises.least_mismodelled(self.freedom / self._moving.size))
            self.noise = replace(self.noise, mismodelled=share)
        for turn in range(_REWEIGHTINGS):
            self.noise = self._noise(offsets, self.noise if self._solves else None, free)
            if not turn:
                self._stiffen()
            x, damping = models - setup.reference, self._damping[:, None] * self._stiffness
            for part in self.parts:
                if free:
                    part.follow(x)
                part.reweight(x, self.wide)
            precision = setup.within.precision() + setup.tie.precision()
            pull = -a.transpose_times(self.noise.errors.weigh(offsets[..., None]))[..., 0]
            pull -= (precision @ x.ravel()).reshape(x.shape) + damping * (models - self.models)
            held = ((models <= setup.lower) & (pull < 0)) | ((models >= setup.upper) & (pull > 0))
            held |= setup.lower == setup.upper
            step = self._solve(self.system(precision, held, damping), pull, free)
            step[: self._moving[0]] = 0
            step *= _EAGERNESS if len(self.history) and turn < _REWEIGHTINGS - 1 else 1
            before, models = models, np.clip(models + step, setup.lower, setup.upper)
            offsets = offsets + a.times((models - before)[..., None])[..., 0]
            for part in self.parts if free else ():
                part.adapt(models - setup.reference, self.freedom, self.freedom > self._moving.size)
            if free and not setup.shared:
                self._trust = noises.restrained(self.readings, offsets, self.noise, self._trust)
        return models - self.models, offsets

    def _solve(self, system: System, pull: np.ndarray, counting: bool) -> np.ndarray:
        """Solve for a step. Beside it, count the degrees of freedom by fitting random data."""
        self._solves += 1
        if not counting:
            return system.solve(pull[..., None], _TOLERANCE)[..., 0]
        pulls = system.probes()
        probes = 0 * pulls if self._probes is None else system.nearest(self._probes, pulls)
        steps = system.solve(np.dstack([pull, pulls - system.times(probes)]), _TOLERANCE)
        self._probes = probes + steps[..., 1:]
        self.freedom = max(float(np.sum(self._probes * pulls)) / pulls.shape[2], 0.0)
        return steps[..., 0]

    def _advance(self, step: np.ndarray, expected: np.ndarray) -> None:
        """Let each member go as far as its simulation bears the linearisation out."""
        lasting, readings = self.noise.errors.shared(expected), self.readings
        precisions = readings.precisions / self.noise.deviations

        def misfit(k: int, offsets: np.ndarray) -> float:
            return float(Huber()((offsets - lasting) * precisions[k]).sum())

        self._drift += self._relative(step, axis=1)
        while _PATTERNS * self.freedom > self._rank * self._moving.size:
            self._rank, self._drift[:] = self._rank + _RANK // 2, np.inf
        waiting = self._moving.tolist()
        for length in _SHORTER ** -np.arange(_TRIALS):
            trials, tried, waiting = self.models[waiting] + length * step[waiting], waiting, []
            ranks = self._rank * (self._drift[tried] >= _STALE * self.setup.shared)
            answers = self.setup.members.respond(tried, trials, ranks)
            for k, model, answer in zip(tried, trials, answers, strict=True):
                before, actual = misfit(k, self.offsets[k]), np.inf
                promised = misfit(k, self.offsets[k] + length * (expected[k] - self.offsets[k]))
                if isinstance(answer, Response):
                    actual = misfit(k, readings.offsets(readings.spread(k, answer.predicted), k))
                lost = (actual - promised) / (max(before - promised, 0) + _TRIFLE * before + 1)
                if lost > _BORNE_OUT:
                    self._drift[k] = np.inf
                elif length == 1:
                    self._damping[k] /= _STIFFER
                if lost < _REFUTED:
                    self._accept(k, model, answer)
                else:
                    waiting.append(k)
                    self._damping[k] = max(_STIFFER * self._damping[k], _DAMPING)
            if not waiting:
                break
        if self.setup.shared:
            self._exposure = self.sensitivities.exposure(self.models - self.setup.reference)

    def _relative(self, step: np.ndarray, axis: int | None = None) -> Any:
        """The size of a step as a share of the models' structure, where the data see both."""
        x, seen = self.models - self.setup.reference, np.sqrt(self._stiffness)
        moved = np.sum(seen * abs(step), axis)
        return moved / (np.maximum(np.sum(seen * abs(x), axis), moved) + 1e-300)

    def _record(self, step: np.ndarray) -> None:
        x, change = self.models - self.setup.reference, self._relative(step)
        phi_d = np.sum(self.noise.errors.weigh(self.offsets[..., None])[..., 0] * self.offsets)
        phi_m = self.setup.within.energy(x)
        row = [*(part.strength for part in self.parts), phi_d, phi_m, self.freedom]
        row += [np.median(self.noise.scales), change, self._solves]
        residuals = (self.offsets * self.readings.precisions).astype(np.float32)
        self.residuals = np.concatenate([self.residuals, residuals[None]])
        self.history = np.vstack([self.history, row])
