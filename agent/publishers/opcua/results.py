"""A stored result in the terms of OPC 40001-101."""

import math
import secrets
from datetime import UTC, datetime
from typing import Any

from asyncua import ua
from asyncua.common.events import Event

from ...characteristics import characteristics_of
from ...document import Document, verdict_of
from .companion import RESULT_READY_TYPE
from .space import own
from .structures import CHARACTERISTIC, META_DATA, PROFILE, RESULT_DATA

_EVALUATION = {None: 0, "pass": 1, "fail": 2, "undecided": 3}
_COMPLETED = 1
_Type = ua.VariantType


def _meta_data(document: Document) -> dict[str, Any]:
    started, ended = (datetime.fromisoformat(document[key]) for key in ("started", "time"))
    return {
        "ResultId": document["id"],
        "IsPartial": False,
        "IsSimulated": document["simulated"],
        "ResultState": _COMPLETED,
        "PartId": document["part_id"].strip(),
        "InternalRecipeId": document["method"],
        "JobId": document["job_id"].strip(),
        "CreationTime": ended,
        "ProcessingTimes": {"StartTime": started, "EndTime": ended},
        "ResultEvaluation": _EVALUATION[verdict_of(document)],
        "ResultEvaluationDetails": ua.LocalizedText(" ".join(document["warnings"])),
    }


def result_data(document: Document) -> ua.ExtensionObject:
    """The characteristics, and then the profiles unless the document is only a summary."""
    content = [
        CHARACTERISTIC(
            Subject=one.subject,
            Name=one.name,
            Unit=one.unit,
            Value=one.value,
            Uncertainty=one.u,
            Tolerance=math.nan if one.tolerance is None else one.tolerance,
            Evaluation=_EVALUATION[one.verdict],
        )
        for one in characteristics_of(document)
    ]
    content += [
        PROFILE(Kind=kind, Name=name, X=p[position], Y=p.get("y_mm", []), Z=p["z_um"], U=p["u_um"])
        for kind, group, position in (
            ("surface", "surfaces", "x_mm"),
            ("motion", "motion", "position_mm"),
        )
        for name, p in document[group].items()
        if "z_um" in p
    ]
    return RESULT_DATA(ResultMetaData=META_DATA(**_meta_data(document)), ResultContent=content)


def result_ready_event(summary: Document) -> Event:
    meta, now = _meta_data(summary), datetime.now(UTC)
    fields = {
        "EventId": (secrets.token_bytes(16), _Type.ByteString),
        "EventType": (RESULT_READY_TYPE, _Type.NodeId),
        "SourceNode": (own("ResultManagement"), _Type.NodeId),
        "SourceName": ("ResultManagement", _Type.String),
        "Time": (meta["CreationTime"], _Type.DateTime),
        "ReceiveTime": (now, _Type.DateTime),
        "Message": (ua.LocalizedText(f"Result {summary['id']} is ready."), _Type.LocalizedText),
        "Severity": (100, _Type.UInt16),
        "Result": (result_data(summary), _Type.ExtensionObject),
        "Result/ResultMetaData": (META_DATA(**meta), _Type.ExtensionObject),
    }
    for names, kind in (
        (("ResultId", "PartId", "JobId", "InternalRecipeId"), _Type.String),
        (("IsPartial", "IsSimulated"), _Type.Boolean),
        (("ResultState", "ResultEvaluation"), _Type.Int32),
        (("CreationTime",), _Type.DateTime),
        (("ResultEvaluationDetails",), _Type.LocalizedText),
    ):
        fields |= {f"Result/ResultMetaData/{name}": (meta[name], kind) for name in names}
    event = Event()
    for name, (value, kind) in fields.items():
        event.add_property(name, value, kind)
    return event
