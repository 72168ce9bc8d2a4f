"""The manual against the product."""

import json
import re

import click
import pytest

from bridge.base.errors import ErrorCode
from bridge.cli import pixelbridge
from bridge.config.problems import ProblemCode
from bridge.patch.load import plan_from_text
from bridge.service.health import TroubleReason
from tests.support.needs import ROOT
from tests.support.process import cli
from universes.terms import Drop, Quirk

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
MANUAL = "\n".join(page.read_text() for page in PAGES)


@pytest.mark.parametrize(
    "example", re.findall(r"```yaml\n(.*?)```", MANUAL, re.S), ids=lambda t: t[:12]
)
def test_each_example_is_a_valid_patch(example):
    assert plan_from_text(example).chains


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for file, heading in re.findall(r"\]\(([^)#]*)#?([^)]*)\)", page.read_text()):
        target = page.parent / file if file else page
        assert target.exists()
        if heading:
            titles = re.findall("^#+ (.*)", target.read_text(), re.M)
            assert heading in [re.sub(r"[^\w -]", "", t).lower().replace(" ", "-") for t in titles]


def test_every_patch_key_option_and_drop_reason_is_described():
    schema = json.loads(cli("schema").stdout)
    keys = {key for part in (schema, *schema["$defs"].values()) for key in part["properties"]}
    context = click.Context(pixelbridge)
    commands = [
        pixelbridge.get_command(context, name) for name in pixelbridge.list_commands(context)
    ]
    for group in ("import", "sequence"):
        commands += pixelbridge.get_command(context, group).commands.values()
    options = {
        p.opts[0] for command in commands for p in command.params if isinstance(p, click.Option)
    }
    described = set(re.findall(r"[\w-]+", " ".join(re.findall("`([^`\n]+)`", MANUAL))))
    assert (
        not (
            keys
            | options
            | set(Drop)
            | set(Quirk)
            | set(TroubleReason)
            | set(ErrorCode)
            | set(ProblemCode)
        )
        - described
    )


def test_the_design_names_only_code_that_exists():
    source = "\n".join(
        p.read_text() for top in ("bridge", "universes") for p in (ROOT / top).rglob("*.py")
    )
    named = re.findall(r"`([A-Z][a-z]\w+)(?:\.(\w+))?`", (ROOT / "docs/design.md").read_text())
    assert len(named) > 30
    for kind, method in named:
        body = re.search(rf"^class {kind}\b.*?(?=^\S|\Z)", source, re.S | re.M)
        assert body and f"def {method}" in body[0] if method else body, (kind, method)
