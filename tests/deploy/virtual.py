"""A Debian with a real systemd, under emulation. It has no network."""

import json
import select
import shutil
import subprocess
import time
from pathlib import Path

from debian import run

GUEST_UNIT = """[Unit]
After=multi-user.target
[Service]
ExecStart=/usr/bin/python3 /guest.py
[Install]
WantedBy=multi-user.target
"""


class VirtualMachine:
    def __init__(self, root, folder):
        shutil.copy(Path(__file__).with_name("guest.py"), root)
        (root / "etc/systemd/system/guest.service").write_text(GUEST_UNIT)
        (root / "etc/hostname").write_text("cell\n")
        (root / "etc/hosts").write_text("127.0.0.1 localhost cell\n")
        run("chroot", root, "systemctl", "enable", "guest")
        self._kernel = shutil.copy(next(root.glob("boot/vmlinuz-*")), folder)
        self._disk, self._console = folder / "disk", folder / "console.log"
        run("mke2fs", "-q", "-t", "ext4", "-d", root, self._disk, "4G")
        self._qemu = None

    def boot(self):
        self._qemu = subprocess.Popen(
            [
                *("qemu-system-x86_64", "-accel", "tcg", "-cpu", "Nehalem", "-m", "1536"),
                *("-nic", "none", "-display", "none", "-monitor", "none", "-no-reboot"),
                *(
                    "-kernel",
                    self._kernel,
                    "-append",
                    "root=/dev/nvme0n1 rootwait rw console=ttyS0",
                ),
                *("-drive", f"file={self._disk},format=raw,if=none,id=disk,cache=unsafe"),
                *("-device", "nvme,drive=disk,serial=1"),
                *("-serial", f"file:{self._console}", "-serial", "stdio"),
            ],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
        )
        assert self._answer() == [0, "up"]

    def cut_power(self):
        """All that the guest's kernel has not handed to the disk is lost."""
        if self._qemu:
            self._qemu.kill()
            self._qemu.communicate()
            self._qemu = None

    def run(self, command, code=0):
        self._qemu.stdin.write(json.dumps(command).encode() + b"\n")
        self._qemu.stdin.flush()
        status, output = self._answer()
        assert code in (None, status), f"{command}\nexit {status}\n{output[-4000:]}"
        return output

    def json(self, command, code=0):
        lines = self.run(f"{command} 2>/dev/null", code).splitlines()
        return [json.loads(line) for line in lines]

    def until(self, command, timeout_s=600):
        deadline = time.monotonic() + timeout_s
        while not self.run(f"if {command}; then echo met; fi").endswith("met\n"):
            assert time.monotonic() < deadline, self.run("journalctl -u trueway -n 30 -o cat")
            time.sleep(2)

    def _answer(self):
        line = select.select([self._qemu.stdout], [], [], 900)[0] and self._qemu.stdout.readline()
        assert line, self._console.read_text(errors="replace")[-3000:]
        return json.loads(line)
