"""Data sets that see the same ground, and so can check each other.

Judged alone, each set would miss the outliers that only the others contradict, and ask for a fit
that the others forbid. So they are judged as one *panel*, each divided by its *scale*: the size of
its noise beside the others'.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.sparse.csgraph import connected_components

from .evidence import CONVINCING, Picture, Trust, fit
from .judging import Verdict

_FLAGS = "outliers", "unchecked", "heeded", "doubtful"
#: The figures of a verdict that are sums over its data.
_SUMS = "freedom", "log_probability", "closest", "expected"
#: Sets contradict each other if the log probability of their data is so much greater apart. One of
#: them must also suffer together: by this factor in its noise, or by this share of new outliers.
_APART, _NOISIER, _LOST = 7.5, 1.25, 0.1
#: So they do if most data of one set are outliers, and so many at least.
_SEVERAL = 3


@dataclass(frozen=True)
class Panel:
    """The data sets that are judged as one, and their verdict with each datum over its scale."""

    members: list[int]
    rows: np.ndarray
    scales: np.ndarray  # of each row
    verdict: Verdict

    def picture(self, signal: np.ndarray, anomaly: np.ndarray) -> Picture:
        """The panel's part of a picture of all the data."""
        return Picture(signal[self.rows] / self.scales[:, None], anomaly[self.rows] / self.scales)


def linked(seen: np.ndarray) -> list[list[int]]:
    """The groups of two or more sets that share unknowns. ``seen`` has a row of flags for each."""
    count, labels = connected_components(seen @ seen.T)
    groups = (np.flatnonzero(labels == label).tolist() for label in range(count))
    return [group for group in groups if len(group) > 1]


def panels(sets: Sequence[np.ndarray], verdicts: Sequence[Verdict]) -> list[Panel]:
    """The panels that gave these verdicts. A set that was judged alone has one to itself."""
    found = []
    for members in _members(verdicts):
        parts = [_over(verdicts[k], verdicts[k].scale) for k in members]
        whole: dict[str, Any] = {n: np.hstack([getattr(part, n) for part in parts]) for n in _FLAGS}
        whole |= {name: sum(getattr(part, name) for part in parts) for name in _SUMS}
        scales = np.hstack([np.full(sets[k].size, verdicts[k].scale) for k in members])
        rows = np.hstack([sets[k] for k in members])
        found.append(Panel(members, rows, scales, replace(parts[0], **whole)))
    return found


def judge_together(
    whole: Picture,
    alone: Sequence[Verdict],
    trust: Trust,
    judge: Callable[[Picture, np.ndarray], Verdict],
) -> list[Verdict]:
    """Each set's share of the verdict on all. ``judge`` gets their picture and each row's scale."""
    labels = np.repeat(np.arange(len(alone)), [verdict.heeded.size for verdict in alone])

    def hear(scales: np.ndarray) -> tuple[Picture, Verdict]:
        each = scales[labels]
        picture = replace(whole, signal=whole.signal / each[:, None], anomaly=whole.anomaly / each)
        return picture, judge(picture, each)

    scales = _relative(np.array([verdict.noise for verdict in alone]))
    picture, verdict = hear(scales)
    if ((better := _scales(picture, verdict.heeded, trust, labels, scales)) != scales).any():
        scales, verdict = better, hear(better)[1]
    shares = [_share(verdict, labels == k, scale) for k, scale in enumerate(scales)]
    return [replace(share, contradicted=_at_odds(alone, shares)) for share in shares]


def balanced(emphasis: np.ndarray, verdicts: Sequence[Verdict]) -> np.ndarray:
    """The factors on the misfits, so that those of one panel weigh by their noise."""
    emphasis, scales = emphasis.copy(), np.array([verdict.scale for verdict in verdicts])
    for members in _members(verdicts):
        emphasis[members] = emphasis[members].max() * (scales[members].min() / scales[members]) ** 2
    return emphasis


def _members(verdicts: Sequence[Verdict]) -> list[list[int]]:
    groups: dict[int, list[int]] = {}
    for k, verdict in enumerate(verdicts):
        groups.setdefault(k if verdict.panel is None else verdict.panel, []).append(k)
    return list(groups.values())


def _at_odds(alone: Sequence[Verdict], together: Sequence[Verdict]) -> bool:
    pairs = list(zip(alone, together, strict=True))
    lead = sum(own.log_probability - share.log_probability for own, share in pairs)
    suffers = any(
        share.noise > _NOISIER * own.noise or share.outliers.mean() > own.outliers.mean() + _LOST
        for own, share in pairs
    )
    rejected = any(v.outliers.sum() >= _SEVERAL and v.outliers.mean() > 0.5 for v in together)
    return bool(rejected or (lead > _APART and suffers))


def _scales(
    picture: Picture, good: np.ndarray, trust: Trust, labels: np.ndarray, scales: np.ndarray
) -> np.ndarray:
    """Those that a fit under the given ``scales`` shows. They are equal unless that is refuted."""
    account = fit(picture, good, trust)
    patterns, ridge = account.patterns, account.ridge
    spare = np.bincount(labels, good * np.maximum(1 - patterns.variances(ridge), 1e-6)) + 1e-6
    variances = np.bincount(labels, good * patterns.residuals(ridge) ** 2) * scales**2 / spare
    # One datum's worth of the common variance keeps that of a few data within reason.
    common = spare @ variances / spare.sum() or 1.0
    ratios = (spare * variances / common + 1) / (spare + 1)
    if spare @ (ratios - 1 - np.log(ratios)) / 2 < CONVINCING * (scales.size - 1):
        return np.ones(scales.size)
    return _relative(np.maximum(np.sqrt(ratios * common), trust.least))


def _relative(noise: np.ndarray) -> np.ndarray:
    """Each noise over the one that is nearest to its stated size."""
    noise = np.maximum(noise, 1e-100)
    return noise / noise[np.argmin(abs(np.log(noise)))]


def _share(whole: Verdict, rows: np.ndarray, scale: float) -> Verdict:
    own = {name: getattr(whole, name)[rows] for name in _FLAGS}
    own |= {name: float(getattr(whole, name) * rows.mean()) for name in _SUMS}
    return replace(_over(replace(whole, **own), 1 / scale), scale=float(scale))


def _over(verdict: Verdict, scale: float) -> Verdict:
    """The same verdict, on the data divided by ``scale``."""
    return replace(
        verdict,
        noise=float(verdict.noise / scale),
        ridge=float(verdict.ridge / scale**2),
        closest=float(verdict.closest / scale**2),
        expected=float(verdict.expected / scale**2),
        log_probability=float(verdict.log_probability + verdict.heeded.size * np.log(scale)),
    )
