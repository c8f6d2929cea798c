"""Logs go to standard error: JSON under systemd, and readable anywhere else."""

import logging
import os
import sys
from contextlib import suppress

import structlog

_PRIORITIES = {"critical": 2, "error": 3, "warning": 4, "info": 6, "debug": 7}


def configure_logs(level: int = logging.INFO) -> None:
    under_systemd = "JOURNAL_STREAM" in os.environ and not sys.stderr.isatty()
    processors: list[structlog.typing.Processor] = [
        structlog.contextvars.merge_contextvars,
        structlog.processors.add_log_level,
        structlog.processors.TimeStamper(fmt="iso", utc=True),
    ]
    if under_systemd:
        renderer = _with_priority if _goes_to_the_journal() else _as_json
        processors += [structlog.processors.format_exc_info, renderer]
    else:
        processors.append(
            structlog.dev.ConsoleRenderer(
                colors=sys.stderr.isatty(), exception_formatter=structlog.dev.plain_traceback
            )
        )
    structlog.configure(
        processors=processors,
        wrapper_class=structlog.make_filtering_bound_logger(level),
        logger_factory=structlog.PrintLoggerFactory(sys.stderr),
    )
    # The protocol libraries log every client's mistake, which the agent reports in its own words.
    logging.getLogger().addHandler(logging.NullHandler())


_as_json = structlog.processors.JSONRenderer()


def _with_priority(logger: object, method: str, entry: structlog.typing.EventDict) -> str:
    """journald takes the prefix off."""
    return f"<{_PRIORITIES[entry['level']]}>{_as_json(logger, method, entry)!s}"


def _goes_to_the_journal() -> bool:
    """The variable is inherited, even where the stream has been sent to a file."""
    with suppress(OSError, ValueError):
        stream = os.fstat(sys.stderr.fileno())
        return os.environ["JOURNAL_STREAM"] == f"{stream.st_dev}:{stream.st_ino}"
    return False
