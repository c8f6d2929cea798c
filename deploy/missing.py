"""Prints what a folder of wheels lacks on another computer: missing.py FOLDER PROCESSOR PYTHON

pip settles a condition such as `python_version < "3.12"` for the Python that runs it, whatever it
is told to download for.
"""

import sys
import zipfile
from email import message_from_bytes
from pathlib import Path

from packaging.requirements import Requirement
from packaging.utils import canonicalize_name


def metadata_of(wheel):
    with zipfile.ZipFile(wheel) as archive:
        (name,) = (
            n for n in archive.namelist() if n.endswith(".dist-info/METADATA") and n.count("/") == 1
        )
        return message_from_bytes(archive.read(name))


def holds(marker, processor, python, extras):
    """On any patch release of that Python."""
    return marker is None or any(
        marker.evaluate(
            {
                "implementation_name": "cpython",
                "implementation_version": f"{python}.{patch}",
                "platform_python_implementation": "CPython",
                "python_version": python,
                "python_full_version": f"{python}.{patch}",
                "os_name": "posix",
                "sys_platform": "linux",
                "platform_system": "Linux",
                "platform_machine": processor,
                "extra": extra,
            }
        )
        for patch in (0, 99)
        for extra in ("", *extras)
    )


def missing(folder, processor, python):
    wheels = {canonicalize_name(m["Name"]): m for m in map(metadata_of, folder.glob("*.whl"))}
    waiting, seen = [Requirement("trueway")], set()
    while waiting:
        wanted = waiting.pop()
        wanted.marker = None
        if str(wanted) in seen:
            continue
        seen.add(str(wanted))
        found = wheels.get(canonicalize_name(wanted.name))
        if found is None or not wanted.specifier.contains(found["Version"], prereleases=True):
            yield str(wanted)
            continue
        needs = map(Requirement, found.get_all("Requires-Dist", []))
        waiting += [one for one in needs if holds(one.marker, processor, python, wanted.extras)]


if __name__ == "__main__":
    for requirement in missing(Path(sys.argv[1]), *sys.argv[2:]):
        print(requirement)
