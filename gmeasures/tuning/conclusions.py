"""Whether the end of a run can be believed, and what to say of it."""

from collections.abc import Sequence

import numpy as np

from .._checks import listed
from ..reasons import Reason, Stop
from .judging import Verdict

#: A fit is far worse than another if its χ² is this many times as high.
_FAR_WORSE = 2.5
#: A target counts as met within this many times the precision with which it was sought.
_MARGIN = 3.0
#: A measure might let go of a datum that is missed by so many deviations.
LET_GO = 5.0
#: Such data decide β if they add this much to χ².
_DECISIVE = 0.5
#: Residuals are no noise if they are this many times the stated errors, and successive ones are
#: correlated by this much.
_GROSS, _SMOOTH = 3.0, 0.7
#: That takes so many pairs, in which no residual counts for more than this quantile of them.
_PAIRS, _LOUDEST = 5, 0.75
#: A set that is judged with others counts as if so many typical data were added to it.
_COMPANY = 10
_NO_FIT = Reason.PATTERNED, Reason.UNFITTED, Reason.BOUNDS, Reason.NO_STEP, Reason.NOT_FINITE


def conclude_on_fit(
    verdicts: Sequence[Verdict], squares: list[np.ndarray], stated: bool, on_bounds: bool
) -> Stop:
    """Hold the squared residuals of each set's good data against the noise that was found."""
    noise = np.array([verdict.noise for verdict in verdicts])
    allowed = np.maximum(noise, float(stated)) ** 2 + 1e-300
    if any(verdict.contradicted for verdict in verdicts):
        return Stop.of(Reason.CONTRADICTED, listed(np.array([v.contradicted for v in verdicts])))
    # A few data among many may be missed by chance, so they are taken with some of the others.
    spare = np.array([0 if verdict.panel is None else _COMPANY for verdict in verdicts])
    sums, counts = np.array([(part.sum(), part.size) for part in squares]).T
    if (worst := np.max((sums / allowed + spare) / (counts + spare))) > _FAR_WORSE:
        return Stop.of(Reason.BOUNDS if on_bounds else Reason.UNFITTED, np.sqrt(worst))
    reason = Reason.NOISIER if stated and noise.max() > 1 else Reason.NOISE_FOUND
    factors = ", ".join(f"{scale:.2g}" for scale in noise)
    stop = Stop.of(Reason.FITTED if stated and (noise == 1).all() else reason, factors)
    correlated = any(verdict.correlated for verdict in verdicts)
    return stop.adding("neighbouring errors seem to be correlated") if correlated else stop


def loses_good_data(verdict: Verdict, residuals: np.ndarray) -> bool:
    """Whether a few data that were judged good are missed by so much that they would decide β."""
    good, noise = np.abs(residuals[verdict.heeded]), verdict.noise
    return bool(np.sum(good[good > LET_GO * noise] ** 2) > _DECISIVE * good.size * noise**2)


def conclude_on_target(misfits: np.ndarray, targets: np.ndarray, precision: float) -> Stop:
    """Hold the misfit that is furthest above its target against it."""
    worst = np.argmax(misfits / targets)
    excess = (misfits[worst] / targets[worst] - 1) / (_MARGIN * precision)
    reason = Reason.BELOW_TARGET if excess < -1 else Reason.AT_TARGET
    return Stop.of(reason if excess < 1 else Reason.OUT_OF_REACH, misfits[worst], targets[worst])


def unexplained(stop: Stop, residuals: Sequence[np.ndarray]) -> Stop:
    """Overrule a noise that was found, if some set's good ``residuals`` form a great, smooth wave.

    A nonlinear problem may then be in a false minimum, of which its linearisation knows nothing.
    """
    for part in residuals if stop.converged or stop.reason is Reason.UNFITTED else ():
        if is_wave(part):
            return Stop.of(Reason.PATTERNED, np.sqrt(np.mean(part**2)))
    return stop


def is_wave(residuals: np.ndarray) -> bool:
    """Whether residuals, in stated deviations, are too great and too smooth to be noise.

    Two components often alternate, so each residual is also held against the next but one.
    """
    if residuals @ residuals <= _GROSS**2 * residuals.size:
        return False
    most = np.quantile(abs(residuals), _LOUDEST)
    even = np.clip(residuals, -most, most)
    pairs = [(even[lag:], even[:-lag]) for lag in (1, 2) if even.size - lag >= _PAIRS]
    return any(a @ b > _SMOOTH * np.linalg.norm(a) * np.linalg.norm(b) for a, b in pairs)


def in_dispute(stop: Stop, disputed: np.ndarray, risk: float) -> Stop:
    """Name the ``disputed`` data. A fit that is more likely wrong than right has not converged."""
    if not (stop.converged and disputed.any()):
        return stop
    if risk > 1 / 2:
        return Stop.of(Reason.DISPUTED, listed(disputed))
    return stop.adding(
        "another reading of the data is nearly as probable, and differs on whether to believe "
        f"datum {listed(disputed)}"
    )


def on_signs(stop: Stop, first: np.ndarray, observed: np.ndarray) -> Stop:
    """If no fit was found, point out when the ``first`` prediction had most data the other way."""
    opposed = 2 * np.sum(np.sign(first) * np.sign(observed) < 0) > observed.size
    remark = "most data and the starting model's differ in sign, so check the sign convention"
    return stop.adding(remark) if opposed and stop.reason in _NO_FIT else stop


def on_pull(stop: Stop, pulling: np.ndarray, outliers: np.ndarray) -> Stop:
    """Own up if bad data that are ``pulling`` may have spoilt the fit, or are fitted themselves."""
    remedy = "leave out the misfit's threshold, and they are set aside"
    if stop.reason in (Reason.UNFITTED, Reason.PATTERNED) and pulling.any():
        return stop.adding(f"the outliers pull on the model: {remedy}")
    if stop.converged and (count := np.sum(pulling & ~outliers)):
        return stop.adding(f"the model follows {count} of the bad data: {remedy}")
    return stop


def under_floors(stop: Stop, floors: np.ndarray) -> Stop:
    """Say that the end was judged by other uncertainties than the stated ones."""
    told = Stop.of(Reason.FLOOR_FOUND, ", ".join(f"{size:.2g}" for size in floors), stop.status)
    return told if stop.converged else Stop(stop.reason, told.status)


def in_hindsight(stop: Stop, chi2: np.ndarray, outliers: np.ndarray) -> Stop:
    """Own up if some step, with no more outliers than the last, fitted the good data far better."""
    rivals = chi2[outliers <= outliers[-1]] if chi2.size else chi2
    if not (rivals.size and chi2[-1] > _FAR_WORSE * max(rivals.min(), 1)):
        return stop
    judged = stop.reason in (Reason.NOISIER, Reason.NOISE_FOUND)
    why = "by following the noise" if judged else "under another beta or other thresholds"
    return stop.adding(f"an earlier step reached chi2 {rivals.min():.2g}, but {why}")
