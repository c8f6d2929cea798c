"""A versioned table of offsets, and what it was made under."""

from dataclasses import asdict, dataclass, replace

import numpy as np

from trueway.algorithms import Profile
from trueway.algorithms.arrays import Floats
from trueway.algorithms.offsets import OffsetTable
from trueway.algorithms.offsets.convergence import Knowledge
from trueway.algorithms.uncertainty.budget import PITCH

from ..config.views import Compensating
from ..files import JsonObject

Slot = tuple[str, ...]
"""Where a layer goes: ("slide", the axis travelled, the axis offset), or ("form", the feature)."""


@dataclass(frozen=True)
class Basis:
    machine: str
    along: tuple[str, ...]
    toward: str
    feature: str = ""
    scope: str = "feature"
    part_id: str = ""
    origin_mm: tuple[float, ...] = (0.0, 0.0)
    """The work offset along each axis, if the feature is in work coordinates."""
    tool_mm: tuple[float, ...] = (0.0, 0.0)
    pitch_urad: float | None = None
    """The bound that it rests on, if it rests on one."""
    roll_urad: float | None = None
    reference_tilt_urad: float | None = None
    unbounded: tuple[str, ...] = ()
    """The keys that it lacked."""
    reference: str = ""
    """The mark of the known reference that it was measured against."""

    @classmethod
    def of(cls, setup: Compensating, profile: Profile) -> "Basis":
        """`profile` is what the table is made from."""
        levers = setup.tool_mm if setup.settings.target == "slide" else (0.0, 0.0)
        return cls(
            setup.axes.machine,
            setup.along,
            setup.axes.toward,
            setup.feature,
            setup.settings.scope,
            tool_mm=setup.tool_mm,
            reference=setup.rig.reference.mark if setup.rig.reference else "",
            pitch_urad=setup.bounds.pitch_urad if levers[0] or PITCH in profile.budget_um else None,
            roll_urad=setup.bounds.roll_urad
            if levers[1] or "lever arms" in profile.budget_um
            else None,
            reference_tilt_urad=setup.bounds.reference_tilt_urad
            if setup.rig.staged and setup.rig.level_noise_urad is None
            else None,
        )


def in_words(machine: str, along: tuple[str, ...], toward: str) -> str:
    return f"{machine} along {' and '.join(along)}, toward {toward or 'no axis'}"


@dataclass(frozen=True, eq=False)
class Table:
    version: int
    """From 1. 0 until it has been stored."""
    target: str
    result_id: str
    parent: int
    """The table that it follows on from. 0 is none."""
    basis: Basis
    offsets: OffsetTable
    """A form table's include the slide layers beneath it."""
    residual_um: float
    """The error that it was made to remove."""
    found: OffsetTable
    """That error's shape, over the range of its own scan. It is verified against this."""
    change_um: Floats
    """What it added to the layers before it, in the shape of the offsets."""
    beneath_um: Floats
    knowledge: tuple[Knowledge, ...]
    """Of each axis for a slide, and of the one layer for a form."""
    stands_alone: bool = False
    """It was stored before there were layers, and replaces feature 0's of both kinds."""
    verified: bool = False
    """A scan has shown it to be sound, or it only refines a table that was."""
    worse: bool = False

    @property
    def change(self) -> OffsetTable:
        return replace(self.offsets, offset_um=self.change_um)

    @property
    def layer(self) -> OffsetTable:
        return replace(self.offsets, offset_um=self.offsets.offset_um - self.beneath_um)

    @property
    def part_id(self) -> str | None:
        """The one part that it is for, if it is for one."""
        return self.basis.part_id if (self.target, self.basis.scope) == ("form", "part") else None

    @property
    def slots(self) -> list[Slot]:
        basis = self.basis
        slides: list[Slot] = [("slide", letter, basis.toward[1:]) for letter in basis.along]
        form: list[Slot] = [("form", basis.feature)]
        if self.stands_alone:
            return slides + form
        return slides if self.target == "slide" else form

    def document(self) -> JsonObject:
        basis = self.basis
        return {
            "version": self.version,
            "target": self.target,
            "result_id": self.result_id,
            "parent": self.parent,
            "residual_um": self.residual_um,
            **_grid_document(self.offsets),
            "change_um": self.change_um.ravel().tolist(),
            "made_for": in_words(basis.machine, basis.along, basis.toward),
            "basis": asdict(basis),
        }

    def body(self) -> JsonObject:
        """As it is stored."""
        return self.document() | {
            "found": _grid_document(self.found),
            "beneath_um": self.beneath_um.ravel().tolist(),
            "knowledge": [
                _grid_document(one.mean) | {"systematic_um": one.systematic_um.ravel().tolist()}
                for one in self.knowledge
            ],
            "refines": self.verified,
        }

    @classmethod
    def from_body(cls, body: JsonObject, basis: Basis | None = None) -> "Table":
        """`basis` is for a table that was stored without one."""
        offsets = _grid(body)
        shape = offsets.offset_um.shape
        change_um = np.reshape(body.get("change_um", offsets.offset_um), shape)
        head = (body["version"], body["target"], body["result_id"], body["parent"])
        if basis is not None:
            means = offsets.lines() if body["target"] == "slide" else (offsets,)
            return cls(
                *head,
                basis,
                offsets,
                body["residual_um"],
                replace(offsets, offset_um=change_um),
                change_um,
                np.zeros(shape),
                tuple(Knowledge(mean, np.zeros_like(mean.u_um)) for mean in means),
                stands_alone=True,
            )
        stated = {k: tuple(v) if isinstance(v, list) else v for k, v in body["basis"].items()}
        return cls(
            *head,
            Basis(**stated),  # type: ignore[arg-type]
            offsets,
            body["residual_um"],
            _grid(body["found"]),
            change_um,
            np.reshape(body["beneath_um"], shape),
            tuple(
                Knowledge(_grid(one), np.reshape(one["systematic_um"], (-1, len(one["x_mm"]))))
                for one in body["knowledge"]
            ),
            verified=body["refines"],
        )


def _grid_document(table: OffsetTable) -> JsonObject:
    return {
        "x_mm": table.x_mm.tolist(),
        "y_mm": None if table.y_mm is None else table.y_mm.tolist(),
        "offset_um": table.offset_um.ravel().tolist(),
        "u_um": table.u_um.ravel().tolist(),
    }


def _grid(fields: JsonObject) -> OffsetTable:
    x_mm, y_mm = np.array(fields["x_mm"]), fields["y_mm"] and np.array(fields["y_mm"])
    offset_um, u_um = (np.reshape(fields[key], (-1, len(x_mm))) for key in ("offset_um", "u_um"))
    return OffsetTable(x_mm, y_mm, offset_um, u_um)
