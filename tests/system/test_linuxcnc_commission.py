"""From an untouched stock machine to a straight axis, by the manual's own commands."""

import os
import re
import subprocess
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from linuxcnc_rig import driver, error_um, mill, table_of
from running import ROOT, TRUEWAY, wait_until
from stock_machines import STOCK, StockMachine

from trueway.agent.config import load_config
from trueway.hal.linuxcnc.sandbox import PYTHON
from trueway.hal.protocols import DeviceError

BLOCKS = re.findall(
    r"^```sh\n(.*?)^```", (ROOT / "docs/linuxcnc.md").read_text().split("\n## ")[2], re.M | re.S
)
HALCOMPILE = """#!/bin/sh
cp "$2" {folder}/installed.comp && cp "$2" {folder}/trueway.comp
exec nsenter --mount=/proc/{keeper}/ns/mnt /usr/bin/halcompile "$1" {folder}/trueway.comp
"""


class Owned(StockMachine):
    def prepare(self, sample):
        """With a touch probe and a 20 µm slide. halcompile installs into the sandbox alone."""
        self.unpack(sample)
        self.ini = self.ini.rename(self.ini.with_name("mill.ini"))
        with self.ini.with_name("slide.tcl").open("a") as slide:
            slide.write("net touch trueway-sim.touched motion.probe-input\n")
            slide.write("setp trueway-sim.wave0-um 10.3\nsetp trueway-sim.wave0-mm 150\n")
            slide.write("setp trueway-sim.wave0-rad 1.5\n")
        (self.folder / "modules/trueway.so").unlink()
        shim = self.folder / "bin/halcompile"
        shim.parent.mkdir()
        shim.write_text(HALCOMPILE.format(folder=self.folder, keeper=self._keeper.pid))
        shim.chmod(0o755)

    @contextmanager
    def shell(self, script):
        path = os.pathsep.join([str(self.folder / "bin"), str(Path(TRUEWAY).parent), os.defpath])
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "stderr": subprocess.STDOUT}
        command = self.inside(f"PATH={path}", "PYTHONUNBUFFERED=1", "bash", "-ec", script)
        with subprocess.Popen(command, cwd=self.ini.parent, bufsize=0, **pipes) as process:
            yield Terminal(process)

    def motor_mm(self, joint, machine_mm):
        return machine_mm + self.ask("pin", f"joint.{joint}.motor-offset")

    def lay_edge(self, at_mm, side, tilt_urad):
        """And jog the probe to it."""
        letter, joint = self.sample.toward[1].upper(), self.sample.joints[1]
        self.ask("set_pin", "trueway-sim.edge-side", 0)
        self.mdi(f"G21 G90 G53 G0 X-100 {letter}{at_mm + side * 0.15}")
        self.ask("command", "mode", "MODE_MANUAL")
        self.ask("set_pin", "trueway-sim.edge-height-mm", self.motor_mm(joint, at_mm))
        self.ask("set_pin", "trueway-sim.edge-start-mm", self.motor_mm(0, -100))
        self.ask("set_pin", "trueway-sim.edge-urad", tilt_urad)
        self.ask("set_pin", "trueway-sim.edge-side", side)

    def path_um(self):
        self.ask("set_pin", "trueway-sim.edge-side", 0)
        self.mdi("G21 G90 G53 G0 X-100", "G4 P0.3")
        return error_um(self.trace("G53 G1 X100 F1800"))


class Terminal:
    def __init__(self, process):
        self._process, self.said = process, ""

    def expect(self, words):
        heard = b""
        while words.encode() not in heard:
            more = self._process.stdout.read(1)
            assert more, self.said + heard.decode()
            heard += more
        self.said += heard.decode()

    def type(self, line=""):
        self._process.stdin.write(f"{line}\n".encode())

    def finish(self, code=0):
        self.said += self._process.stdout.read().decode()
        assert self._process.wait() == code, self.said
        return self.said


