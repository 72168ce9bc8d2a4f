"""`doctor` as a running bridge starts it, for its page.

The arguments are the patch file and the root of the file tree. It reads the bridge's status as
JSON, and writes the findings as JSON.
"""

import json
import sys
from pathlib import Path
from typing import Any

from ... import kernels
from ...base.errors import Fault
from ...config.problems import PatchError
from ...pi.host import Host
from .checks import Finding, board_name, examine, plan_to_examine
from .installed import own_service_faults

_MOST_PROBLEMS = 20


def report(patch: Path, host: Host, status: dict[str, Any]) -> dict[str, object]:
    """Return the fields of a `DoctorReport`."""
    notes = [str(kernels.FALLBACK)] if kernels.FALLBACK else []
    findings: list[Finding]
    try:
        plan = plan_to_examine(patch, host)
    except PatchError as error:
        lines = str(error).splitlines()[:_MOST_PROBLEMS]
        findings = [
            ("patch", [Fault(line, "correct it in Set-up, under Edit as text") for line in lines]),
            ("service", list(own_service_faults(None, host, status))),
        ]
    else:
        findings = [("patch", []), *examine(plan, host, status)]
        notes += plan.warnings
    return {
        "board": board_name(host),
        "findings": [
            {"subject": subject, "faults": [{"problem": f.problem, "fix": f.fix} for f in faults]}
            for subject, faults in findings
        ],
        "notes": notes,
        "fault_count": sum(len(faults) for _, faults in findings),
    }


def main() -> None:
    patch, root = map(Path, sys.argv[1:])
    json.dump(report(patch, Host(root), json.load(sys.stdin)), sys.stdout)


if __name__ == "__main__":
    main()
