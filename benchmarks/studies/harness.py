"""Running a study: every method on the same samples of every case, with Markdown tables out."""

from __future__ import annotations

import argparse
import json
import warnings
import zlib
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from fnmatch import fnmatchcase
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import bayesimp as bi
from bayesimp.evaluation.measures import Measure

Found = dict[str, Any]  # of one run: numbers, or lists with one for each term
Score = Callable[[dict[str, np.ndarray]], Measure]  # given what all the runs found

OURS = {"default": {}, "robust=True": {"robust": True}}
_BATCH = 50


@dataclass(frozen=True)
class Batched:
    """A method that takes many samples at a time, because R is slow to start."""

    run: Callable[[list[Any]], Iterable[Found]]


@dataclass(frozen=True)
class Study:
    name: str
    cases: dict[str, Callable[[np.random.Generator], Any]]
    methods: dict[str, Callable[[Any, int], Found] | Batched]  # given a sample and a seed
    scores: dict[str, Score]

    def sample(self, case: str, run: int) -> Any:
        return self.cases[case](np.random.default_rng([run, zlib.crc32(case.encode())]))

    def results(self, case: str, method: str, runs: range) -> Iterator[Found]:
        function = self.methods[method]
        if isinstance(function, Batched):
            for first in range(0, len(runs), _BATCH):
                yield from function.run([self.sample(case, run) for run in runs[first:][:_BATCH]])
            return
        for run in runs:
            try:
                with warnings.catch_warnings(action="ignore", category=bi.ImputationWarning):
                    found = function(self.sample(case, run), run)
            except bi.InputError as error:
                found = {"failure": str(error)}
            yield found


class Store:
    """Each run's result. With a file, a study can be stopped and taken up again."""

    def __init__(self, path: Path | None) -> None:
        self.path, self.found = path, defaultdict(list)
        for line in path.read_text().splitlines() if path and path.exists() else ():
            *key, found = json.loads(line)
            self.found[tuple(key)].append(found)

    def fill(self, study: Study, case: str, method: str, runs: int) -> None:
        own = self.found[study.name, case, method]
        for found in study.results(case, method, range(len(own), runs)):
            own.append(found)
            if self.path:
                with self.path.open("a") as file:
                    print(json.dumps([study.name, case, method, found]), file=file)

    def cell(self, study: Study, case: str, method: str, score: Score) -> str:
        """The score, its Monte Carlo error and the number of runs."""
        runs = self.found[study.name, case, method]
        good = [found for found in runs if "failure" not in found]
        failed = f", {len(runs) - len(good)} failed" * (len(good) < len(runs))
        if not good:
            return failed.lstrip(", ")
        measure = score(stacked(good))
        digits = 1 if abs(measure.value) >= 3 else 5 if 0 < measure.error < 0.001 else 3
        return "" if np.isnan(measure.value) else f"{measure:.{digits}f} ({len(good)}{failed})"

    def table(self, study: Study, score: str, cases: list[str], methods: list[str]) -> str:
        cells = {
            case: [self.cell(study, case, method, study.scores[score]) for method in methods]
            for case in cases
        }
        frame = pd.DataFrame(cells, methods)
        frame = frame.loc[frame.ne("").any(axis=1), frame.ne("").any()]
        rows = [[score, *frame.columns], ["---"] * (frame.shape[1] + 1), *frame.itertuples()]
        return "".join(f"| {' | '.join(row)} |\n" for row in rows) if frame.size else ""


def stacked(runs: list[Found]) -> dict[str, np.ndarray]:
    return {name: np.array([found[name] for found in runs], float) for name in runs[0]}


def intervals(pooled: bi.Pooled, prefix: str = "") -> Found:
    names = {"estimate": "estimate", "std_error": "se", "conf_low": "low", "conf_high": "high"}
    summary = pooled.summary()
    return {prefix + short: summary[column].tolist() for column, short in names.items()}


def unimputed(table: pd.DataFrame) -> bi.Imputations:
    """The complete rows, ready for the same analyses as imputations."""
    return bi.impute(table.dropna(), m=2, ignore=table.columns)


def main(studies: list[Study], about: str, runs: int) -> Store:
    """`runs` is the paper's own number."""
    parser = argparse.ArgumentParser(description=about)
    parser.add_argument("--runs", type=int, default=runs, help=f"default: {runs}")
    parser.add_argument("--store", type=Path, help="a file that keeps each run, to go on from")
    for name in ("studies", "cases", "methods"):
        parser.add_argument(f"--{name}", nargs="+", default=["*"], metavar="GLOB")
    arguments = parser.parse_args()

    def chosen(names: Iterable[str], globs: list[str]) -> list[str]:
        return [name for name in names if any(fnmatchcase(name, glob) for glob in globs)]

    store = Store(arguments.store)
    for study in (study for study in studies if chosen([study.name], arguments.studies)):
        cases, methods = (
            chosen(study.cases, arguments.cases),
            chosen(study.methods, arguments.methods),
        )
        for case, method in product(cases, methods):
            store.fill(study, case, method, arguments.runs)
        tables = filter(None, (store.table(study, s, cases, methods) for s in study.scores))
        print(f"## {study.name}\n", *tables, sep="\n", flush=True)
    return store
