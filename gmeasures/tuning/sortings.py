"""How probable a sorting into good and bad data is, and the search for a more probable one."""

import numpy as np
from scipy.special import betaln

from .evidence import Fit, Trust, evidence_of_misfit

#: Wild readings are pictured as a Cauchy distribution this many times as wide as good ones.
WILDNESS = 10.0
#: Before any is seen, outliers are expected as if one had been found among so many data.
USUAL_RUN = 20
#: They may also come in runs. Those are expected half as often, and as if so many had gone on to
#: the next datum, and so many had ended.
_GONE_ON, _ENDED = 4, 2
#: The search moves so many successive data at once, and takes a wild reading's variance for this.
_LONGEST_MOVE, _WILD_VARIANCE = 6, 15.0**2
#: It puts out no more than this share of the data.
_MOST_BAD = 0.3


def log_probability(account: Fit, good: np.ndarray) -> float:
    """That of the sorting and all the data, under the account of the ``good`` ones."""
    patterns, bad = account.patterns, ~good
    errors = patterns.residuals(account.ridge)
    widths = account.noise * np.sqrt(WILDNESS**2 + patterns.variances(account.ridge)[bad])
    wild = -np.log(np.sqrt(np.pi / 2) * widths * (1 + (errors[bad] / widths) ** 2)).sum()
    sides = np.sign(errors) * bad
    joined = np.sum(sides[1:] * sides[:-1] > 0)
    return float(account.log_evidence + wild + _log_prior(good.size, bad.sum(), joined))


def _log_prior(size: int, bad: np.ndarray, joined: np.ndarray) -> np.ndarray:
    """Of ``bad`` data among so many, of which ``joined`` follow another that errs the same way."""

    def chance(hits: np.ndarray, misses: np.ndarray, a: float, b: float) -> np.ndarray:
        return betaln(hits + a, misses + b) - betaln(a, b)

    runs = bad - joined
    begin = chance(runs, np.maximum(size - bad - runs, 0), 1, 2 * USUAL_RUN - 1)
    go_on = chance(joined, runs, _GONE_ON, _ENDED) + joined * np.log(2)
    return np.logaddexp(chance(bad, size - bad, 1, USUAL_RUN - 1), begin + go_on)


class Climb:
    """Moves runs of data between the good and the bad, as long as that makes them more probable.

    ``everything`` is the account of all the data, whose prior is taken at the given ``ridge``.
    """

    def __init__(self, everything: Fit, ridge: float, trust: Trust) -> None:
        roots, signs = everything.patterns.roots(ridge)
        self._anomaly, self._trust, size = everything.picture.anomaly, trust, len(roots)
        self._precision = (1 + 1e-9) * np.eye(size) - roots * signs @ roots.T
        places = np.arange(_LONGEST_MOVE)[:, None] + np.arange(size)
        #: Each column holds the data from one place on. A move takes the first few of them.
        self._runs, self._exist = np.minimum(places, size - 1), places < size

    def start_from(self, good: np.ndarray, in_runs: bool = True) -> np.ndarray:
        """Return the data that are good where no move gains any more.

        Outliers that are expected ``in_runs`` may also take the good data between two runs along.
        """
        bad = np.zeros_like(good)
        precision = _moved(self._precision, bad, np.flatnonzero(~good))
        for _ in range(good.size):
            gains = self._gains(precision, bad, in_runs)
            more, first = np.unravel_index(gains.argmax(), gains.shape)
            if gains[more, first] < 1e-6:
                break
            precision = _moved(precision, bad, np.arange(first, first + more + 1))
        return ~bad

    def _gains(self, precision: np.ndarray, bad: np.ndarray, in_runs: bool = True) -> np.ndarray:
        """What each move adds to the log probability, by its length and its first datum."""
        runs, size = self._runs, bad.size
        pulls, sides = precision @ self._anomaly, 1 - 2 * bad[runs]
        # Woodbury's matrix of a run, eliminated in order, gives the change for each of its lengths.
        links, left = precision[runs[:, None], runs], pulls[runs]
        pivots = np.empty(runs.shape)
        for k in range(len(runs)):
            pivots[k] = links[k, k] + sides[k] / _WILD_VARIANCE
            shares = links[k + 1 :, k] / pivots[k]
            left[k + 1 :] -= shares * left[k]
            links[k + 1 :] -= shares[:, None] * links[k]
        energy, padded = max(pulls @ self._anomaly, 1e-200), np.r_[False, bad, False]
        energies = np.maximum(energy - np.cumsum(left**2 / pivots, axis=0), 1e-12 * energy)
        price = np.cumsum(np.log(abs(pivots) * _WILD_VARIANCE), axis=0) / 2

        count, joined = bad.sum(), np.sum(bad[1:] & bad[:-1])
        counts = np.clip(count + np.cumsum(sides, axis=0), 0, size)
        within = np.cumsum(np.vstack([padded[:-2] * sides[0], (sides[1:] + sides[:-1]) // 2]), 0)
        joins = np.clip(joined + within + padded[runs + 2] * sides, 0, counts)
        # Few different pairs of counts occur, and their prior is dear.
        pairs, index = np.unique(
            np.append(counts, count) * (size + 1) + in_runs * np.append(joins, joined),
            return_inverse=True,
        )
        priors = _log_prior(size, *np.divmod(pairs, size + 1))[index]
        scores = evidence_of_misfit(np.append(energies, energy), size, self._trust) + priors
        gains = (scores[:-1] - scores[-1]).reshape(runs.shape) - price
        allowed = self._exist & (counts <= max(_MOST_BAD * size, count)) & np.isfinite(gains)
        return np.where(allowed, gains, -np.inf)


def _moved(precision: np.ndarray, bad: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """Let these data change sides in ``bad``, and return the inverse covariance that follows."""
    links = precision[np.ix_(rows, rows)] + np.diag((1 - 2 * bad[rows]) / _WILD_VARIANCE)
    bad[rows] ^= True
    return precision - precision[rows].T @ np.linalg.solve(links, precision[rows])
