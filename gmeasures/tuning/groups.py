"""Which groups of data, such as the readings of one electrode, are bad as a whole.

A group is left out, and the other data predict it. The errors of that prediction have three
possible causes: ground that only the group sees, which moves its data in the patterns of their
sensitivities; noise, which moves each on its own; and a wrong gain, which moves all in proportion.
The ground may be as strong as it likes, so a group is blamed only for what no ground could do.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from .evidence import Picture, Trust, fit
from .judging import Verdict, judge

#: A fault must have this much more log evidence than the best account without one.
_CONVINCING = 12.0
#: A group is taken out on trial if it differs from the rest by this much; so many at most are.
_SUSPICIOUS, _MOST_ON_TRIAL = 4.0, 4
#: A group is heard only if its residuals have this many times the usual variance, or if their
#: part along the readings has. With less, it could not differ from the rest by that much.
_RESTLESS, _TILTED = 1.3, 4.0
#: A sound group may be this many times as noisy as the rest, for no survey is even.
_UNEVEN = 1.5
#: A gain is a fault if it moves the typical datum by so many deviations of the noise.
_HARMFUL = 2.5
#: The noise levels of a group that are considered, relative to the rest.
_NOISES = np.r_[1.0, _UNEVEN * 1.4 ** np.arange(24)]
#: The variances of the ground under a group that are considered, relative to the prior's. Each is
#: taken to be rarer in proportion.
_GROUNDS = 4.0 ** np.arange(5)
#: A sound group may have this share of wild readings, besides the share that the other data have,
#: and so many however small it is.
_UNLUCKY, _COINCIDENCE = 0.15, 2
#: Fewer data than this are only judged one by one, and more than this are sampled, for speed.
_FEWEST, _MOST = 4, 96
#: Bad groups hold at most this share of the data, or too few would be left to judge by.
_MOST_BLAMED = 0.6
#: Groups and single data are judged in turn, at most so often.
_MOST_ROUNDS = 3


@dataclass(frozen=True)
class Suspect:
    """A bad group. Its data are ``gain`` times the truth or, if that is 1, noisy."""

    group: int
    gain: float
    scatter: float  # in deviations of the other data's noise

    @property
    def reason(self) -> str:
        if self.gain == 1:
            size = float(f"{self.scatter:.2g}")
            return f"noisy: its readings scatter {size:g} times as much as the others"
        kind = "reversed" if self.gain < 0 else "weak" if self.gain < 1 else "strong"
        return f"{kind}: its readings are {self.gain:.2f} times what the others predict"


#: The suspects of each data set.
Suspects = tuple[tuple[Suspect, ...], ...]


@dataclass(frozen=True)
class Groups:
    """The indices of the data in each group, and each observed datum in stated deviations."""

    members: Sequence[np.ndarray]
    observed: np.ndarray
    by_ratio: np.ndarray | None = None  # the data whose residuals are logarithms

    def count(self, suspects: Sequence[Suspect]) -> np.ndarray:
        """How many of these suspects each datum belongs to."""
        counts = np.zeros(self.observed.size, int)
        for suspect in suspects:
            counts[self.members[suspect.group]] += 1
        return counts


def judge_without(
    picture: Picture,
    residuals: np.ndarray,
    trust: Trust,
    robust: np.ndarray | bool,
    blamed: np.ndarray,
) -> Verdict:
    """As :func:`judge`, with the ``blamed`` data bad from the start."""
    if (kept := ~(blamed & robust)).all():
        verdict = judge(picture, residuals, trust, robust)
        return replace(
            verdict, outliers=verdict.outliers | blamed, doubtful=verdict.doubtful | blamed
        )
    rest = replace(picture, signal=picture.signal[kept], anomaly=picture.anomaly[kept])
    verdict = judge(rest, residuals[kept], trust, np.broadcast_to(robust, kept.size)[kept])

    def on_all(flags: np.ndarray) -> np.ndarray:
        everywhere = np.zeros_like(blamed)
        everywhere[kept] = flags
        return everywhere

    return replace(
        verdict,
        outliers=on_all(verdict.outliers) | blamed,
        doubtful=on_all(verdict.doubtful) | blamed,
        unchecked=on_all(verdict.unchecked),
        heeded=on_all(verdict.heeded),
    )


def judge_groups(
    picture: Picture,
    residuals: np.ndarray,
    trust: Trust,
    robust: bool,
    groups: Groups,
    verdict: Verdict,
    suspects: tuple[Suspect, ...] = (),
) -> tuple[Verdict, tuple[Suspect, ...]]:
    """Return the bad groups, and the verdict without them.

    ``verdict`` is that of :func:`judge_without` for the ``suspects`` so far, who are heard again.
    """
    for _ in range(_MOST_ROUNDS):
        before = groups.count(suspects) > 0
        suspects = _sort(picture, trust, groups, verdict.outliers & ~before, suspects)
        if ((blamed := groups.count(suspects) > 0) == before).all():
            break
        verdict = judge_without(picture, residuals, trust, robust, blamed)
    return verdict, suspects


def _sort(
    picture: Picture, trust: Trust, groups: Groups, wild: np.ndarray, suspects: tuple[Suspect, ...]
) -> tuple[Suspect, ...]:
    """Take groups out one at a time, for a bad one makes all that overlap it look bad.

    Bad groups hide each other by raising the noise. So all that stand out at all are taken out
    first, and then those are put back against which the case is not convincing. Less is asked
    against those that were blamed before, or a doubtful one would come and go at every step.
    """
    hearing = _Hearing(picture, trust, groups, wild, counts := groups.count(suspects))
    on_trial, known = 0, {suspect.group for suspect in suspects}
    while on_trial < _MOST_ON_TRIAL:
        room = _MOST_BLAMED * counts.size - np.count_nonzero(counts)
        cases = [
            hearing.hear(group, own)
            for group, rows in enumerate(groups.members)
            if _FEWEST <= (own := rows[counts[rows] == 0]).size <= room and hearing.doubts(own)
        ]
        worst = max(cases, key=lambda case: case.suspicion, default=None)
        if worst is None or worst.suspicion < _SUSPICIOUS:
            break
        suspects, on_trial = (*suspects, worst.suspect), on_trial + (worst.odds < _CONVINCING)
        hearing = _Hearing(picture, trust, groups, wild, counts := groups.count(suspects))
    while suspects:
        cases = [
            hearing.hear(s.group, (rows := groups.members[s.group])[counts[rows] == 1])
            for s in suspects
        ]
        margins = [
            case.odds - (_SUSPICIOUS if case.suspect.group in known else _CONVINCING)
            for case in cases
        ]
        if min(margins) >= 0:
            return tuple(sorted((case.suspect for case in cases), key=lambda s: s.group))
        del cases[np.argmin(margins)]
        if suspects := tuple(case.suspect for case in cases):
            counts = groups.count(suspects)
            hearing = _Hearing(picture, trust, groups, wild, counts)
    return ()


@dataclass(frozen=True)
class _Case:
    """The log odds that a group differs from the rest at all, and that it is bad."""

    suspect: Suspect
    suspicion: float = 0.0
    odds: float = 0.0


class _Hearing:
    """The account that the data give which are neither wild nor blamed, to try groups against."""

    def __init__(
        self,
        picture: Picture,
        trust: Trust,
        groups: Groups,
        wild: np.ndarray,
        counts: np.ndarray,
    ) -> None:
        blamed = counts > 0
        self._good, self._wild, self._blamed = ~wild & ~blamed, wild & ~blamed, blamed
        account = fit(picture, self._good, trust)
        noise = max(account.noise, float(trust.stated))
        self._roots, self._signs = account.patterns.roots(account.ridge)
        self._leverages = np.einsum("ij,ij,j->i", self._roots, self._roots, self._signs)
        self._left = account.patterns.residuals(account.ridge) / noise
        self._observed = groups.observed / noise
        self._by_ratio = np.zeros_like(wild) if groups.by_ratio is None else groups.by_ratio
        self._may_hide = noise > trust.stated
        self._detail = picture.detail / account.ridge

    def doubts(self, rows: np.ndarray) -> bool:
        """Whether a group shows any sign of a fault. It spares most groups a hearing."""
        rows = self._witnesses(rows)
        left, sizes = self._left[rows], self._observed[rows]
        spare = rows.size - self._leverages[rows].sum()
        if left @ left > _RESTLESS * spare or not self._good[rows].all():
            return True
        unexplained = sizes @ sizes - (sizes @ self._roots[rows]) ** 2 @ self._signs
        return bool((left @ sizes) ** 2 > _TILTED * unexplained)

    def hear(self, group: int, rows: np.ndarray) -> _Case:
        """The case against a group, on the word of these data of its own."""
        if rows.size < _FEWEST:
            return _Case(Suspect(group, 1.0, 1.0))
        rows = self._witnesses(rows)
        errors, ground, axes = self._predict(rows)
        # A gain acts as the ground does: on the prediction, or evenly on a logarithm. In any other
        # pattern, the two together could explain the noise.
        logarithms = self._by_ratio[rows]
        predicted = self._observed[rows] + errors * ~logarithms
        errors, sizes = errors @ axes, predicted @ axes
        ground = _GROUNDS[:, None] * (np.maximum(ground, 0) + self._detail)
        weights = 1 / (_NOISES[:, None, None] ** 2 + ground)  # by noise, ground and pattern
        plain = (np.log(weights).sum(axis=2) - weights @ errors**2) / 2 - np.log(_GROUNDS)
        even = _NOISES <= _UNEVEN
        sound, noisy = plain[even].max(), plain[~even].max()
        pull = weights[even] @ (errors * sizes)
        shares = pull / np.maximum(weights[even] @ sizes**2, 1e-300)
        gained = plain[even] + shares * pull / 2
        share = shares.flat[gained.argmax()]
        suspicion = max(noisy, gained.max()) - (plain[0].max() if self._may_hide else sound)
        if abs(share) * np.median(abs(predicted)) < _HARMFUL:
            sound = gained.max()
        elif gained.max() > noisy:
            gain = np.exp(-share) if logarithms.mean() > 0.5 else 1 - share
            return _Case(Suspect(group, float(gain), 1.0), suspicion, gained.max() - sound)
        scatter = float(_NOISES[plain.max(axis=1).argmax()])
        return _Case(Suspect(group, 1.0, scatter), suspicion, noisy - sound)

    def _witnesses(self, rows: np.ndarray) -> np.ndarray:
        """The data of a group, without as many of the wildest as bad luck could account for."""
        others = np.sum(~self._blamed) - np.sum(~self._blamed[rows])
        usual = (self._wild.sum() - self._wild[rows].sum()) / max(others, 1)
        rows = rows[:: -(-rows.size // _MOST)]
        doubted = np.flatnonzero(~self._good[rows])
        worst = doubted[np.argsort(-abs(self._left[rows[doubted]]))]
        excused = max(int(np.ceil((usual + _UNLUCKY) * rows.size)), _COINCIDENCE)
        return np.delete(rows, worst[:excused])

    def _predict(self, rows: np.ndarray) -> tuple[np.ndarray, ...]:
        """The errors with which the other data predict these, and the variances and axes of the
        ground's part in them."""
        roots, left, fitted = self._roots[rows], self._left[rows], self._good[rows]
        hat = roots * self._signs @ roots.T
        if fitted.all():  # leaving them out then changes no axis
            followed, axes = np.linalg.eigh(hat)
            gains = 1 / (1 + 1e-12 - followed)
            return axes @ (gains * (left @ axes)), gains * followed, axes
        spare = np.eye(fitted.sum()) * (1 + 1e-12) - hat[np.ix_(fitted, fitted)]
        release = np.linalg.solve(spare, hat[fitted]).T
        return left + release @ left[fitted], *np.linalg.eigh(hat + release @ hat[fitted])
