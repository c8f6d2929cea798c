"""What is known of a reference piece, from its certificate or from a stored result."""

import json
import math
import re
import sqlite3
import zlib
from contextlib import closing
from pathlib import Path

import numpy as np

from trueway.algorithms import InputError, Reference
from trueway.algorithms.arrays import Floats
from trueway.algorithms.errors import listed
from trueway.algorithms.uncertainty.budget import RANDOM, REFERENCE

from . import JsonObject
from .points_file import read_points

_FEWEST_POINTS = 5
_WAVES = np.array([0.55, 0.3, 0.2, 0.15, 0.12])
_ROUGH = 0.7
"""How a result's random error divides between its long waves and its single heights."""


def certified(x_mm: Floats, z_um: Floats, u_um: Floats) -> Reference:
    if len(x_mm) < _FEWEST_POINTS:
        raise InputError(
            f"A certificate needs {_FEWEST_POINTS} points or more, as fewer say nothing of what lies "
            "between them. Give the edge's grade instead."
        )
    order = np.argsort(x_mm, kind="stable")
    x, z, u = (tuple(values[order].tolist()) for values in (x_mm, z_um, u_um))
    return Reference(x, z, u)


def read_certificate(path: Path, u_um: float | None, u_option: str) -> Reference:
    """`u_um` is for a file that has no such column, and `u_option` is how the user gives it."""
    try:
        points = read_points(path)
    except InputError as error:
        # The settings for a scan's columns do not reach a certificate.
        cause = re.sub(r"[^.]*\[files\].*", " Head its columns x_mm, z_um and u_um.", str(error))
        raise InputError(cause) from None
    if points.y_mm is not None:
        raise InputError(f"{path} is a map, but a certificate is one line: x_mm, z_um and u_um.")
    if (points.u_um is None) == (u_um is None):
        raise InputError(
            f"{path} has no column u_um. Add one, or give {u_option}: the standard uncertainty of a "
            "height, which is half of a certificate's U at k = 2."
            if u_um is None
            else f"{path} has its own column u_um. Leave out {u_option}."
        )
    own_um = np.full(len(points.x_mm), u_um) if points.u_um is None else points.u_um
    try:
        return certified(points.x_mm, points.z_um, own_um)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def read_stored(directory: Path, result_id: str, surface: str, *, real: bool) -> Reference:
    """A `real` machine takes nothing from a simulated one."""
    document, name = _document(directory / "trueway.sqlite", result_id), f"Result {result_id}"
    if document["suspect"]:
        raise InputError(f"{name} is suspect. Measure the piece again, and name that result.")
    if real and document.get("simulated"):
        raise InputError(f"{name} is simulated, and this machine is not. Measure the piece here.")
    lines = {key: one for key, one in document["surfaces"].items() if "y_mm" not in one}
    if surface not in lines:
        raise InputError(
            f'{name} has no line "{surface}". With surface, name {listed(lines, "or")}.'
        )
    line, budget = lines[surface], lines[surface]["budget_um"]
    total_um = math.hypot(*budget.values())
    if budget.get(REFERENCE, 0.0) > 0.9 * total_um:
        raise InputError(
            f"{name} took the piece's form as known, and did not determine it. Name a result with "
            "shifts, or a reversal."
        )
    random_um = math.hypot(*(budget.get(key, 0.0) for key in RANDOM))
    # Tilt, drift and sag all bend the piece, which makes what is systematic a bow.
    waves_um = random_um * _WAVES
    waves_um[0] = math.sqrt(waves_um[0] ** 2 + max(total_um**2 - random_um**2, 0.0))
    return Reference(
        tuple(line["x_mm"]),
        tuple(line["z_um"]),
        (_ROUGH * random_um,) * len(line["x_mm"]),
        tuple(waves_um.tolist()),
        unbounded=tuple(document.get("unbounded", ())),
    )


def _document(path: Path, result_id: str) -> JsonObject:
    """The store is built on the configuration, which must therefore read this one column for itself."""
    try:
        if path.exists():
            uri = f"{path.absolute().as_uri()}?mode=ro"
            with closing(sqlite3.connect(uri, uri=True, timeout=30)) as db:
                query = "SELECT document FROM results WHERE id = ?"
                for (packed,) in db.execute(query, (result_id,)):
                    document: JsonObject = json.loads(zlib.decompress(packed))
                    return document
    except (sqlite3.Error, zlib.error, ValueError, OSError) as error:
        raise InputError(f"Cannot read {path}: {error}. Run `trueway check`.") from None
    raise InputError(f'There is no result "{result_id}". `trueway results` lists them.')
