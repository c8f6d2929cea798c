"""Searching a store that is larger than one of the search's windows."""

from killing import TINY
from plant import measured
from running import write_config
from stores import repeat_newest

from trueway.agent.assembly import running_agent


async def test_a_search_misses_nothing_between_its_windows(tmp_path):
    async with running_agent(write_config(tmp_path, changes=TINY)) as agent:
        store = agent.store
        first = await measured(agent, part_id="Rare_100%", job_id="Ölwanne")
        await measured(agent, part_id="common")
    repeat_newest(store, 1200, scans=False)

    def ids(text, verdict="", before=None, count=2000):
        return [one.id for one in store.search(text, verdict, before, count)]

    every = store.result_ids()[::-1]
    assert ids("") == ids("", "no tolerance") == every
    assert ids("COMMON", before=1001, count=600) == every[202:802]
    assert ids("rare_1") == ids("%") == ids(first["id"]) == [first["id"]]
    assert ids("öLWANNE") == [first["id"]]
    assert ids("20") == ids("", "fail") == ids("' OR 1 --") == ids("", before=1) == []
