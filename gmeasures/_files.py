"""Files that are written whole or not at all."""

import os
import uuid
import zipfile
import zlib
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any

import numpy as np

#: Version 2 adds entries to a result, and gives a checkpoint another state for IRLS.
_FORMAT_VERSION = 2


@contextmanager
def atomic_write(path: str | os.PathLike) -> Iterator[IO[bytes]]:
    """Yield a binary file that takes the place of ``path`` once it is complete."""
    path = Path(path)
    if not path.parent.is_dir():
        raise FileNotFoundError(f"Cannot write {path}: create the folder {path.parent} first.")
    draft = path.with_name(f".{path.name[:40]}.{uuid.uuid4().hex[:8]}.part")
    try:
        with open(draft, "xb") as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        os.replace(draft, path)
    finally:
        draft.unlink(missing_ok=True)


def save_archive(path: str | os.PathLike, kind: str, content: Mapping[str, Any]) -> None:
    """Store nested dictionaries of arrays, numbers and strings as a NumPy ``.npz`` archive.

    ``None`` and empty dictionaries are left out, and lists come back as arrays.
    """
    stamp = {"format": kind, "format_version": _FORMAT_VERSION}
    if taken := stamp.keys() & content.keys():
        raise ValueError(f"Cannot store {min(taken)}: the archive itself uses that name.")
    arrays = dict(_flatten({**content, **stamp}))
    # np.savez would take entries named "file" or "allow_pickle" for its own arguments.
    with atomic_write(path) as file, zipfile.ZipFile(file, "w") as archive:
        for key, array in arrays.items():
            with archive.open(f"{key}.npy", "w", force_zip64=True) as entry:
                np.lib.format.write_array(entry, array, allow_pickle=False)


def load_archive(path: str | os.PathLike, kind: str) -> dict[str, Any]:
    """Read what :func:`save_archive` wrote. Nothing is unpickled."""
    content: dict[str, Any] = {}
    with open(path, "rb") as file:
        try:
            # NumPy would trust a damaged header, and stop reading short of the checksum.
            if damaged := zipfile.ZipFile(file).testzip():
                raise ValueError(f"{damaged} fails its checksum")
            with np.lib.npyio.NpzFile(file, allow_pickle=False) as archive:
                for key, array in archive.items():
                    *parents, name = key.split("/")
                    node = content
                    for parent in parents:
                        node = node.setdefault(parent, {})
                    node[name] = array if array.ndim else array.item()
        except (
            zipfile.BadZipFile,
            zlib.error,
            AttributeError,
            EOFError,
            OSError,
            RuntimeError,
            TypeError,
            ValueError,
        ) as error:
            raise ValueError(f"{path} is damaged, or is not a {kind} ({error}).") from None
    if str(content.pop("format", None)) != kind:
        raise ValueError(f"{path} is not a {kind}.")
    if (version := content.pop("format_version", None)) not in range(1, _FORMAT_VERSION + 1):
        raise ValueError(
            f"{path} has format version {version}, and this release reads up to version "
            f"{_FORMAT_VERSION}. Upgrade gmeasures."
        )
    return content


def _flatten(content: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    for key, value in content.items():
        if isinstance(value, Mapping):
            yield from _flatten(value, f"{prefix}{key}/")
        elif value is not None:
            try:
                array = np.asarray(value)
            except ValueError:  # rows of different lengths
                array = np.asarray(None)
            if array.dtype == object:
                raise TypeError(f"Cannot store {prefix}{key}: use arrays, numbers or strings.")
            yield f"{prefix}{key}", array
