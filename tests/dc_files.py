"""Random DC surveys over a half-space, and writers for each file format."""

from dataclasses import dataclass

import numpy as np


@dataclass
class Survey:
    """Electrode positions, and rows A, B, M, N of their numbers from 1, with 0 for remote."""

    positions: np.ndarray
    numbers: np.ndarray
    apparent: np.ndarray
    error: np.ndarray

    @property
    def electrodes(self):
        return np.vstack([np.nan * self.positions[0], self.positions])[self.numbers]

    @property
    def resistance(self):
        return self.apparent * half_space(self.electrodes)


def half_space(electrodes):
    """The resistance of each row over a flat earth of 1 ohm-m, term by term."""
    total = np.zeros(len(electrodes))
    for i, j, sign in ((0, 2, 1), (0, 3, -1), (1, 2, -1), (1, 3, 1)):
        distance = np.linalg.norm(electrodes[:, i] - electrodes[:, j], axis=1)
        total += np.nan_to_num(sign / (2 * np.pi * distance))
    return total


def random_survey(seed, poles=True, n_data=30):
    rng = np.random.default_rng(seed)
    x = rng.integers(-50, 50) + rng.choice([0.5, 2.0, 5.0]) * np.arange(rng.integers(8, 20))
    numbers = np.array([rng.choice(len(x), 4, replace=False) + 1 for _ in range(2 * n_data)])
    if poles:
        kind = rng.integers(0, 4, len(numbers))
        numbers[kind <= 1, 1] = 0
        numbers[kind == 0, 3] = 0
    survey = Survey(np.column_stack([x, 0 * x]), numbers, None, None)
    survey.numbers = numbers[abs(half_space(survey.electrodes)) > 1e-6][:n_data]
    survey.apparent = np.round(rng.uniform(80, 120, n_data), 4)
    survey.error = np.round(rng.uniform(0.01, 0.05, n_data), 4)
    return survey


def row(*values):
    return " ".join(f"{value:.10g}" for value in np.hstack(values))


def unified(survey):
    axes = "x z" if survey.positions.shape[1] == 2 else "x y z"
    lines = [f"{len(survey.positions)} # electrodes", f"# {axes}", *map(row, survey.positions)]
    lines += [f"{len(survey.numbers)}", "# a b m n rhoa err"]
    lines += map(row, survey.numbers, survey.apparent, survey.error)
    return "\n".join(lines) + "\n"


def res2dinv(survey):
    lines = ["A title", "1.5", "11", "0", "Type of measurement", "0", f"{len(survey.numbers)}"]
    lines += ["1", "0", "Error estimate for data present", "Type of error estimate", "1"]
    for points, value, error in zip(survey.electrodes, survey.apparent, survey.error, strict=True):
        points = points[~np.isnan(points[:, 0])]
        lines.append(row(len(points), *points, value, error))
    return "\n".join([*lines, "0", "0", "0", "0"]) + "\n"


def ubc(survey):
    lines = ["A title", f"{len(survey.numbers)} 1 1"]
    rows = survey.electrodes[..., 0], survey.resistance, survey.error
    for (a, b, m, n), value, error in zip(*rows, strict=True):
        lines.append(row(a, a if np.isnan(b) else b, 1))
        lines.append(row(m, m if np.isnan(n) else n, value, abs(value) * error))
    return "\n".join(lines) + "\n"


def table(survey):
    rows = map(row, survey.electrodes[..., 0], survey.apparent, 100 * survey.error)
    lines = [line.replace("nan", "").replace(" ", ",") for line in rows]
    return "\n".join(["xA,xB,xM,xN,Apparent resistivity (ohm m),Error (%)", *lines]) + "\n"


WRITERS = {"unified": unified, "res2dinv": res2dinv, "ubc": ubc, "table": table}


def read_back(folder, content, name="line.dat", **options):
    from gmeasures.field.io import read_data

    path = folder / name
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    (data,) = read_data(path, **options)
    return data


def write(folder, name, content):
    (folder / name).write_text(content, encoding="utf-8")
    return folder / name


def survey_electrodes(data):
    """The electrodes of each row of the file, as the SimPEG survey has them."""
    survey = data.survey
    points = np.stack([getattr(survey, f"locations_{name}") for name in "abmn"], axis=1)
    for first in (0, 2):
        points[(points[:, first] == points[:, first + 1]).all(axis=1), first + 1] = np.nan
    return points[data.row_datum]
