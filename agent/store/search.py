"""Looking through the stored results. Every method blocks."""

from .base import Database

_WINDOW = 500
_SHORTEST_ID = 8
"""A short part number would be found in every id's date."""
_WORDS = " || char(10) || ".join(
    [
        f"iif(length(?1) < {_SHORTEST_ID}, '', id)",
        *(f"ifnull(json_extract(summary, '$.{k}'), '')" for k in ("part_id", "job_id", "feature")),
    ]
)
_VERDICT = """CASE WHEN json_extract(summary, '$.suspect') THEN 'suspect'
    ELSE ifnull(json_extract(summary, '$.verdict'), 'no tolerance') END"""
_QUERY = f"""SELECT summary FROM results WHERE sequence BETWEEN ?3 - {_WINDOW - 1} AND ?3
    AND (?1 = '' OR instr(casefold({_WORDS}), casefold(?1))) AND (?2 = '' OR {_VERDICT} = ?2)
    ORDER BY sequence DESC LIMIT ?4"""


class Search(Database):
    def holds(self, result_id: str) -> bool:
        return bool(self._rows("SELECT 1 FROM results WHERE id = ?", result_id))

    def _matching(self, text: str, verdict: str, before: int | None, count: int) -> list[str]:
        """A window at a time, so that a long search never keeps a result from being stored."""
        found: list[str] = []
        newest = "SELECT sequence FROM results WHERE sequence < ? ORDER BY sequence DESC LIMIT 1"
        before = 1 << 62 if before is None else before
        while len(found) < count and (rows := self._rows(newest, before)):
            top = rows[0][0]
            found += [one for (one,) in self._rows(_QUERY, text, verdict, top, count - len(found))]
            before = top - _WINDOW + 1
        return found
