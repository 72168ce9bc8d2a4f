"""Runs another commit's bridge, so that a benchmark can measure the two side by side."""

import subprocess
import sys
from pathlib import Path

import click

from .lab import Lab, Receiver
from .patches import Start

# The release that the targets for CPU and delay are set against.
BASELINE = "093006a"


def start_from_commit(commit: str, start: Start) -> Start:
    """Return a function like `start` that runs that commit's source, with today's dependencies."""

    def start_baseline(lab: Lab, universes: int) -> Receiver:
        source, archive = lab.folder / "source", lab.folder / "source.tar"
        source.mkdir()
        export = ["git", "archive", "-o", str(archive), "--end-of-options", commit]
        if subprocess.run(export, cwd=Path(__file__).parents[2]).returncode:
            raise click.ClickException(f"git has no commit '{commit}'; correct --against")
        subprocess.run(["tar", "-xf", archive, "-C", source], check=True)
        if (builder := source / "scripts/build_kernels.py").exists():
            subprocess.run([sys.executable, builder], check=True)
        # Without the safe path, `python -m` would find this checkout's source first.
        lab.environment = [f"PYTHONPATH={source}", "PYTHONSAFEPATH=1"]
        return start(lab, universes)

    return start_baseline
