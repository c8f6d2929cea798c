"""The manual's PLC and MES, as printed, through an outage and a restart."""

import asyncio
import logging
from contextlib import AsyncExitStack
from datetime import datetime

from asyncua import Client
from plant import SHORT, Cable, opcua_url, plant_config, recipe, until, variable
from pymodbus.client import AsyncModbusTcpClient

from trueway.agent.assembly import running_agent


async def test_the_plc_and_the_mes_of_the_manual(tmp_path):
    changes = SHORT | {"# straightness_um = 10.0": "straightness_um = 500.0"}
    config = plant_config(tmp_path, changes=changes, opcua="", modbus="commands = true")
    measure, known, parts = recipe("measure"), set(), []

    def keep(result):
        known.add(result.ResultMetaData.ResultId)
        parts.append(result.ResultMetaData.PartId)

    async with AsyncExitStack() as stack:
        cable = await stack.enter_async_context(Cable(config.opcua.port))
        plc = AsyncModbusTcpClient(
            "127.0.0.1", port=config.modbus.port, timeout=30, reconnect_delay=0
        )
        stack.callback(plc.close)
        async with running_agent(config, publish=True) as agent:
            assert await measure(plc, "before") == 1
            mes = asyncio.create_task(
                recipe("follow")(f"opc.tcp://127.0.0.1:{cable.port}/", known, keep)
            )
            stack.push_async_callback(asyncio.wait, [mes])
            stack.callback(mes.cancel)
            await until(lambda: parts)
            assert await measure(plc, "live") == 1
            await until(lambda: len(parts) == 2)
            cable.cut()
            assert await measure(plc, "missed") == 1
        async with running_agent(config, publish=True) as agent:
            async with Client(opcua_url(config), timeout=30) as client:
                made = datetime.fromisoformat(agent.board.status.latest.time)
                for path in ("Result.Id", "Result.Verdict", "Profile.Z"):
                    assert (await variable(client, path).read_data_value()).SourceTimestamp == made
            cable.plugged = True
            assert await measure(plc, "after") == 1
            await until(lambda: len(parts) >= 4)
    assert parts == ["before", "live", "missed", "after"]


async def test_the_mes_ends_when_cancelled_as_its_client_closes(tmp_path, caplog, monkeypatch):
    """asyncua swallows a cancellation that arrives just then."""
    config, seen = plant_config(tmp_path, changes=SHORT, opcua="", modbus="commands = true"), []

    def cancel_at_the_close(record):
        if record.msg == "disconnect" and not mes.cancelling():
            mes.cancel()

    caplog.set_level(logging.INFO, "asyncua.client.client")
    monkeypatch.setattr(
        logging.getLogger("asyncua.client.client"), "filters", [cancel_at_the_close]
    )
    async with running_agent(config, publish=True), Cable(config.opcua.port) as cable:
        async with AsyncModbusTcpClient("127.0.0.1", port=config.modbus.port, timeout=30) as plc:
            await recipe("measure")(plc, "first")
        mes = asyncio.create_task(
            recipe("follow")(f"opc.tcp://127.0.0.1:{cable.port}/", set(), seen.append)
        )
        await until(lambda: seen)
        cable.cut()
        await until(mes.done)
    assert mes.cancelling() == 1
