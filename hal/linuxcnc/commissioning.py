"""Working out what must change in a machine's files before trueway can drive it."""

import os
import re
import shutil
import subprocess
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path

from trueway.algorithms import InputError

from ..protocols import DeviceError
from .bridge import HAL_KEY, RECORD
from .machine_files import Line, MachineFiles
from .wiring import DEPLOY, HANDSHAKE, KEYS, MOST_OFFSET_AXES, Wiring

_COMPONENT = Path("/usr/lib/linuxcnc/modules/trueway.so")
_USUAL_PINS = 4
_USES = {"analog-out": r"M0*6[78]\b[^\n(;]*?E\s*(\d+)", "digital-in": r"M0*66\b[^\n(;]*?P\s*(\d+)"}
_SAMPLER = {"depth": "8192", "cfg": RECORD}


@dataclass(frozen=True)
class Found:
    """What a configuration needs to know of the machine."""

    limits_mm: dict[str, tuple[float, float]]
    """Of each linear axis."""
    touch_probe: bool
    servo_period_s: float


class Commissioning:
    """Nothing is written here. `notes` are what the user must know, or must do by hand."""

    def __init__(self, ini_path: Path) -> None:
        self._files = files = MachineFiles(ini_path)
        values = {f"[{section}]{key}": files.get(section, key) for section, key in KEYS}
        inches = (files.get("TRAJ", "LINEAR_UNITS") or "").lower().startswith("i")
        self._ini = Wiring(ini_path, values, {}, frozenset(), {}, 25.4 if inches else 1.0, False)
        if not self._ini.axes or not files.get("HAL", "HALFILE"):
            raise InputError(
                f"{ini_path} is not a machine's ini file, which has [TRAJ]COORDINATES and "
                "[HAL]HALFILE. Name the one that LinuxCNC is started with."
            )
        if not (values["[KINS]KINEMATICS"] or "").startswith("trivkins"):
            raise InputError(
                f"{ini_path} does not use trivkins. trueway needs each axis to be a joint."
            )
        self._early, self._late = files.hal(post_gui=False), files.hal(post_gui=True)
        self.folder, self.has_offsets = files.folder, bool(self._ini.offset_axes)
        self.notes: list[str] = []

    @property
    def found(self) -> Found:
        ini, limits_mm = self._ini, {}
        for letter in "xyzuvw":
            low, high = (
                ini.number(f"[AXIS_{letter.upper()}]{end}_LIMIT") for end in ("MIN", "MAX")
            )
            if letter in ini.axes and low is not None and high is not None:
                limits_mm[letter] = (low * ini.mm_per_unit, high * ini.mm_per_unit)
        period_s = (ini.number("[EMCMOT]SERVO_PERIOD") or 1e6) / 1e9
        return Found(limits_mm, bool(self._using(r"motion\.probe-input")), period_s)

    def objection(self, along: Iterable[str], offset: str) -> str:
        """Why that axis can take no offsets. Empty if it can."""
        for joint, letter in enumerate(self._ini.letters):
            if letter in (*along, offset) and not self._ini.finds_home(joint):
                return f"[JOINT_{joint}] has no home switch, so a table would not stay in its place"
        for line in self._using(_offset_pins(offset)):
            if line in self._early or not self._files.owns(line):
                return (
                    f"{line.path.name} uses the external offsets of {offset}, and cannot share them"
                )
        return ""

    def changes(self, offsets: Iterable[str]) -> dict[Path, bytes]:
        """The machine's own files as they should be, with offsets on these axes as well."""
        files = self._files
        if not any("trueway.tcl" in value for _, value in files.settings("HAL", "HALFILE")):
            files.add("HAL", "HALFILE", "trueway/trueway.tcl")
        path = files.get("RS274NGC", "SUBROUTINE_PATH") or ""
        if "trueway/subroutines" not in path:
            files.put("RS274NGC", "SUBROUTINE_PATH", f"{path}:trueway/subroutines".lstrip(":"))
        self._offset_axes(list(dict.fromkeys([*self._ini.offset_axes, *offsets])))
        self._handshake()
        if files.get("TRUEWAY", "TIMEOUT_S") is None:
            files.add("TRUEWAY", "TIMEOUT_S", "10")
        self._sampler()
        if self._using(r"motion\.feed-inhibit") and not self._using(r"trueway\.hold"):
            self.notes.append(
                "The machine drives motion.feed-inhibit itself. Combine its signal with trueway.hold "
                "through an or2, in a HAL file after trueway.tcl."
            )
        return files.changed

    def shipped(self) -> dict[Path, bytes]:
        """trueway's own files, where the machine's copies are missing or differ."""
        sources = (p for p in sorted(DEPLOY.rglob("*")) if p.is_file())
        names = (p.relative_to(DEPLOY) for p in sources)
        wanted = {
            self.folder / "trueway" / name: (DEPLOY / name).read_bytes()
            for name in names
            if not any(part.startswith("__") for part in name.parts)
        }
        return {p: data for p, data in wanted.items() if not p.is_file() or p.read_bytes() != data}

    def _using(self, pattern: str) -> list[Line]:
        return [line for line in (*self._early, *self._late) if re.search(pattern, line.code)]

    def _offset_axes(self, letters: list[str]) -> None:
        if len(letters) > MOST_OFFSET_AXES:
            raise InputError(
                f"Up to {MOST_OFFSET_AXES} axes take offsets. Shorten [TRUEWAY]OFFSET_AXIS."
            )
        if letters:
            self._files.put("TRUEWAY", "OFFSET_AXIS", " ".join(letters))
        for channel, letter in enumerate(letters):
            section = f"AXIS_{letter.upper()}"
            if not self._ini.number(f"[{section}]OFFSET_AV_RATIO"):
                self._files.put(section, "OFFSET_AV_RATIO", "0.2")
                self.notes.append(f"Offsets take a fifth of {letter}'s speed and acceleration.")
            pins = _offset_pins(letter)
            if (lines := self._using(pins)) and not self.objection((), letter):
                for line in lines:
                    code = re.sub(pins, rf"trueway.guest-\g<1>{channel}", line.code)
                    self._files.rewrite(line, code + line.text[len(line.code) :])
                self.notes.append(
                    f"The screen's own offset of {letter}, such as a spindle lift, now goes through "
                    "trueway, which adds it to the table's."
                )

    def _handshake(self) -> None:
        programs = self._files.programs()
        for kind, uses in _USES.items():
            hal = "\n".join(line.code for line in self._using(f"motion.{kind}"))
            numbers = re.findall(rf"motion\.{kind}-(\d+)", hal) + re.findall(uses, programs, re.I)
            used, count = set(map(int, numbers)), self._pin_count(kind)
            for key in (key for key, own, _ in HANDSHAKE if own == kind):
                stated = self._ini.number(f"[TRUEWAY]{key}")
                # Programs mostly use the low numbers.
                choices = [*([] if stated is None else [int(stated)]), *reversed(range(count))]
                free = [n for n in choices if n not in used and 0 <= n < count]
                number = free[0] if free else max(count, max(used) + 1)
                used.add(number)
                if number != stated:
                    self._files.put("TRUEWAY", key, str(number))
                if number >= count:
                    self._raise_count(kind, count := number + 1)

    def _motion_lines(self) -> list[Line]:
        stated = [line for line, _ in self._files.settings("EMCMOT", "EMCMOT")]
        return [*self._using(r"loadrt\s+(motmod|\[EMCMOT\])"), *stated]

    def _pin_count(self, kind: str) -> int:
        found = (re.search(rf"num_{kind[0]}io=(\S+)", one.code) for one in self._motion_lines())
        for value in (one[1] for one in found if one):
            if named := re.fullmatch(r"\[(\w+)\]\(?(\w+)\)?", value):
                value = self._files.get(named[1], named[2]) or ""
            return int(value) if value.isdigit() else _USUAL_PINS
        return _USUAL_PINS

    def _raise_count(self, kind: str, count: int) -> None:
        key, lines = f"num_{kind[0]}io", self._motion_lines()
        stating = [line for line in lines if f"{key}=" in line.code]
        for line in (stating or [line for line in lines if self._files.owns(line)])[:1]:
            self._files.rewrite(line, _with_argument(line, key, str(count)))

    def _sampler(self) -> None:
        """A module is loaded only once, so trueway needs a channel of the machine's own sampler."""
        if self._files.get("TRUEWAY", "SAMPLER") is not None:
            return
        for line in self._using(r"loadrt\s+sampler\b")[:1]:
            stated = dict(re.findall(r"\b(depth|cfg)=(\S+)", line.code.replace('"', "")))
            if line in self._late or stated.keys() != _SAMPLER.keys():
                raise InputError(
                    f"{line.path} loads sampler, which trueway needs too. Give that line depth= and "
                    "cfg=, and move it to a HALFILE."
                )
            for key, value in _SAMPLER.items():
                self._files.rewrite(line, _with_argument(line, key, f"{stated[key]},{value}"))
            self._files.add("TRUEWAY", "SAMPLER", str(stated["cfg"].count(",") + 1))


