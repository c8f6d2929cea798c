"""The plain formats: the points as CSV, the result as JSON, and what it was computed from."""

import csv
import io
import json

from trueway.algorithms import InputError

from ..files.names import as_text
from ..files.own_scan import scan_csv
from .request import Request


def points_csv(request: Request) -> str:
    """One surface if it is named, so that `evaluate` reads it back. Otherwise every profile."""
    document, text = request.document, io.StringIO()
    only = request.surface()[0] if request.surface_name else None
    profiles = [
        ("surface", name, p) for name, p in document["surfaces"].items() if only in (None, name)
    ]
    profiles += [("motion", name, p) for name, p in document["motion"].items() if only is None]
    across = ["y_mm"] * any("y_mm" in profile for _, _, profile in profiles)
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(["x_mm", *across, "z_um", "u_um", "kind", "name", "result_id", "part_id"])
    for kind, name, profile in profiles:
        blank = [""] * len(profile["z_um"])
        columns = [
            profile.get("x_mm") or profile["position_mm"],
            *(profile.get(key, blank) for key in across),
        ]
        labels = [
            as_text(label) for label in (kind, name, document["id"], document.get("part_id", ""))
        ]
        writer.writerows(
            [*row, *labels] for row in zip(*columns, profile["z_um"], profile["u_um"], strict=True)
        )
    return text.getvalue()


def result_json(request: Request) -> str:
    return json.dumps(request.document) + "\n"


def raw_scan(request: Request) -> str:
    if request.subject.scan is None:
        raise InputError("A result's JSON does not hold its scan. Name the stored result instead.")
    return scan_csv(request.subject.scan)


def configuration(request: Request) -> str:
    if not request.subject.configuration:
        raise InputError(
            "A result's JSON does not hold its configuration. Name the stored result instead."
        )
    return request.subject.configuration
