"""Whether LinuxCNC's ini file and HAL are as the driver needs them, and how to mend them."""

import os
import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from importlib.resources import files
from pathlib import Path

from trueway.algorithms.errors import listed

from ..protocols import Check
from .link import Link
from .sampling import FIRST_PROBE
from .settings import LinuxCncSettings
from .state import AXES

DEPLOY = Path(str(files("trueway.deploy.linuxcnc")))
_NUMBERS = ("CALL_OUTPUT", "PART_OUTPUT", "READY_INPUT", "TIMEOUT_S")
_MOST_JOINTS = 16
_WIRING = 2
"""What this version's trueway.tcl puts on the pin trueway.wiring."""
_OURS = "trueway:"
HANDSHAKE = (
    ("CALL_OUTPUT", "analog-out", "trueway.call"),
    ("PART_OUTPUT", "analog-out", "trueway.part"),
    ("READY_INPUT", "digital-in", "trueway.ready"),
)
MOST_OFFSET_AXES = 3
KEYS = [
    *(("TRUEWAY", key) for key in (*_NUMBERS, "SAMPLER", "OFFSET_AXIS")),
    *(("RS274NGC", key) for key in ("SUBROUTINE_PATH", "HAL_PIN_VARS", "INI_VARS")),
    ("TRAJ", "COORDINATES"),
    ("EMCMOT", "SERVO_PERIOD"),
    ("KINS", "KINEMATICS"),
    ("KINS", "JOINTS"),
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
    values: Mapping[str, str]
    mm_per_unit: float
    attached: bool
    """The component that is loaded is this version's."""

    @classmethod
    async def of(cls, link: Link) -> "Wiring":
        found = await link.request("describe", keys=KEYS)
        # A row is owner, type, direction, value and name, and then an arrow and a signal.
        rows = [row for row in found["pins"] if len(row) >= 5]
        return cls(
            Path(found["ini_path"]),
            found["ini"],
            {row[4]: row[6] if len(row) > 6 else "" for row in rows},
            frozenset(row[6] for row in rows if len(row) > 6 and row[2] != "IN"),
            {row[4]: row[3] for row in rows},
            found["mm_per_unit"],
            found["attached"],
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
    def axes(self) -> str:
        return (self.ini["[TRAJ]COORDINATES"] or "").replace(" ", "").lower()

    @property
    def letters(self) -> str:
        """The axis of each joint. A gantry repeats a letter, and an old lathe has a dummy y."""
        stated = re.search(r"coordinates=(\w+)", (self.ini["[KINS]KINEMATICS"] or "").lower())
        joints = int(self.number("[KINS]JOINTS") or _MOST_JOINTS)
        return (stated[1] if stated else AXES)[: min(joints, _MOST_JOINTS)]

    @property
    def offset_axes(self) -> str:
        return "".join((self.ini["[TRUEWAY]OFFSET_AXIS"] or "").lower().split())

    def finds_home(self, joint: int) -> bool:
        index = (self.ini[f"[JOINT_{joint}]HOME_USE_INDEX"] or "").lower() in ("1", "yes", "true")
        keys = ("HOME_SEARCH_VEL", "HOME_ABSOLUTE_ENCODER")
        return index or any(self.number(f"[JOINT_{joint}]{key}") for key in keys)

    def owner(self, pin: str) -> str:
        """The machine's own signal on a pin. Empty if it has none."""
        signal = self.signals.get(pin, "")
        return "" if signal.startswith(_OURS) else signal

    def obstacle(self) -> str:
        """What is keeping a feed move from starting, and the cure."""
        for pin, value in self.values.items():
            if pin in ("motion.feed-hold", "motion.feed-inhibit") and value == "TRUE":
                return f"{pin} is on. Release it, and measure again."
        for pin, value in self.values.items():
            if re.fullmatch(r"spindle\.\d\.at-speed", pin) and value == "FALSE":
                return (
                    f"The move is waiting for {pin}. Bring the spindle to its speed; or, if it is at "
                    "rest, net that pin in a HAL file before trueway.tcl, and in no later one."
                )
        return "Check adaptive feed and the velocity limit, and measure again."

    def numbered(self, pin: str, key: str) -> str:
        return f"motion.{pin}-{int(self.number(f'[TRUEWAY]{key}') or 0):02d}"


def inspect(
    wiring: Wiring,
    settings: LinuxCncSettings,
    scan_axes: Mapping[str, str],
    reach_mm: Mapping[str, tuple[float, float] | None],
    touches: bool = False,
) -> list[Check]:
    """`scan_axes` gives the letter of each axis of the scan, and `reach_mm` each letter's travel."""
    checks = []
    touch = [("touch", _touch_faults(wiring, settings), "motion.probe-input is connected")]
    for subject, faults, praise in (
        ("ini", _ini_faults(wiring), str(wiring.ini_path)),
        ("axes", _axis_faults(wiring, settings, scan_axes, reach_mm), ", ".join(reach_mm)),
        ("hal", _hal_faults(wiring, settings, scan_axes), "every pin is connected"),
        *(touch if touches else ()),
    ):
        name = f"linuxcnc {subject}"
        checks += [Check(name, False, fault) for fault in faults] or [Check(name, True, praise)]
    return checks


def _touch_faults(wiring: Wiring, settings: LinuxCncSettings) -> Iterator[str]:
    if wiring.signals.get("motion.probe-input") not in wiring.driven:
        yield "motion.probe-input is not connected. Connect the touch probe to it."
    period_s = (wiring.number("[EMCMOT]SERVO_PERIOD") or 0) * 1e-9
    if period_s > 1.05 * settings.touch.servo_period_s:
        yield f"Touches are coarser than stated. Set servo_period_s = {period_s:g} in [linuxcnc.touch]."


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
    reach_mm: Mapping[str, tuple[float, float] | None],
) -> Iterator[str]:
    for letter, span_mm in reach_mm.items():
        if letter not in wiring.axes or letter not in wiring.letters:
            yield f"The machine has no axis {letter}. Name another in [linuxcnc]."
            continue
        for key, side, mm in zip(("MIN_LIMIT", "MAX_LIMIT"), (-1, 1), span_mm or (), strict=False):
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
    for joint, letter in enumerate(wiring.letters):
        if letter in (*scan_axes.values(), offset) and not wiring.finds_home(joint):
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
    yield "motion.coord-mode", "trueway.coordinated"
    yield "motion.teleop-mode", "trueway.teleop"
    yield "motion.in-position", "trueway.in-position"
    yield "motion.motion-type", "trueway.motion-type"
    yield "trueway.sampling", f"{sampler}.enable"
    yield "trueway.clock", f"{sampler}.pin.0"
    yield "trueway.swept", f"{sampler}.pin.1"
    if (letter := scan_axes["x"]) in wiring.letters:
        yield (
            f"joint.{wiring.letters.index(letter)}.pos-fb",
            f"trueway.feedback{AXES.index(letter)}",
        )
    if settings.toward_surface is None or _offset_objection(wiring, settings):
        return
    offset = settings.toward_surface[1]
    for letter in (*scan_axes.values(), offset):
        yield f"axis.{letter}.pos-cmd", f"trueway.position{AXES.index(letter)}"
    yield f"axis.{offset}.eoffset", _channel_pin(wiring, offset, "applied")
    yield f"axis.{offset}.eoffset-request", _channel_pin(wiring, offset, "requested")
    yield _channel_pin(wiring, offset, "counts"), f"axis.{offset}.eoffset-counts"
    for pin in ("scale", "enable"):
        yield f"trueway.{pin}", f"axis.{offset}.eoffset-{pin}"


def _channel_pin(wiring: Wiring, letter: str, name: str) -> str:
    channel = wiring.offset_axes.index(letter)
    return f"trueway.other-{name}{channel - 1}" if channel else f"trueway.{name}"


def _offset_objection(wiring: Wiring, settings: LinuxCncSettings) -> str:
    """Why trueway.tcl has left the offset axis alone. Empty if it has not."""
    if settings.toward_surface is None:
        return ""
    letter = settings.toward_surface[1]
    if letter not in wiring.offset_axes[:MOST_OFFSET_AXES]:
        return (
            f"toward_surface offsets axis {letter}, which is not in [TRUEWAY]OFFSET_AXIS. That takes "
            f"up to {MOST_OFFSET_AXES} letters, with spaces between."
        )
    if wiring.signals[_channel_pin(wiring, letter, "counts")]:
        return ""
    pins = [f"axis.{letter}.eoffset-{pin}" for pin in ("counts", "scale", "enable")]
    user = next((f"the signal {wiring.owner(pin)}" for pin in pins if wiring.owner(pin)), None)
    return (
        f"The machine uses the external offsets of axis {letter} itself, through "
        f"{user or 'a HAL file that runs later'}. Run `trueway commission`, which shares them with a "
        "screen; or remove OFFSET_AXIS and toward_surface, to measure only."
    )


def _handshake_faults(wiring: Wiring) -> Iterator[str]:
    if wiring.numbered("analog-out", "CALL_OUTPUT") == wiring.numbered("analog-out", "PART_OUTPUT"):
        yield "[TRUEWAY]CALL_OUTPUT and PART_OUTPUT are the same. Give each its own number."
    for key, kind, ours in HANDSHAKE:
        pin = wiring.numbered(kind, key)
        joined = wiring.signals[ours] and wiring.signals[ours] == wiring.signals.get(pin)
        if wiring.number(f"[TRUEWAY]{key}") is None or (joined and not wiring.owner(pin)):
            continue
        if pin not in wiring.signals:
            cause = "does not exist"
        elif wiring.owner(pin):
            cause = f"carries the machine's own signal {wiring.owner(pin)}"
        else:
            cause = "is not connected, as when a HAL file that runs later uses it"
        free = [
            str(int(other[-2:]))
            for other, signal in wiring.signals.items()
            if other.startswith(f"motion.{kind}-") and not signal and other != pin
        ]
        choice = (
            f"Make it {listed(free, 'or')}, if no program uses that; or raise" if free else "Raise"
        )
        yield (
            f"[TRUEWAY]{key} is {pin}, which {cause}. {choice} "
            f"num_{kind[0]}io where motmod is loaded, and take a new number."
        )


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
    if not wiring.attached:
        yield (
            f"The component trueway is not this version's. Stop LinuxCNC, copy {DEPLOY} over the "
            "machine's trueway folder, and run `sudo halcompile --install trueway.comp` there."
        )
        return
    if int(wiring.values["trueway.wiring"], 16) != _WIRING:
        yield f"trueway.tcl is not this version's. Copy it again from {DEPLOY}, and restart LinuxCNC."
        return
    yield from _handshake_faults(wiring)
    yield from filter(None, [_offset_objection(wiring, settings)])
    for source, target in _pairs(wiring, settings, scan_axes):
        if missing := [pin for pin in (source, target) if pin not in signals]:
            yield f"There is no pin {missing[0]}. Check [TRUEWAY] in the ini file, and [linuxcnc]."
        elif not signals[source] or signals[source] != signals[target]:
            yield (
                f"{source} is not connected to {target}. trueway.tcl does that, so look for "
                "its messages as LinuxCNC starts."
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