def _offset_pins(letter: str) -> str:
    return rf"axis\.{letter}\.eoffset-(counts|scale|enable|clear)\b"


def _with_argument(line: Line, key: str, value: str) -> str:
    code = line.code.rstrip()
    new, replaced = re.subn(rf"\b{key}=\S+", lambda _: f"{key}={value}", code)
    return (new if replaced else f"{code} {key}={value}") + line.text[len(code) :]


def _segments() -> Iterator[list[str]]:
    with Path("/proc/sysvipc/shm").open() as table:
        yield from (line.split() for line in list(table)[1:])


def is_running() -> bool:
    """Whether any process has HAL's memory attached. Looking at HAL itself would create it."""
    return any(int(row[0]) == HAL_KEY and int(row[6]) for row in _segments())


def is_installed() -> bool:
    return _COMPONENT.exists()


def install_command() -> list[str]:
    return [
        *(["sudo"] if os.geteuid() else []),
        "halcompile",
        "--install",
        str(DEPLOY / "trueway.comp"),
    ]


def run_halcompile(
    command: list[str], folder: Path | None = None
) -> subprocess.CompletedProcess[str]:
    # A `make` that is running us must not pass its flags to halcompile's.
    env = {name: value for name, value in os.environ.items() if not name.startswith("MAKE")}
    return subprocess.run(command, cwd=folder, env=env, capture_output=True, text=True)


def install_component() -> None:
    command = install_command()
    for program in command[:-2]:
        if shutil.which(program) is None:
            raise DeviceError(
                f"{program} is not installed, so nothing has changed. On Debian, install "
                f"{'sudo' if program == 'sudo' else 'linuxcnc-uspace-dev'}."
            )
    done = run_halcompile(command)
    if done.returncode:
        said = " ".join(done.stderr.split())[-400:]
        raise DeviceError(
            f"halcompile could not install the component, so nothing has changed: {said}"
        )
