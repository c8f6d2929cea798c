"""The driver's moves, on a real LinuxCNC."""

import time

import numpy as np
from linuxcnc_rig import NO_HAL_PROBES, mill

from trueway.agent.machines import machine_for


async def test_a_sweep_gives_positions_on_the_agents_clock(tmp_path):
    with mill(tmp_path) as cnc:
        machine = machine_for(cnc.configure(NO_HAL_PROBES))
        assert machine.probes is None
        await machine.open()
        async with machine.permit():
            await machine.axes.move_to({"x": 10.0}, 6000)
            assert cnc.position_mm() == {"x": 10.0, "y": 0.0, "z": 5.0}
            began_s = time.monotonic()
            track = await machine.axes.sweep(40.0, 6000)
            assert began_s < track.time_s[0] < track.time_s[-1] < time.monotonic()
        await machine.close()
        assert track.position_mm[[0, -1]].tolist() == [10.0, 40.0]
        assert np.diff(track.time_s).min() > 0
        assert np.diff(track.position_mm).max() < 0.1001, "a servo cycle is missing"
        assert cnc.position_mm()["z"] == 20.0
