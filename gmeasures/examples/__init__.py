"""The experiments of five papers, each in a module of its own.

:func:`run` carries one out. To try your own inversions, take the same data from the module's
``build``, and draw what you find with its ``plot``.
"""

import importlib
import os
from dataclasses import dataclass
from pathlib import Path
from typing import Any

__all__ = ["NAMES", "VALLEY", "Problem", "run"]

#: The names that :func:`run` takes. The module of ``dc-3d`` is ``gmeasures.examples.dc_3d``.
NAMES = ("stripes", "tem", "dc-surface", "dc-3d", "crosswell", "mt-bounds")
#: A file to try ``gmeasures invert`` on: a synthetic DC line over a buried valley, with a few wild
#: readings and one electrode in poor contact.
VALLEY = Path(__file__).with_name("valley.dat")


@dataclass(frozen=True, eq=False, repr=False)
class Problem:
    """A synthetic inverse problem, with its answer.

    Attributes
    ----------
    simulation : simpeg.simulation.BaseSimulation
    data : simpeg.data.Data
    mesh : discretize.base.BaseMesh
        The mesh to regularize on.
    starting_model : numpy.ndarray
    true_model : numpy.ndarray
        The model that made the data, averaged over the cells of ``mesh``.
    outliers : numpy.ndarray of bool
        The data that were spoiled on purpose.
    mapping : simpeg.maps.IdentityMap or None
        From the model to the cells of ``mesh``, where the two differ.
    """

    simulation: Any
    data: Any
    mesh: Any
    starting_model: Any
    true_model: Any
    outliers: Any
    mapping: Any = None

    @property
    def arguments(self) -> tuple[Any, Any, Any, Any]:
        """The simulation, data, mesh and starting model, as :func:`gmeasures.invert` takes them."""
        return self.simulation, self.data, self.mesh, self.starting_model


def run(name: str, out: str | os.PathLike, overwrite: bool = False) -> dict[str, Any]:
    """Carry out an experiment, print a short account of it, and store its figures and numbers.

    Parameters
    ----------
    name : str
        One of :data:`NAMES`.
    out : str or os.PathLike
        The folder for ``summary.json``, ``result.png`` and any further figures. It is created
        if need be.
    overwrite : bool
        Replace the files of an earlier run. Otherwise they raise ``FileExistsError``.

    Returns
    -------
    dict
        The content of ``summary.json``. ``runs`` holds the numbers of each inversion, and
        ``converged`` says whether all of them converged.
    """
    if name not in NAMES:
        raise ValueError(f"There is no example {name!r}. Choose one of {', '.join(NAMES)}.")
    from ._output import carry_out

    module = importlib.import_module(f".{name.replace('-', '_')}", __name__)
    return carry_out(name, module, Path(out), overwrite)
