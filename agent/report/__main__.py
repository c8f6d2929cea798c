"""Print a stored result's report: python -m trueway.agent.report STATE_DIRECTORY ID

The status page runs this as a process of its own, so that the agent never carries matplotlib.
"""

import sys
from pathlib import Path

from ..store import Store
from ..subject import stored_subject
from .page import report_html

if __name__ == "__main__":
    sys.stdout.buffer.write(
        report_html(stored_subject(Store(Path(sys.argv[1])), sys.argv[2])).encode()
    )
