"""The plain formats: the points as CSV, the result as JSON, and what it was computed from."""

import csv
import io
import json

from trueway.algorithms import InputError

from ...files.names import as_text
from ...files.own_scan import scan_csv
from ..document import document_of
from .request import Request


def points_csv(request: Request) -> str:
    """One surface if it is named, so that `evaluate` reads it back. Otherwise every profile."""
    result, text = request.result, io.StringIO()
    if request.surface_name:
        name = request.surface()[0]
        profiles = [("surface", name, result.surfaces[name])]
    else:
        profiles = [("surface", name, one) for name, one in result.surfaces.items()]
        profiles += [("motion", name, one) for name, one in result.motion.items()]
    axes = ["x_mm", "y_mm"] if any(one.y_mm is not None for *_, one in profiles) else ["x_mm"]
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow([*axes, "z_um", "u_um", "kind", "name", "result_id", "part_id"])
    for kind, name, one in profiles:
        arrays = [getattr(one, key) for key in (*axes, "z_um", "u_um")]
        columns = [[""] * len(one.z_um) if array is None else array.tolist() for array in arrays]
        labels = [as_text(label) for label in (kind, name, result.id, result.part_id)]
        writer.writerows([*row, *labels] for row in zip(*columns, strict=True))
    return text.getvalue()


def result_json(request: Request) -> str:
    return json.dumps(document_of(request.result)) + "\n"


def raw_scan(request: Request) -> str:
    if request.record.scan is None:
        raise InputError("A result's JSON does not hold its scan. Name the stored result instead.")
    return scan_csv(request.record.scan)


def configuration(request: Request) -> str:
    if not request.record.configuration:
        raise InputError(
            "A result's JSON does not hold its configuration. Name the stored result instead."
        )
    return request.record.configuration


def certificate(request: Request) -> str:
    if not (rows := request.result.certificate):
        raise InputError(
            "This result holds no certificate. Only a `file` in [reference] gives it one."
        )
    header = ("x_mm", "z_um", "u_um")[: len(rows[0])]
    return "".join(",".join(map(str, row)) + "\n" for row in (header, *rows))
