"""An agent that is killed at random moments, again and again: killing.py CONFIG KILLS"""

import asyncio
import importlib
import itertools
import json
import os
import random
import signal
import subprocess
import sys
import time
from collections import Counter

from running import write_config

from trueway.agent.assembly import running_agent
from trueway.agent.config import load_config
from trueway.agent.runtime.commands import Apply, Measure, Rollback
from trueway.agent.store import Store

TINY = {
    "x_mm = [0.0, 200.0]": "x_mm = [0.0, 12.0]",
    "shift_mm = 20.0": "shift_mm = 6.0",
    "slide_um = 20.0": "slide_um = 3.0",
}
PHASES = ("measuring", "computing", "applying")


async def work_until_killed(config, tell):
    async with running_agent(config) as agent:
        status, loaded = agent.board.status, agent.machine.truth.table
        tell(
            back=status.state,
            table=status.active and status.active.version,
            loaded=loaded and loaded.offset_um.tolist(),
        )

        async def narrate():
            async for status in agent.board.watch():
                tell(
                    state=status.state,
                    time_s=time.monotonic(),
                    announced=status.latest and status.latest.id,
                )

        narrator = asyncio.create_task(narrate())
        while not narrator.done():
            await (await agent.submit(Measure(), "test")).outcome
            status = agent.board.status
            goal = None if status.active else status.proposed
            if status.active or status.proposed:
                tell(wanted=goal and goal.version)
                await agent.submit(Rollback() if status.active else Apply(), "test")
                tell(settled=goal and goal.version)


def kill_repeatedly(path, kills):
    """Run as a script: it forks, so that each of the lives need not import everything again."""
    config, chance = load_config(path), random.Random(8)
    for name in ("fft", "linalg", "sparse", "special"):
        importlib.import_module(f"scipy.{name}")
    store, announced, tables, killed_in = Store(config.store.directory), set(), {None}, Counter()
    took_s, fresh = dict.fromkeys(PHASES, 0.01), set()
    for phase in itertools.islice(itertools.cycle(PHASES), kills):
        reading, writing = os.pipe()
        if (child := os.fork()) == 0:
            try:
                asyncio.run(
                    work_until_killed(
                        config,
                        lambda w=writing, **news: os.write(w, json.dumps(news).encode() + b"\n"),
                    )
                )
            finally:
                os._exit(1)
        os.close(writing)
        state, since_s, sent = None, 0.0, False
        with os.fdopen(reading) as lines:
            for news in map(json.loads, lines):
                if "back" in news:
                    assert news["back"] == "idle" and news["table"] in tables, (news, tables)
                    table = news["table"] and store.table(news["table"])
                    assert news["loaded"] == (table and table.offsets.offset_um.tolist())
                    tables = {news["table"]}
                    assert fresh <= set(store.result_ids())
                    fresh.clear()
                tables = (
                    {news["settled"]}
                    if "settled" in news
                    else tables | {news.get("wanted", *list(tables)[:1])}
                )
                if news.get("announced"):
                    announced.add(news["announced"])
                    fresh.add(news["announced"])
                if news.get("state", state) != state:
                    took_s[state] = news["time_s"] - since_s
                    state, since_s = news["state"], news["time_s"]
                if state == phase and not sent:
                    time.sleep(chance.uniform(0, took_s[phase]))
                    os.kill(child, signal.SIGKILL)
                    sent = True
        assert os.waitpid(child, 0)[1] == signal.SIGKILL
        killed_in[state] += 1
        killed_in["a commit"] += store.path.with_suffix(".sqlite-journal").exists()
    store.prepare()
    assert fresh <= {store.record(one).result.id for one in store.result_ids()}
    print(json.dumps({"announced": len(announced), **killed_in}))


def killed(folder, kills):
    """How many results were announced, and how many kills met each state. Old results are being dropped."""
    config = write_config(folder, changes=TINY | {"[store]": "[store]\nkeep_mb = 0.5"})
    done = subprocess.run(
        [sys.executable, __file__, config.path, str(kills)], capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr[-3000:]
    return json.loads(done.stdout.splitlines()[-1])


if __name__ == "__main__":
    kill_repeatedly(sys.argv[1], int(sys.argv[2]))
