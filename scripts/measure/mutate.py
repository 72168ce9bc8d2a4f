"""Mutation testing within a time limit. It works on a copy of the checkout.

A mutant is one source file with one small change: cosmic-ray's operators make most of them, and
the rest each leave out one statement. Mutants are taken from each area in turn, in a seeded random
order, and each is run against its area's tests. One that passes them has survived. Either a test
is missing, or the change makes no difference.
"""

import ast
import difflib
import os
import random
import shutil
import signal
import subprocess
import sys
import tempfile
import time
from collections import Counter
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from functools import partial
from itertools import zip_longest
from pathlib import Path
from queue import Empty, SimpleQueue
from typing import NamedTuple

import click
from cosmic_ray.ast import ast_nodes, get_ast
from cosmic_ray.mutating import mutate_code
from cosmic_ray.plugins import get_operator

ROOT = Path(__file__).parents[2]
# A mutant whose tests take this many times longer than usual has made them hang.
_HANG_FACTOR = 3
_OPERATORS = [
    *("AddNot", "ReplaceUnaryOperator_Delete_Not", "ZeroIterationForLoop", "ExceptionReplacer"),
    *("ReplaceTrueWithFalse", "ReplaceFalseWithTrue", "ReplaceAndWithOr", "ReplaceOrWithAnd"),
    *(f"ReplaceComparisonOperator_{swap}" for swap in ("Eq_NotEq", "NotEq_Eq", "Is_IsNot")),
    *(f"ReplaceComparisonOperator_{swap}" for swap in ("Lt_Gt", "LtE_Gt", "Gt_Lt", "GtE_Lt")),
    *(f"ReplaceBinaryOperator_{swap}" for swap in ("Add_Sub", "Sub_Add", "Div_Mul")),
]


class Area(NamedTuple):
    """Source files under bridge/, and the tests under tests/bridge/ for them, quickest first."""

    sources: list[str]
    tests: list[str]


AREAS = {
    "store": Area(
        ["editing/store.py", "editing/last_good.py", "editing/agreement.py", "editing/history.py"],
        ["editing/test_store.py", "editing/test_store_model.py"],
    ),
    "commands": Area(
        [
            *("service/command.py", "service/commands.py", "service/events.py"),
            *("service/service.py", "service/components/override.py"),
            *("service/components/patch.py", "service/components/sequences.py"),
        ],
        [
            "service/test_commands.py",
            "web/test_openapi.py",
            "web/test_api.py",
            "sequences/test_playback.py",
        ],
    ),
    "supply": Area(
        ["pipeline/supply.py", "pipeline/strip.py"],
        [
            "pipeline/test_strip.py",
            "pipeline/test_current.py",
            "scheduler/test_changeover.py",
            "scheduler/test_anything.py",
        ],
    ),
    "access": Area(
        ["web/access.py", "web/hosts.py", "editing/confine.py"],
        ["web/test_hosts.py", "web/test_access.py", "editing/test_confine.py"],
    ),
}


class Mutant(NamedTuple):
    """One change to one file. `make` returns the file's changed text."""

    area: str
    file: str
    original: str
    make: Callable[[], str]


def mutants_of(area: str) -> Iterator[Mutant]:
    for name in AREAS[area].sources:
        file = f"bridge/{name}"
        code = (ROOT / file).read_text()
        nodes = list(ast_nodes(get_ast(code)))
        for operator in (get_operator(f"core/{each}")() for each in _OPERATORS):
            places = sum(len(list(operator.mutation_positions(node))) for node in nodes)
            for place in range(places):
                yield Mutant(area, file, code, partial(mutate_code, code, operator, place))
        for statement in _removable_statements(code):
            yield Mutant(area, file, code, partial(_without, code, statement))


def _removable_statements(code: str) -> Iterator[ast.stmt]:
    """Yield the calls, raises and assignments to attributes. Lines that only log are left in."""
    for node in ast.walk(ast.parse(code)):
        if isinstance(node, ast.Raise | ast.AugAssign):
            yield node
        elif isinstance(node, ast.Expr) and not isinstance(node.value, ast.Constant):
            if not ast.unparse(node).startswith("log."):
                yield node
        elif isinstance(node, ast.Assign) and not isinstance(node.targets[0], ast.Name):
            yield node


