"""A result as a short table."""

import math

from ..characteristics import characteristics_of, with_uncertainty
from ..document import Document, workpiece_of, zone_of
from .common import note, print_columns, print_json


def conforms(document: Document) -> bool:
    """An undecided part is not a good part."""
    return document["verdict"] in (None, "pass")


def show_result(document: Document, *, as_json: bool) -> None:
    if as_json:
        print_json(document)
    else:
        simulated = ", simulated" if document.get("simulated") else ""
        title = document.get("source", document["id"])
        print(f"{title}: {document['method']}, {document['estimator']} estimator{simulated}")
        print_columns([["", *row] for row in figure_rows(document)])
        show_budget(document)
        if document["verdict"] or document["suspect"]:
            print(f"Verdict: {document['verdict'] or 'none'}{' (suspect)' * document['suspect']}")
    for warning in document["warnings"]:
        note(f"warning: {warning}")


def figure_rows(document: Document) -> list[list[str]]:
    return [
        [
            one.subject,
            one.name,
            with_uncertainty(one.value, one.u, one.unit),
            f"{one.verdict} against {one.tolerance:g}" if one.verdict else "",
        ]
        for one in characteristics_of(document)
    ]


def show_budget(document: Document) -> None:
    terms = workpiece_of(document)["budget_um"]
    print(
        f"Uncertainty of a height: {math.hypot(*terms.values()):.2g} µm RMS. ± is twice the standard."
    )
    print_columns([["", name, f"{u_um:.2g} µm"] for name, u_um in terms.items()])
    if document["not_stated"]:
        print(f"Not stated, so not included: {', '.join(document['not_stated'])}.")
    if not document["degrees_of_freedom"]:
        print("This rig has no redundancy, so it cannot check its own readings.")


def summary_row(summary: Document) -> list[str]:
    kind, value, u = zone_of(workpiece_of(summary))
    remarks = ["suspect"] * summary["suspect"] + ["simulated"] * summary["simulated"]
    figure = f"{kind} {with_uncertainty(value, u, 'µm')}"
    return [
        summary["id"],
        summary["method"],
        figure,
        summary["verdict"] or "-",
        summary["part_id"],
        " ".join(remarks),
    ]
