"""Whether LinuxCNC's ini file and HAL are as the driver needs them, and how to mend them."""

import os
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from importlib.resources import files
from pathlib import Path

from ..protocols import Check
from .link import Link
from .sampling import FIRST_PROBE
from .settings import LinuxCncSettings

DEPLOY = Path(str(files("trueway.deploy.linuxcnc")))
_NUMBERS = ("CALL_OUTPUT", "PART_OUTPUT", "READY_INPUT", "TIMEOUT_S")
_MOST_JOINTS = 16
_KEYS = [
    *(("TRUEWAY", key) for key in (*_NUMBERS, "SAMPLER")),
    *(("RS274NGC", key) for key in ("SUBROUTINE_PATH", "HAL_PIN_VARS", "INI_VARS")),
    ("TRAJ", "COORDINATES"),
    ("KINS", "KINEMATICS"),
    *(
        (f"AXIS_{letter}", key)
        for letter in "XYZUVW"
        for key in ("MIN_LIMIT", "MAX_LIMIT", "OFFSET_AV_RATIO")
    ),
    *(
        (f"JOINT_{number}", key)
        for number in range(_MOST_JOINTS)
        for key in ("HOME_SEARCH_VEL", "HOME_USE_INDEX", "HOME_ABSOLUTE_ENCODER")
    ),
]


@dataclass(frozen=True)
class Wiring:
    ini_path: Path
    ini: Mapping[str, str | None]
    signals: Mapping[str, str]
    """Each pin's signal. Empty if it has none."""
    driven: frozenset[str]
    """The signals that some pin writes."""
    mm_per_unit: float

    @classmethod
    async def of(cls, link: Link) -> "Wiring":
        found = await link.request("describe", keys=_KEYS)
        # A row is owner, type, direction, value and name, and then an arrow and a signal.
        rows = [row for row in found["pins"] if len(row) >= 5]
        return cls(
            Path(found["ini_path"]),
            found["ini"],
            {row[4]: row[6] if len(row) > 6 else "" for row in rows},
            frozenset(row[6] for row in rows if len(row) > 6 and row[2] != "IN"),
            found["mm_per_unit"],
        )

    def number(self, key: str) -> float | None:
        try:
            return float((self.ini[key] or "").split()[0])
        except (ValueError, IndexError):
            return None

    @property
    def sampler(self) -> int:
        return int(self.number("[TRUEWAY]SAMPLER") or 0)

    @property
    def letters(self) -> str:
        """The axis of each joint."""
        return (self.ini["[TRAJ]COORDINATES"] or "").replace(" ", "").lower()

    def numbered(self, pin: str, key: str) -> str:
        return f"motion.{pin}-{int(self.number(f'[TRUEWAY]{key}') or 0):02d}"


def inspect(
    wiring: Wiring,
    settings: LinuxCncSettings,
    scan_axes: Mapping[str, str],
    reach_mm: Mapping[str, tuple[float, float]],
) -> list[Check]:
    """`scan_axes` gives the letter of each axis of the scan, and `reach_mm` each letter's travel."""
    checks = []
    for subject, faults, praise in (
        ("ini", _ini_faults(wiring), str(wiring.ini_path)),
        ("axes", _axis_faults(wiring, settings, scan_axes, reach_mm), ", ".join(reach_mm)),
        ("hal", _hal_faults(wiring, settings, scan_axes), "every pin is connected"),
    ):
        name = f"linuxcnc {subject}"
        checks += [Check(name, False, fault) for fault in faults] or [Check(name, True, praise)]
    return checks


def _ini_faults(wiring: Wiring) -> Iterator[str]:
    for key in _NUMBERS:
        if wiring.number(f"[TRUEWAY]{key}") is None:
            yield f"[TRUEWAY]{key} is missing or is not a number. Copy it from {DEPLOY}/trueway.ini."
    if (timeout_s := wiring.number("[TRUEWAY]TIMEOUT_S")) is not None and timeout_s < 2:
        yield "[TRUEWAY]TIMEOUT_S is too short for the agent to keep up. Make it 2 or more."
    for key in ("[RS274NGC]HAL_PIN_VARS", "[RS274NGC]INI_VARS"):
        if wiring.number(key) == 0:
            yield f"{key} is 0, and the subroutines need it. Set it to 1."
    if not (wiring.ini["[KINS]KINEMATICS"] or "").startswith("trivkins"):
        yield "[KINS]KINEMATICS is not trivkins. The driver needs each axis to be a joint."
    path = (wiring.ini["[RS274NGC]SUBROUTINE_PATH"] or "").split(":")
    folders = [wiring.ini_path.parent / Path(part.strip()).expanduser() for part in path if part]
    for shipped in sorted((DEPLOY / "subroutines").glob("*.ngc")):
        found = next((f / shipped.name for f in folders if (f / shipped.name).is_file()), None)
        if found is None:
            yield f"{shipped.name} is not on [RS274NGC]SUBROUTINE_PATH. Copy it from {shipped.parent}."
        elif not os.access(found, os.R_OK):
            yield f"Cannot read {found}. Run the agent as LinuxCNC's user."
        elif found.read_bytes() != shipped.read_bytes():
            yield f"{found} is not this version's. Copy it again from {shipped.parent}."


