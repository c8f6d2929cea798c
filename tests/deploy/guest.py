"""Runs in the virtual machine: a shell command for each line on the second serial port."""

import json
import os
import subprocess
import tty

port = os.open("/dev/ttyS1", os.O_RDWR | os.O_NOCTTY)
tty.setraw(port)
with os.fdopen(port, "rb") as commands, os.fdopen(os.dup(port), "w") as answers:
    print(json.dumps([0, "up"]), file=answers, flush=True)
    for command in map(json.loads, commands):
        done = subprocess.run(
            ["bash", "-ec", command],
            stdin=subprocess.DEVNULL,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
        )
        answer = [done.returncode, done.stdout.decode(errors="replace")]
        print(json.dumps(answer), file=answers, flush=True)
