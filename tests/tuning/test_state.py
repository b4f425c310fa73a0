import numpy as np
import pytest
from numpy.testing import assert_equal

from gmeasures._files import load_archive, save_archive
from gmeasures.tuning.ground import Finding
from gmeasures.tuning.groups import Suspect
from gmeasures.tuning.judging import Verdict
from gmeasures.tuning.l_curve import Corner
from gmeasures.tuning.state import Phase, Scales, State, migrated, restored

NONE = np.zeros(100, bool)
VERDICT = Verdict(NONE, NONE, ~NONE, 1.0, False, 16, 3, 80, 96, 0.0, NONE)
SCALES = Scales(np.ones(2), np.r_[0.5], np.r_[2.0])
LATE = {
    "phase": Phase.SETTLE,
    "beta": 3.0,
    "verdicts": (VERDICT,) * 2,
    "corner": Corner(np.ones((2, 3)), 2.0, True, False),
    "ground": Finding("sharp", "steps"),
    "suspects": ((), (Suspect(4, 0.5, 1.0),)),
}


@pytest.mark.parametrize("parts", [{}, LATE])
def test_the_state_survives_a_file(tmp_path, parts):
    before = State(SCALES, **parts)
    save_archive(tmp_path / "state.npz", "state", before.stored())
    after = restored(load_archive(tmp_path / "state.npz", "state"))
    assert_equal(after.stored(), before.stored())
    assert (after.phase, after.ground, after.suspects) == (
        before.phase,
        before.ground,
        before.suspects,
    )
    assert all(isinstance(verdict, Verdict) for verdict in after.verdicts)


def test_a_run_starts_with_nothing_counted():
    state = State(SCALES)
    assert state.beta == state.settling == state.rebalanced == state.looks == 0


@pytest.mark.parametrize(
    ("memory", "kept"),
    [
        ({"mine": 1, "ceiling": 9.0}, {"mine": 1}),
        ({"surveys": 1, "floors": 2, "ceiling": 9.0}, {}),
        ({"surveys": 1, "corner": 2, "ceiling": 9.0}, {}),
        ({"surveys": 1, "ceiling": 9.0}, {"surveys": 1}),
        ({"floors": 2, "ceiling": 9.0}, {"floors": 2}),
    ],
)
def test_an_old_checkpoint_keeps_only_the_users_own_memory(memory, kept):
    old = {"frozen": True, "noise": np.r_[2.0], "jumps": np.r_[0.5]}
    state, found = migrated({"thresholds": old, "beta": 3.0, "memory": memory})
    assert found == kept and (state.phase, state.beta, state.ceiling) == (Phase.SETTLE, 3, 9)
