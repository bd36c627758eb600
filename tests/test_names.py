import ast
from collections import defaultdict

from running import REPOSITORY


def test_no_two_classes_share_a_name():
    files = defaultdict(list)
    for path in (REPOSITORY / "src" / "hugedcm").rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.ClassDef):
                files[node.name].append(str(path.relative_to(REPOSITORY)))
    assert "SubjectModel" in files
    assert {name: paths for name, paths in files.items() if len(paths) > 1} == {}
