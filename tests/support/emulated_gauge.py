"""An F3S head on the sandboxed LinuxCNC mill, read through amplifiers and an emulated DI-2108."""

import time
from collections import deque
from contextlib import contextmanager

import numpy as np
from emulators import DataqEmulator, source_section

from trueway.agent.config import load_config
from trueway.algorithms.arrays import detrend

UM_PER_VOLT = np.array([-25.0, 20.0, -25.0])
LATENCY_S = 0.005
NOISE_UM = 0.4
"""Of one sample."""


def workpiece_um(x_mm):
    return 3 * np.sin(x_mm / 9 + 0.5) + np.sin(x_mm / 2.1)


class Gauge:
    def __init__(self, cnc, section_mm):
        self.cnc, self._random = cnc, np.random.default_rng(1)
        self._section_mm, self._offsets_mm = section_mm, section_mm * np.array([-0.485, 0, -1])
        self._path, self._sweeping = deque(maxlen=500), False
        self.daq = DataqEmulator(cnc.home, self._volts)
        self.daq.tick_s = 0.004

    def _volts(self, time_s):
        before_s = time.monotonic()
        x_mm = self.cnc.ask("pin", "trueway-sim.x-mm")
        now_s = (before_s + time.monotonic()) / 2
        # After this thread has been held up, a line from the last place would hide a stop.
        if not self._sweeping and self._path and now_s - self._path[-1][0] > 0.05:
            self._path.clear()
        self._path.append((now_s, x_mm, self.cnc.ask("pin", "trueway-sim.z-um")))
        seen_s, *axes = np.transpose(self._path)
        x_mm, z_um = (np.interp(time_s - LATENCY_S, seen_s, axis) for axis in axes)
        head_um = self.cnc.slide_um(x_mm) + 5000 - z_um
        true_um = (
            workpiece_um(np.add.outer(x_mm, self._offsets_mm)) + head_um[:, None] + [30, -12, 4]
        )
        return (true_um + self._random.normal(0, NOISE_UM, true_um.shape)) / UM_PER_VOLT

    def configure(self, step_mm, scan="", extra="", calibrated=True):
        """Writes trueway.toml. The feed, settling and averaging are the defaults."""
        self._sweeping = "sweep" in scan
        harmonics = round(0.3 * self._section_mm)
        text = (
            f'[measurement]\nmethod = "f3s"\nstep_mm = {step_mm}\ncutoff_harmonics = {harmonics}\n'
        )
        for number, (offset_mm, gain) in enumerate(
            zip(self._offsets_mm, UM_PER_VOLT, strict=True), 1
        ):
            text += f'[[probes]]\nname = "p{number}"\nsurface = "workpiece"\nnoise_um = 0.1\n'
            text += f'offset_mm = {offset_mm:g}\nunit = "V"\nrange = [-9.9, 9.9]\n'
            text += f"sign = {gain / abs(gain):.0f}\ngain_um_per_unit = {abs(gain)}\n" * calibrated
        text += f"[scan]\nx_mm = [0.0, {self._section_mm}]\n{scan}\n"
        stock = self.cnc.config_text()
        machine = stock[stock.index("[machine]") : stock.index("[linuxcnc.stage_axis]")]
        text += machine.replace("probe_channels = 2\n", "")
        text += source_section(self.daq, inputs=[0, 1, 2], latency_s=LATENCY_S, timeout_s=10)
        (path := self.cnc.home / "trueway.toml").write_text(text + extra)
        return load_config(path)

    def errors(self, result):
        """For the surface and for the slide: what is wrong in a result, and its `u_um`."""
        surface, motion = result["surfaces"]["workpiece"], result["motion"]["x"]
        for found, along_mm, truth in (
            (surface, np.array(surface["x_mm"]), workpiece_um),
            (motion, np.array(motion["position_mm"]), self.cnc.slide_um),
        ):
            yield found["z_um"] - detrend(truth(along_mm), along_mm), np.array(found["u_um"])


@contextmanager
def gauge_on(cnc, section_mm=40.0):
    gauge = Gauge(cnc, section_mm)
    with gauge.daq:
        yield gauge
