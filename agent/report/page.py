"""The report. Every piece of text passes through `escape` on its way in."""

import base64
import json
import math
import tomllib
from collections.abc import Iterable, Sequence
from html import escape
from importlib.resources import files

from ..characteristics import characteristics_of, with_uncertainty
from ..document import Document
from ..subject import Subject
from .figures import panels_of, picture

_CSS = files(__package__).joinpath("page.css").read_text()
_DECISIVE = ("measurement", "probes", "passes", "uncertainty", "tolerances", "scan", "files")
_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"


def report_html(subject: Subject) -> str:
    document = subject.document
    title = document.get("part_id") or document.get("source") or document["id"]
    verdict = document["verdict"] or ("suspect" if document["suspect"] else "no tolerance")
    figures = [
        (
            one.subject,
            one.name,
            with_uncertainty(one.value, one.u, one.unit),
            "" if one.tolerance is None else f"{one.tolerance:g} {one.unit}",
            one.verdict or "",
        )
        for one in characteristics_of(document)
    ]
    body = [
        "<header><div>",
        _tag("h1", f"Form report: {title}"),
        _tag("p", f"{document['method']} method, {document['estimator']} estimator", "small"),
        "</div>",
        _tag("div", verdict.upper(), f"verdict {verdict}"),
        "</header>",
        *[_tag("p", "Simulated: no real part was measured.", "note")]
        * bool(document.get("simulated")),
        *[_tag("p", "Suspect: the profile may be wrong by more than its uncertainty.", "note")]
        * document["suspect"],
        _table(("", "Characteristic", "Value", "Tolerance", "Verdict"), figures),
        _tag(
            "p",
            "Straightness and flatness are minimum zones. ± is twice the standard uncertainty. "
            "A part passes or fails only if its whole 95% interval does (ISO 14253-1).",
            "small",
        ),
        *_warnings(document),
        *(_image(name, picture([(name, panel)], "svg")) for name, panel in panels_of(subject)),
        *_budget(document),
        *_trace(subject),
    ]
    return (
        '<!doctype html>\n<html lang="en"><head><meta charset="utf-8">'
        '<meta name="viewport" content="width=device-width, initial-scale=1">'
        f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">'
        f"{_tag('title', f'Form report: {title}')}<style>{_CSS}</style></head><body>\n"
        + "\n".join(body)
        + "\n</body></html>\n"
    )


def _tag(name: str, text: object, style: str = "") -> str:
    attribute = f' class="{escape(style)}"' if style else ""
    return f"<{name}{attribute}>{escape(str(text))}</{name}>"


def _table(head: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    lines = [
        [_tag("th", cell) for cell in head],
        *([_tag("td", cell) for cell in row] for row in rows),
    ]
    return (
        "<table>" + "".join(f"<tr>{''.join(cells)}</tr>" for cells in lines if cells) + "</table>"
    )


def _image(name: str, svg: bytes) -> str:
    return f'<img alt="{escape(name)}" src="data:image/svg+xml;base64,{base64.b64encode(svg).decode()}">'


def _warnings(document: Document) -> list[str]:
    items = [_tag("li", warning) for warning in document["warnings"]]
    return [_tag("h2", "Warnings"), "<ul>", *items, "</ul>"] if items else []


def _budget(document: Document) -> list[str]:
    budgets = {name: profile["budget_um"] for name, profile in document["surfaces"].items()}
    budgets |= {
        f"{axis} slide": profile["budget_um"] for axis, profile in document["motion"].items()
    }
    terms = dict.fromkeys(term for budget in budgets.values() for term in budget)
    rows = [
        [term, *(f"{budget.get(term, 0):.3f}" for budget in budgets.values())] for term in terms
    ]
    rows.append(
        ["combined", *(f"{math.hypot(*budget.values()):.3f}" for budget in budgets.values())]
    )
    left_out = f"Not stated, and so not included: {', '.join(document['not_stated'])}."
    checked = (
        f"The residuals are {document['noise_ratio']:.2f} times the stated noise, on "
        f"{document['degrees_of_freedom']} degrees of freedom."
        if document["noise_ratio"] is not None
        else "This rig has no redundancy, so it cannot check its own readings."
    )
    return [
        _tag("h2", "Uncertainty budget"),
        _table(("Standard uncertainty of a height, µm RMS", *budgets), rows),
        *[_tag("p", left_out, "note")] * bool(document["not_stated"]),
        _tag("p", checked, "small"),
    ]


def _listed(settings: Document) -> str:
    return ", ".join(
        f"{key} = {json.dumps(value, ensure_ascii=False)}" for key, value in settings.items()
    )


def _trace(subject: Subject) -> list[str]:
    document = subject.document
    names = {
        "id": "Result",
        "source": "Scan file",
        "part_id": "Part",
        "job_id": "Job",
        "started": "Started (UTC)",
        "time": "Finished (UTC)",
        "requested_by": "Requested by",
        "active_table": "Compensation table that was active",
        "software": "trueway version",
    }
    rows = [(title, document[key] or "none") for key, title in names.items() if key in document]
    rows += [
        (f"Calibration of {name}", _listed(one))
        for name, one in (subject.calibration or {}).items()
    ]
    sections = tomllib.loads(subject.configuration)
    settings = [
        (name, _listed(one))
        for name in _DECISIVE
        for one in (
            sections[name] if isinstance(sections.get(name), list) else [sections.get(name)]
        )
        if one
    ]
    listing = [_tag("h2", "Configuration"), _table((), settings)] if settings else []
    return [_tag("h2", "Traceability"), _table((), rows), *listing]
