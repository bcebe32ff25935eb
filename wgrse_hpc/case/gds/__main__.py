"""Takes a request as JSON on standard input, and prints the answer or a refusal as JSON."""

import json
import resource
import sys
from contextlib import suppress
from pathlib import Path

from wgrse_hpc import limits
from wgrse_hpc.case.gds import contents
from wgrse_hpc.case.gds.library import read_library
from wgrse_hpc.errors import WgrseError


def _limit(kind: int, most: int) -> None:
    with suppress(ValueError, OSError):  # a lower limit is in force already
        resource.setrlimit(kind, (most, resource.getrlimit(kind)[1]))


def main() -> None:
    request = json.load(sys.stdin)
    # OASIS packs its own blocks, and a damaged count can ask for any amount of work.
    _limit(resource.RLIMIT_AS, limits.LAYOUT_MEMORY_BYTES)
    _limit(resource.RLIMIT_CPU, request["seconds"])
    _limit(resource.RLIMIT_CORE, 0)
    try:
        library = read_library(Path(request["path"]))
        reply = getattr(contents, request["question"])(library, *request["arguments"])
    except WgrseError as error:
        reply = str(error)
    print(json.dumps(reply))


if __name__ == "__main__":
    main()
