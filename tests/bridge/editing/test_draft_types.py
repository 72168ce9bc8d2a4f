"""A draft and its address sheet have the shape that their types declare."""

import json
from pathlib import Path

import jsonschema
import pytest
from pydantic import TypeAdapter

from bridge.editing.draft_types import Draft
from bridge.pi.host import Host
from tests.support.drafts import draft_of

EXAMPLES = sorted((Path(__file__).parents[3] / "configs").glob("*.yaml"))


@pytest.mark.parametrize(
    "text", [*(path.read_text() for path in EXAMPLES), "chains: 3"], ids=lambda _: ""
)
def test_a_draft_matches_its_schema(text, tmp_path):
    adapter = TypeAdapter(Draft)
    sent = json.loads(json.dumps(draft_of(text, "", Host(tmp_path))))
    jsonschema.validate(sent, adapter.json_schema())
    # Validation drops any key that the types do not declare.
    assert adapter.dump_python(adapter.validate_python(sent), mode="json") == sent
