"""A file of the batches that are done, so that a killed run can go on. It is a SQLite database."""

import io
import os
import sqlite3
from contextlib import closing
from pathlib import Path
from typing import Any

import jax
import numpy as np

from bayesimp.compilation.fingerprint import fingerprint, source_fingerprint
from bayesimp.errors import InputError

_APPLICATION = 0x62617969  # "bayi"
_SCHEMA = f"""
BEGIN;
PRAGMA application_id = {_APPLICATION};
CREATE TABLE run (seed TEXT, fingerprint TEXT);
CREATE TABLE states (part, chain, arrays BLOB, PRIMARY KEY (part, chain));
CREATE TABLE records (part, chain, sweep, arrays BLOB, PRIMARY KEY (part, chain, sweep));
"""


def _open(path: str | os.PathLike[str]) -> tuple[sqlite3.Connection, tuple[str, str] | None]:
    """The connection, and the seed and fingerprint of the run that the file holds."""
    connection = None
    try:
        connection = sqlite3.connect(path)
        if not connection.execute("SELECT count(*) FROM sqlite_master").fetchone()[0]:
            return connection, None
        if connection.execute("PRAGMA application_id").fetchone()[0] == _APPLICATION:
            return connection, connection.execute("SELECT * FROM run").fetchone()
        problem = "it is another program's database"
    except sqlite3.Error as error:
        problem = str(error)
    if connection is not None:
        connection.close()
    raise InputError(f"Can't use {path} as a checkpoint: {problem}. Name a new file.")


def recorded_seed(path: str | os.PathLike[str] | None) -> int | None:
    if path is None or not Path(path).exists():
        return None
    connection, run = _open(path)
    with closing(connection):
        return int(run[0]) if run else None


class Checkpoint:
    def __init__(self, path: str | os.PathLike[str], seed: int, double: bool, inputs: Any) -> None:
        """`inputs` are all that decides the batches' results, besides the seed."""
        with jax.enable_x64(double):
            identity = fingerprint(source_fingerprint(), jax.local_device_count(), inputs)
        if identity is None:
            raise InputError(
                "A checkpoint can't tell whether your own model has changed, unless it is a "
                "Likelihood in plain JAX with no callback to Python. Drop one of them."
            )
        self._path = path
        self._connection, run = _open(path)
        if run is None:
            self._connection.executescript(_SCHEMA)
            with self._connection:
                self._connection.execute("INSERT INTO run VALUES (?, ?)", (str(seed), identity))
        elif run != (str(seed), identity):
            self.close()
            raise InputError(
                f"The checkpoint {path} is of a run with other data, options, seed or version, "
                "or with a likelihood that has since changed. "
                "Repeat that run exactly, or name a new file."
            )

    def find(
        self, part: int, chain: int, sweep: int
    ) -> tuple[list[np.ndarray], list[np.ndarray]] | None:
        """The leaves of a batch's latest state, and of its record from `sweep` on."""
        query = (
            "SELECT s.arrays, r.arrays FROM states s JOIN records r USING (part, chain) "
            "WHERE (part, chain, sweep) = (?, ?, ?)"
        )
        row = self._connection.execute(query, (part, chain, sweep)).fetchone()
        return row and (_unpack(row[0]), _unpack(row[1]))

    def keep(self, part: int, chain: int, sweep: int, state: Any, record: Any) -> None:
        try:
            with self._connection as connection:
                connection.execute(
                    "REPLACE INTO states VALUES (?, ?, ?)", (part, chain, _pack(state))
                )
                connection.execute(
                    "REPLACE INTO records VALUES (?, ?, ?, ?)", (part, chain, sweep, _pack(record))
                )
        except sqlite3.Error as error:
            raise InputError(
                f"Can't write the checkpoint {self._path}: {error}. Make room, and run again."
            ) from None

    def close(self) -> None:
        self._connection.close()


def _pack(tree: Any) -> bytes:
    np.savez(buffer := io.BytesIO(), *jax.tree.leaves(tree))
    return buffer.getvalue()


def _unpack(content: bytes) -> list[np.ndarray]:
    return list(np.load(io.BytesIO(content), allow_pickle=False).values())
