"""Readings whose size suggests that the file's units are not what it says."""

import numpy as np

#: In ohm-m: brine and graphite, and dry or frozen rock. Hardly any site lies outside as a whole.
GROUND = (0.05, 1e6)
#: Layers can give a somewhat stronger TEM signal than any half-space, but not this many times.
_IMPOSSIBLE = 3.0
_REMEDY = "check the units of the readings"


def doubt_resistivity(resistivity: float, usual: tuple[float, float] = GROUND) -> str:
    """Return a warning if a whole survey suggests a resistivity that ground rarely has."""
    if usual[0] < resistivity < usual[1]:
        return ""
    side = "less" if resistivity <= usual[0] else "more"
    limit = np.clip(resistivity, *usual)
    return f"the readings suggest ground of {limit:g} ohm-m or {side}, which is rare; {_REMEDY}"


def check_decay(observed: np.ndarray, strongest: np.ndarray, unit: str) -> None:
    """Refuse TEM gates that mostly exceed the `strongest` that a half-space gives for each."""
    if (excess := np.median(abs(observed) / strongest)) > _IMPOSSIBLE:
        raise ValueError(
            f"the readings are {excess:.2g} times as strong as any ground could make them; "
            f"{_REMEDY}, which are taken as {unit}, and the loop's size and current"
        )
