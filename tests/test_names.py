"""A reader who searches the source for a class finds one."""

import ast
from collections import Counter
from pathlib import Path

import xr_demog as xd


def test_no_two_classes_share_a_name():
    trees = [ast.parse(file.read_text(encoding="utf-8")) for file in Path(xd.__file__).parent.rglob("*.py")]
    names = Counter(node.name for tree in trees for node in ast.walk(tree) if isinstance(node, ast.ClassDef))
    assert names["Simulator"] == 1
    assert [name for name, count in names.items() if count > 1] == []
