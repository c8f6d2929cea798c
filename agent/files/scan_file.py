"""Scan files, and plain profiles and maps."""

import csv
import io
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from trueway.algorithms import InputError, Rig, Scan
from trueway.algorithms.arrays import Floats
from trueway.algorithms.layout import MissingReadingError, arrange
from trueway.algorithms.rig import AUTOCOLLIMATOR

from .text import read_text

_UM_PER = {"um": 1.0, "mm": 1e3, "nm": 1e-3, "in": 25400.0}


@dataclass(frozen=True, eq=False)
class Points:
    x_mm: Floats
    y_mm: Floats | None
    z_um: Floats


class _Table:
    def __init__(self, path: Path) -> None:
        self.path = path
        rows = [(n, r) for n, r in enumerate(csv.reader(read_text(path).split("\n")), 1) if r]
        if len(rows) < 2:
            raise InputError(f"{path} has no rows of numbers under a header.")
        self.header = [name.strip().lower() for name in rows[0][1]]
        self.rows = rows[1:]

    def bad_cell(self, row: int, column: int) -> InputError:
        line, cells = self.rows[row]
        cell = cells[column] if column < len(cells) else ""
        return InputError(
            f'{self.path}, line {line}: {self.header[column]} is "{cell}". It must be a number.'
        )

    def find(self, name: str) -> tuple[int, float]:
        for unit, scale in _UM_PER.items():
            if f"{name.lower()}_{unit}" in self.header:
                return self.header.index(f"{name.lower()}_{unit}"), scale
        raise InputError(f"{self.path} has no column {name}_um. Add it, or rename the probe.")

    def numbers(self, column: int, *, strict: bool = True) -> Floats:
        values = np.full(len(self.rows), np.nan)
        for row, (_, cells) in enumerate(self.rows):
            try:
                values[row] = float(cells[column])
            except (ValueError, IndexError):
                if strict:
                    raise self.bad_cell(row, column) from None
        return values

    def optional(self, name: str) -> Floats | None:
        return self.numbers(self.header.index(name)) if name in self.header else None

    def length(self, name: str, unit_um: float, *, strict: bool = True) -> Floats:
        column, scale = self.find(name)
        return self.numbers(column, strict=strict) * (scale / unit_um)


def read_points(path: Path) -> Points:
    table = _Table(path)
    return Points(table.length("x", 1e3), table.optional("y_mm"), table.length("z", 1))


def read_scan(path: Path, rig: Rig) -> Scan:
    table = _Table(path)
    readings = {probe.name: table.length(probe.name, 1, strict=False) for probe in rig.probes}
    if (pitch := table.optional("pitch_urad")) is not None:
        readings[AUTOCOLLIMATOR] = pitch
    passes = table.optional("pass")
    numbers = None if passes is None else passes.astype(int)
    scan = Scan(table.length("x", 1e3), readings, numbers, table.optional("y_mm"))
    try:
        arrange(rig, scan)
    except MissingReadingError as error:
        raise table.bad_cell(error.row, table.find(error.name)[0]) from None
    return scan


def scan_csv(scan: Scan) -> str:
    """The scan in the format that `read_scan` reads back exactly."""
    columns = {"pass": scan.pass_number, "x_mm": scan.x_mm.round(9)}
    columns["y_mm"] = None if scan.y_mm is None else scan.y_mm.round(9)
    for name, values in scan.readings.items():
        columns[f"{name}_urad" if name == AUTOCOLLIMATOR else f"{name}_um"] = values
    present = {name: values.tolist() for name, values in columns.items() if values is not None}
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(present)
    writer.writerows(zip(*present.values(), strict=True))
    return text.getvalue().replace(",nan", ",")
