"""Looking through the stored results, a page at a time. Every method blocks."""

from dataclasses import dataclass

from ..results.stored import StoredResult
from .records import Store

_WORDS = " || char(10) || ".join(
    [
        "id",
        *(f"ifnull(json_extract(summary, '$.{k}'), '')" for k in ("part_id", "job_id", "feature")),
    ]
)
_VERDICT = """CASE WHEN json_extract(summary, '$.suspect') THEN 'suspect'
    ELSE ifnull(json_extract(summary, '$.verdict'), 'no tolerance') END"""


@dataclass(frozen=True)
class Found:
    summaries: list[StoredResult]
    """Newest first."""
    more: bool
    """Whether there are older ones."""


class SearchableStore(Store):
    def search(self, text: str, verdict: str, before: int | None, count: int) -> Found:
        """Results whose part, job, feature or id holds `text`, from `before` a sequence number.

        An empty `text` or `verdict` takes any. Only A to Z match in either case.
        """
        rows = self._rows(
            f"""SELECT summary FROM results WHERE sequence < ifnull(?3, 1 << 62)
                AND (?1 = '' OR instr(lower({_WORDS}), lower(?1))) AND (?2 = '' OR {_VERDICT} = ?2)
                ORDER BY sequence DESC LIMIT ?4""",
            text,
            verdict,
            before,
            count + 1,
        )
        return Found([self._result(summary) for (summary,) in rows[:count]], len(rows) > count)

    def holds(self, result_id: str) -> bool:
        return bool(self._row("1", result_id))
