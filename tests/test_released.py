"""What the first release offered is still there, and what it wrote still works."""

import json

import public_surface
import pytest
from plant import measured
from running import ROOT

from trueway.agent.assembly import running_agent
from trueway.agent.config import parse_config
from trueway.agent.runtime.commands import Apply
from trueway.algorithms import Pass

RELEASED = ROOT / "tests/released"
SURFACE = json.loads((RELEASED / "surface.json").read_text())


@pytest.mark.parametrize("part", public_surface.PARTS[1:], ids=lambda part: part.__name__)
def test_nothing_is_gone_or_changed(part):
    then, now = SURFACE[part.__name__], part()
    assert len(then) > 5
    assert {name: now.get(name, "gone") for name in then} == then


def test_released_commands_and_sections_need_nothing_new():
    owners = {name.rpartition(".")[0] for name in SURFACE["keys"]}
    needed = {key for key, default in public_surface.keys().items() if default == "required"}
    assert {key for key in needed if key.rpartition(".")[0] in owners} <= SURFACE["keys"].keys()
    needed = {flag for flag, required in public_surface.flags().items() if required is True}
    commands = SURFACE["flags"].keys()
    assert {f for f in needed if f.split(" -")[0].split(" argument")[0] in commands} <= commands


def as_shown_today(default):
    """The same value prints longer once its class has gained a field."""
    return repr(eval(default, {"Pass": Pass})) if "Pass(" in (default or "") else default


def test_python_names_take_their_old_arguments():
    now = public_surface.python_names()
    for name, then in SURFACE["python_names"].items():
        then = [[*one[:2], as_shown_today(one[2])] for one in then]
        placed = [one for one in then if one[1] != "KEYWORD_ONLY"]
        assert now[name][: len(placed)] == placed, name
        assert all(one in now[name] for one in then), name
        assert all(one[2] is not None for one in now[name] if one not in then), name


@pytest.mark.parametrize("file", sorted(RELEASED.glob("init/*.toml")), ids=lambda path: path.stem)
async def test_a_released_init_file_measures_and_compensates(tmp_path, file):
    text = file.read_text().replace("speed = 100.0", "speed = inf")
    async with running_agent(parse_config(text, tmp_path / "trueway.toml")) as agent:
        result = await measured(agent)
        # f2s is always suspect.
        assert result["suspect"] == (file.stem == "f2s")
        if not result["suspect"]:
            await agent.submit(Apply(), "test")
            assert agent.board.status.active.version == 1
