"""The plain variables, for clients that know no companion specification. None reads as no data."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from ...document import verdict_of, zone_of
from ...status import Status
from ...tables import Table


@dataclass(frozen=True)
class Variable:
    path: str
    type: str
    """The OPC UA data type. "[]" makes it an array."""
    read: Callable[[Any], Any]
    about: str
    unit: str = ""


@dataclass(frozen=True)
class Group:
    """Variables that are written together, whenever `source` gives another object."""

    source: Callable[[Status], Any]
    variables: tuple[Variable, ...]


def _profile(path: str, group: str, index: int, about: str) -> Group:
    position = "x_mm" if group == "surfaces" else "position_mm"
    return Group(
        lambda status: status.profile(group, index),
        (
            Variable(
                f"{path}.X", "Double[]", lambda p: p[position], f"Positions along {about}", "mm"
            ),
            Variable(
                f"{path}.Y", "Double[]", lambda p: p.get("y_mm", []), "Across it, for a map", "mm"
            ),
            Variable(f"{path}.Z", "Double[]", lambda p: p["z_um"], "Heights", "µm"),
            Variable(
                f"{path}.U", "Double[]", lambda p: p["u_um"], "Their standard uncertainties", "µm"
            ),
            Variable(
                f"{path}.Form", "Double", lambda p: zone_of(p)[1], "Straightness or flatness", "µm"
            ),
            Variable(
                f"{path}.FormU", "Double", lambda p: zone_of(p)[2], "Its standard uncertainty", "µm"
            ),
        ),
    )


def _table(path: str, source: Callable[[Status], Table | None]) -> Group:
    def array(name: str, attribute: str, about: str, unit: str) -> Variable:
        def read(table: Table) -> Any:
            values = getattr(table.offsets, attribute)
            return [] if values is None else values.ravel().tolist()

        return Variable(f"{path}.{name}", "Double[]", read, about, unit)

    return Group(
        source,
        (
            array("X", "x_mm", "The table's x positions", "mm"),
            array("Y", "y_mm", "Its y positions, for a map", "mm"),
            array("Offsets", "offset_um", "Offsets toward the surface, x running fastest", "µm"),
            array("U", "u_um", "Their standard uncertainties", "µm"),
        ),
    )


def _field(path: str, kind: str, key: str, about: str, unit: str = "") -> Variable:
    return Variable(f"Result.{path}", kind, lambda document: document.get(key), about, unit)


LIVE = (
    Variable(
        "State",
        "String",
        lambda s: s.state.value,
        "idle, measuring, waiting, computing, applying or fault",
    ),
    Variable(
        "Message",
        "String",
        lambda s: s.message,
        "The instruction to confirm, or the reason for a fault",
    ),
    Variable("Progress", "Double", lambda s: round(100 * s.progress, 1), "Of the scan", "%"),
    Variable(
        "MeasurementId", "String", lambda s: s.measurement_id, "The last one that was started"
    ),
    Variable(
        "Verdict",
        "String",
        lambda s: s.verdict or "none",
        "Its verdict: pass, fail, undecided or none",
    ),
    Variable("IsSimulated", "Boolean", lambda s: s.is_simulated, "The machine is not real"),
    Variable(
        "Down",
        "String[]",
        lambda s: [f"{a}: {b}" for a, b in s.down.items()],
        "What is not working",
    ),
    Variable("PositionX", "Double", lambda s: s.position_mm.get("x"), "Of the axis", "mm"),
    Variable("PositionY", "Double", lambda s: s.position_mm.get("y"), "Of the second axis", "mm"),
    Variable("Offset", "Double", lambda s: s.offset_um, "The active table at that position", "µm"),
    Variable(
        "ActiveTable.Version", "UInt32", lambda s: s.active.version if s.active else 0, "0 is none"
    ),
    Variable(
        "ProposedTable.Version",
        "UInt32",
        lambda s: s.proposed.version if s.proposed else 0,
        "0 is none",
    ),
)
GROUPS = (
    _profile("Profile", "surfaces", 0, "the workpiece, or the first surface"),
    _profile("SecondProfile", "surfaces", 1, "the facing surface, or the reference piece"),
    _profile("MotionX", "motion", 0, "the x axis"),
    _profile("MotionY", "motion", 1, "the y axis"),
    _table("ActiveTable", lambda status: status.active),
    _table("ProposedTable", lambda status: status.proposed),
    Group(
        lambda status: status.latest,
        (
            _field("PartId", "String", "part_id", "As given to Start"),
            _field("JobId", "String", "job_id", "As given to Start"),
            Variable(
                "Result.Verdict",
                "String",
                lambda d: verdict_of(d) or "none",
                "Of the newest result",
            ),
            _field("Suspect", "Boolean", "suspect", "It may be wrong by more than its uncertainty"),
            _field("Warnings", "String[]", "warnings", "What its reader must know"),
            _field("Parallelism", "Double", "parallelism_um", "Of a facing pair", "µm"),
            _field("ParallelismU", "Double", "parallelism_u_um", "Its standard uncertainty", "µm"),
            _field("Taper", "Double", "taper_urad", "Positive where the gap narrows", "µrad"),
            _field("TaperU", "Double", "taper_u_urad", "Its standard uncertainty", "µrad"),
            _field("Sequence", "UInt32", "sequence", "Counts the stored results"),
            _field("Id", "String", "id", "Changes last, once the profiles are in place"),
        ),
    ),
    Group(lambda status: status, LIVE),
)
