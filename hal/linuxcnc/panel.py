"""The operator of a sandboxed LinuxCNC. It runs in LinuxCNC's Python, as a script.

Only `Sandbox` starts it, and only inside its namespaces: it powers on and homes, as the agent never
does. Each line of JSON on standard input names a method, and gets one line in reply.
"""

import importlib
import json
import os
import sys
import threading
import time
from typing import Any

_TRUTH_CHANNEL, _TRUTH_RECORD = 1, "ffff"


class Panel:
    def __init__(self) -> None:
        self.cnc: Any = importlib.import_module("linuxcnc")
        self.hal: Any = importlib.import_module("hal")
        self.component = self.hal.component(f"panel-{os.getpid()}")
        self.component.ready()
        self.status, self.commands = self.cnc.stat(), self.cnc.command()
        self.errors = self.cnc.error_channel()
        self.stream: Any = None
        self.rows: list[list[float]] = []
        self.recorder: threading.Thread | None = None

    def command(self, name: str, *arguments: Any) -> None:
        """Words in capitals stand for the module's constants."""
        known = [getattr(self.cnc, a, a) if isinstance(a, str) else a for a in arguments]
        getattr(self.commands, name)(*known)
        if name not in ("mdi", "auto"):
            self.commands.wait_complete(5)

    def stat(self, name: str) -> Any:
        self.status.poll()
        return getattr(self.status, name)

    def idle(self) -> bool:
        return bool(self.stat("interp_state") == self.cnc.INTERP_IDLE and self.status.inpos)

    def messages(self) -> list[str]:
        return [text for _, text in iter(self.errors.poll, None)]

    def pin(self, name: str) -> Any:
        return self.hal.get_value(name)

    def set_pin(self, name: str, value: float) -> None:
        self.hal.set_p(name, str(value))

    def start_recording(self) -> None:
        if self.stream is None:
            key = self.hal.sampler_base + _TRUTH_CHANNEL
            self.stream = self.hal.stream(self.component, key, _TRUTH_RECORD)
        self.rows = []
        self.set_pin(f"sampler.{_TRUTH_CHANNEL}.enable", 1)
        self.recorder = threading.Thread(target=self._record, daemon=True)
        self.recorder.start()

    def _record(self) -> None:
        while self.pin(f"sampler.{_TRUTH_CHANNEL}.enable") or self.stream.readable:
            time.sleep(0.02)
            while self.stream.readable:
                self.rows.append(self.stream.read())

    def stop_recording(self) -> list[list[float]]:
        assert self.recorder is not None
        self.set_pin(f"sampler.{_TRUTH_CHANNEL}.enable", 0)
        self.recorder.join()
        return self.rows


def main() -> None:
    replies = os.fdopen(os.dup(1), "w", buffering=1)
    os.dup2(2, 1)
    panel = Panel()
    for line in sys.stdin:
        name, *arguments = json.loads(line)
        replies.write(json.dumps(getattr(panel, name)(*arguments)) + "\n")


if __name__ == "__main__":
    main()
