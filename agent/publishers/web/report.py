"""Reports for the page. Each is drawn by a process of its own, so the agent never carries matplotlib.

That process is: python -m trueway.agent.publishers.web.report STATE_DIRECTORY ID
"""

import asyncio
import os
import sys
from contextlib import suppress
from pathlib import Path

from trueway.algorithms import TruewayError

_KEPT_BYTES = 16_000_000
_PATIENCE_S = 300.0


class Reports:
    """One is drawn at a time, and the last few are kept.

    A request that is abandoned leaves the queue. If its drawing has begun, that goes on only until
    somebody wants another, so that reloading does not start it again.
    """

    def __init__(self, directory: Path) -> None:
        self._directory = directory
        self._kept: dict[str, bytes] = {}
        self._turn = asyncio.Lock()
        self._drawing: asyncio.Task[bytes] | None = None

    async def html(self, result_id: str) -> bytes:
        if result_id in self._kept:
            return self._kept[result_id]
        async with self._turn:
            if result_id in self._kept:
                return self._kept[result_id]
            drawing = self._drawing
            if drawing is None or drawing.done() or drawing.get_name() != result_id:
                await self.stop()
                self._drawing = drawing = asyncio.create_task(self._draw(result_id), name=result_id)
            return await asyncio.shield(drawing)

    async def stop(self) -> None:
        if (drawing := self._drawing) is not None:
            self._drawing = None
            drawing.cancel()
            await asyncio.gather(drawing, return_exceptions=True)

    async def _draw(self, result_id: str) -> bytes:
        pipe = asyncio.subprocess.PIPE
        process = await asyncio.create_subprocess_exec(
            *(sys.executable, "-P", "-m", __name__, self._directory, result_id),
            stdin=asyncio.subprocess.DEVNULL,
            stdout=pipe,
            stderr=pipe,
        )
        try:
            async with asyncio.timeout(_PATIENCE_S):
                html, errors = await process.communicate()
        except TimeoutError:
            html, errors = b"", b"It took too long."
        finally:
            with suppress(ProcessLookupError):
                process.kill()
            await process.wait()
        if process.returncode:
            why = errors.decode(errors="replace").strip().rpartition("\n")[2]
            raise TruewayError(f"The report could not be drawn. Try `trueway report`. {why}")
        self._kept[result_id] = html
        while sum(map(len, self._kept.values())) > _KEPT_BYTES:
            del self._kept[next(iter(self._kept))]
        return html


if __name__ == "__main__":
    # The agent and the controller come first.
    os.nice(10)
    from ...results.report.page import report_html
    from ...store import Store

    sys.stdout.buffer.write(report_html(Store(Path(sys.argv[1])).record(sys.argv[2])).encode())
