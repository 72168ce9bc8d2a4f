import re
from collections import Counter

from tests.support.needs import ROOT


def test_each_noun_names_one_type():
    sources = [path for top in ("bridge", "universes") for path in (ROOT / top).rglob("*.py")]
    names = Counter(
        name
        for path in sources
        for name in re.findall(r"^(?:class )?([A-Z][a-z]\w*)(?:[:(]| = )", path.read_text(), re.M)
    )
    assert len(names) > 100
    assert [name for name, count in names.items() if count > 1] == []
