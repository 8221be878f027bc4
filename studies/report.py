"""Put a finished sweep's records together, as a CSV table and a JSON description."""

from __future__ import annotations

from collections.abc import Mapping
from functools import partial
from pathlib import Path

from ..grid.spreadsheet import write_csv
from ..runtime.files import write_atomically
from .experiment import Experiment
from .record import Record
from .rows import Row, labels, outcomes
from .store import Store


def write_report(
    experiment: Experiment, records: Mapping[str, Record], store: Store
) -> tuple[list[Row], list[Path]]:
    subjects = {run.subject.name: run.subject for run in experiment.runs}
    optima = {name: store.optimum(subject) for name, subject in subjects.items()}
    rows = [
        labels(run) | outcomes(records[run.key], optima[run.subject.name])
        for run in experiment.runs
    ]
    table = store.folder / "runs.csv"
    cells = [list(row.values()) for row in rows]
    write_atomically({table: partial(write_csv, header=list(rows[0]), rows=cells)})
    return rows, [table]