@pytest.mark.timeout(600)
@pytest.mark.parametrize("way", ["certificate", "reversal"])
def test_the_manuals_commands_take_90_percent_off_a_stock_mill(tmp_path, way):
    sideways = {"toward": "-y", "joints": (0, 1)} if way == "reversal" else {}
    with mill(tmp_path, start=False, kind=Owned) as cnc:
        cnc.prepare(replace(STOCK["axis_mm"], **sideways))
        x_mm = np.arange(0, 201.0, 10)
        z_um = 3 * np.sin(2 * np.pi * x_mm / 400 + 0.2) + 1.5 * np.sin(2 * np.pi * x_mm / 110 + 1)
        rows = np.column_stack([x_mm, np.random.default_rng(1).normal(z_um, 0.1), 0.1 + 0 * x_mm])
        header = {"header": "x_mm,z_um,u_um", "comments": "", "delimiter": ","}
        np.savetxt(cnc.ini.with_name("edge.csv"), rows, **header)

        with cnc.shell(BLOCKS[way == "reversal"]) as terminal:
            terminal.expect("+HALFILE = trueway/trueway.tcl")
            terminal.expect("[y/N]")
            assert "TRUEWAY" not in cnc.ini.read_text()
            terminal.type("y")
            terminal.expect("lay the edge along x from -100 to 100 mm")
            terminal.expect("press Enter")
            cnc.start()
            terminal.type()
            assert "motion.probe-input is connected" in terminal.finish()
        cnc.power_on()
        before_um = cnc.path_um()

        cnc.lay_edge(-20.0, 1, 150)
        with cnc.shell(BLOCKS[2]) as terminal:
            if way == "reversal":
                terminal.expect("touch along -y. Then stand clear and press Enter.")
                terminal.type()
                terminal.expect("Turn the edge over")
                terminal.expect("touch along +y. Then stand clear and press Enter.")
                cnc.lay_edge(-14.0, -1, -220)
                terminal.type()
            said = terminal.finish()
        after_um = cnc.path_um()
        print(said, f"{way}: {before_um:.1f} -> {after_um:.2f} µm")
        assert 19 < before_um < 22
        assert after_um < 0.1 * before_um
        assert "trueway" not in cnc.messages()


SCREEN = """#!/bin/sh
halcmd loadusr -Wn qtdragon {python} -I ./screen.py
halcmd -i "$INI_FILE_NAME" -f qtdragon_postgui.hal || exit
touch running
while [ -e running ]; do sleep 0.2; done
"""
PINS = """
import hal, signal
parts = []
for name, pins in {
    "qtdragon": {
        "eoffset-clear": hal.HAL_BIT, "eoffset-count": hal.HAL_S32, "eoffset-value": hal.HAL_FLOAT
    },
    "hal_manualtoolchange": {"change": hal.HAL_BIT, "changed": hal.HAL_BIT, "number": hal.HAL_S32},
}.items():
    parts.append(hal.component(name))
    for pin, kind in pins.items():
        parts[-1].newpin(pin, kind, hal.HAL_IN)
for part in reversed(parts):
    part.ready()
try:
    signal.pause()
except KeyboardInterrupt:
    pass
"""


async def test_qtdragons_spindle_lift_is_added_to_the_table(tmp_path):
    """The screen is its pins alone, and its post-GUI file is the stock one."""
    with mill(tmp_path, start=False, kind=Owned) as cnc:
        cnc.prepare(STOCK["qtdragon"])
        cnc.ini.with_name("display").write_text(SCREEN.format(python=PYTHON))
        cnc.ini.with_name("screen.py").write_text(PINS)
        with cnc.shell("trueway commission mill.ini --grade-um 2 --x-mm 10 110 --yes") as terminal:
            assert "spindle lift" in terminal.finish()
        cnc.start()
        with cnc.shell("trueway commission mill.ini") as terminal:
            assert "as they should be" in terminal.finish()
        with cnc.shell("trueway commission mill.ini --undo --yes") as terminal:
            assert "LinuxCNC is running" in terminal.finish(1)
        cnc.power_on()
        cnc.mdi("G21 G90 G53 G0 X50 Z-30")
        path = cnc.ini.with_name("trueway.toml")
        python = f"[linuxcnc]\npython = {cnc.inside(PYTHON)}\n"
        path.write_text(path.read_text().replace("[linuxcnc]\n", python))

        def reaches(offset_mm):
            wait_until(lambda: abs(cnc.ask("pin", "axis.z.eoffset") - offset_mm) < 1e-5, 20)

        async with driver(load_config(path)) as machine:
            await machine.compensation.load(table_of([0, 100], [10, 30]))
            reaches(-0.02)
            cnc.halcmd("sets", "eoffset_count", "5")
            reaches(5 - 0.02)
            with pytest.raises(DeviceError, match="spindle lift"):
                async with machine.permit():
                    pass
            cnc.halcmd("sets", "eoffset_count", "0")
            cnc.halcmd("sets", "eoffset_clear", "1")
            reaches(-0.02)
            cnc.halcmd("sets", "eoffset_clear", "0")

            # Switching off while it is lifted leaves the axis there, with the table counted once.
            cnc.halcmd("sets", "eoffset_count", "5")
            reaches(5 - 0.02)
            lifted_mm = cnc.position_mm()["z"]
            cnc.ask("command", "state", "STATE_OFF")
            cnc.power_on()
            cnc.mdi("G4 P0.5")
            assert cnc.position_mm()["z"] == pytest.approx(lifted_mm, abs=1e-4)
            cnc.mdi("G53 G0 Z-30")
            reaches(-0.02)
        assert cnc.ask("pin", "trueway.compensating")
        assert "not following" not in cnc.messages()