def _axis_faults(
    wiring: Wiring,
    settings: LinuxCncSettings,
    scan_axes: Mapping[str, str],
    reach_mm: Mapping[str, tuple[float, float]],
) -> Iterator[str]:
    for letter, (low_mm, high_mm) in reach_mm.items():
        if letter not in wiring.letters:
            yield f"[TRAJ]COORDINATES has no axis {letter}. Name another in [linuxcnc]."
            continue
        for key, mm, side in (("MIN_LIMIT", low_mm, -1), ("MAX_LIMIT", high_mm, 1)):
            limit = wiring.number(name := f"[AXIS_{letter.upper()}]{key}")
            if limit is not None and side * (mm - limit * wiring.mm_per_unit) > 1e-6:
                yield (
                    f"The configuration lets {letter} go to {mm:g} mm, beyond {name}, which is "
                    f"{limit * wiring.mm_per_unit:g} mm. Positions are machine coordinates, in mm."
                )
    if settings.toward_surface is None:
        return
    offset = settings.toward_surface[1]
    ratio = f"[AXIS_{offset.upper()}]OFFSET_AV_RATIO"
    if not 0 < (wiring.number(ratio) or 0) <= 0.9:
        yield f"{ratio} is missing or out of range, so offsets would do nothing. Set it to 0.2."
    for joint, letter in enumerate(wiring.letters[:_MOST_JOINTS]):
        index = (wiring.ini[f"[JOINT_{joint}]HOME_USE_INDEX"] or "").lower() in ("1", "yes", "true")
        finds_home = index or any(
            wiring.number(f"[JOINT_{joint}]{key}")
            for key in ("HOME_SEARCH_VEL", "HOME_ABSOLUTE_ENCODER")
        )
        if letter in (*scan_axes.values(), offset) and not finds_home:
            yield (
                f"[JOINT_{joint}] homes wherever it stands, so a table would land somewhere else each "
                "time. Give it a switch and HOME_SEARCH_VEL, or remove toward_surface."
            )


def _pairs(
    wiring: Wiring, settings: LinuxCncSettings, scan_axes: Mapping[str, str]
) -> Iterator[tuple[str, str]]:
    sampler = f"sampler.{wiring.sampler}"
    yield "motion.motion-enabled", "trueway.enabled"
    yield "motion.is-all-homed", "trueway.homed"
    yield "motion.in-position", "trueway.in-position"
    for source, target, key in (
        (wiring.numbered("analog-out", "CALL_OUTPUT"), "trueway.call", "CALL_OUTPUT"),
        (wiring.numbered("analog-out", "PART_OUTPUT"), "trueway.part", "PART_OUTPUT"),
        ("trueway.ready", wiring.numbered("digital-in", "READY_INPUT"), "READY_INPUT"),
    ):
        if wiring.number(f"[TRUEWAY]{key}") is not None:
            yield source, target
    yield "trueway.sampling", f"{sampler}.enable"
    yield "trueway.clock", f"{sampler}.pin.0"
    if scan_axes["x"] in wiring.letters:
        yield f"joint.{wiring.letters.index(scan_axes['x'])}.pos-fb", f"{sampler}.pin.1"
    if settings.toward_surface is not None:
        axis = f"axis.{settings.toward_surface[1]}"
        for name, letter in scan_axes.items():
            yield f"axis.{letter}.pos-cmd", f"trueway.{name}"
        yield f"{axis}.pos-cmd", "trueway.height"
        yield f"{axis}.eoffset", "trueway.applied"
        yield f"{axis}.eoffset-request", "trueway.requested"
        yield "motion.eoffset-limited", "trueway.limited"
        for pin in ("counts", "scale", "enable"):
            yield f"trueway.{pin}", f"{axis}.eoffset-{pin}"


def _hal_faults(
    wiring: Wiring, settings: LinuxCncSettings, scan_axes: Mapping[str, str]
) -> Iterator[str]:
    signals = wiring.signals
    if "trueway.call" not in signals:
        yield (
            f"The component trueway is not loaded. Run `sudo halcompile --install {DEPLOY}/"
            "trueway.comp`, and name the trueway.tcl beside it in [HAL]HALFILE."
        )
        return
    for source, target in _pairs(wiring, settings, scan_axes):
        if missing := [pin for pin in (source, target) if pin not in signals]:
            yield f"There is no pin {missing[0]}. Check [TRUEWAY] in the ini file, and [linuxcnc]."
        elif not signals[source] or signals[source] != signals[target]:
            yield (
                f"{source} is not connected to {target}. trueway.tcl does that, if the axes in "
                "[TRUEWAY] are those in [linuxcnc]."
            )
    if not signals["trueway.hold"] or signals.get("motion.feed-inhibit") not in wiring.driven:
        yield "trueway.hold does not reach motion.feed-inhibit. Connect it, through or2 if need be."
    needs = {
        f"sampler.{wiring.sampler}.pin.{FIRST_PROBE + channel}": f"probe channel {channel}"
        for channel in range(settings.probe_channels)
    }
    if stage := settings.stage_output:
        needs[f"motion.digital-in-{stage.in_position_input:02d}"] = "the stage's in-position switch"
        needs |= {f"motion.digital-out-{n:02d}": "the stage's drive" for n in stage.outputs}
    for pin, what in needs.items():
        if signals.get(pin) not in wiring.driven:
            yield f"{pin} is not connected. Connect {what} to it."