def _without(code: str, statement: ast.stmt) -> str:
    lines = code.splitlines(keepends=True)
    lines[statement.lineno - 1 : statement.end_lineno] = [" " * statement.col_offset + "pass\n"]
    return "".join(lines)


def passes(copy: Path, area: str, seconds: float) -> bool:
    """Run an area's tests in a copy of the checkout. A run that takes too long has failed."""
    tests = [f"tests/bridge/{each}" for each in AREAS[area].tests]
    command = [sys.executable, "-m", "pytest", "-x", f"--basetemp={copy}/tmp", *tests]
    # With no bytecode written, a file that changes twice in one second is still read again.
    env = os.environ | {"PYTHONPATH": str(copy), "PYTHONDONTWRITEBYTECODE": "1"}
    env |= {"SSL_CERT_FILE": os.devnull, "OPENBLAS_NUM_THREADS": "1"}
    quiet = subprocess.DEVNULL
    with subprocess.Popen(
        command, cwd=copy, env=env, stdout=quiet, stderr=quiet, start_new_session=True
    ) as run:
        with suppress(subprocess.TimeoutExpired):
            return run.wait(seconds) == 0
        os.killpg(run.pid, signal.SIGKILL)
        return False


def copy_checkout(folder: Path) -> Path:
    for name in ("bridge", "universes", "tests", "configs"):
        shutil.copytree(ROOT / name, folder / name)
    shutil.copy(ROOT / "pyproject.toml", folder)
    return folder


def try_mutants(
    copy: Path, queue: SimpleQueue[Mutant], limits: dict[str, float], deadline: float
) -> Counter[tuple[str, bool]]:
    """Try mutants until the deadline, and print the survivors. Counts by area and survival."""
    counts = Counter[tuple[str, bool]]()
    with suppress(Empty):
        while time.monotonic() < deadline:
            mutant = queue.get_nowait()
            (copy / mutant.file).write_text(changed := mutant.make())
            survived = passes(copy, mutant.area, limits[mutant.area])
            (copy / mutant.file).write_text(mutant.original)
            counts[mutant.area, survived] += 1
            if survived:
                before, after = mutant.original.splitlines(), changed.splitlines()
                diff = list(difflib.unified_diff(before, after, n=0, lineterm=""))[2:]
                click.echo("\n".join([f"SURVIVED in {mutant.file}", *diff]))
    return counts


@click.command()
@click.argument("areas", nargs=-1, type=click.Choice(list(AREAS)))
@click.option("--minutes", type=click.FloatRange(0, 600), default=30, show_default=True)
@click.option("--jobs", type=click.IntRange(1, 64), default=2, show_default=True)
@click.option("--seed", type=int, default=0, show_default=True)
def main(areas: tuple[str, ...], minutes: float, jobs: int, seed: int) -> None:
    """List the small changes to the source that no test notices. Exit with 1 if there are any."""
    deadline = time.monotonic() + 60 * minutes
    by_area = {area: list(mutants_of(area)) for area in areas or AREAS}
    queue = SimpleQueue[Mutant]()
    for mutants in by_area.values():
        random.Random(seed).shuffle(mutants)
    for one_of_each in zip_longest(*by_area.values()):
        for mutant in filter(None, one_of_each):
            queue.put(mutant)
    with tempfile.TemporaryDirectory(prefix="mutate-") as folder, ThreadPoolExecutor(jobs) as pool:
        copies = [copy_checkout(Path(folder, str(job))) for job in range(jobs)]
        limits = {}
        for area in by_area:
            began = time.monotonic()
            if not passes(copies[0], area, 600):
                raise click.ClickException(f"the {area} tests fail with no change; fix them first")
            limits[area] = 20 + _HANG_FACTOR * (time.monotonic() - began)
        work = partial(try_mutants, queue=queue, limits=limits, deadline=deadline)
        counts = sum(pool.map(work, copies), Counter[tuple[str, bool]]())
    for area, mutants in by_area.items():
        caught, survived = counts[area, False], counts[area, True]
        click.echo(f"{area}: {caught} caught and {survived} survived, of {len(mutants)} mutants")
    sys.exit(any(survived for _, survived in counts))


if __name__ == "__main__":
    main()
