"""The process that exports for the service, which has no memory to spare for it.

Its arguments are the format and the board. Its input is the bridge's name and the patch's text, as
a JSON list. Its output is the file's length on one line, and then the file.
"""

import json
import sys
from dataclasses import replace

from ..editing.worker_process import limit_resources
from ..patch.load import plan_from_text
from ..pi.boards import BOARDS
from .formats import export_fixtures


def main(file_format: str, board: str) -> None:
    limit_resources()
    name, text = json.load(sys.stdin.buffer)
    plan = replace(plan_from_text(text, board=BOARDS.get(board)), name=name)
    content, _ = export_fixtures(plan, file_format)
    sys.stdout.buffer.writelines([b"%d\n" % len(content), content])


if __name__ == "__main__":
    main(*sys.argv[1:])
