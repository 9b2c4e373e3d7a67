"""The shape of the source."""

import ast
import re
from collections import Counter

from beamcharge.fingerprint import modules_under
from testbed.paths import ROOT

SOURCES = {
    ".".join(path.relative_to(ROOT / "src").with_suffix("").parts): path.read_text("utf-8")
    for path in (ROOT / "src").rglob("*.py")
}


def test_no_kernel_is_compiled_again_because_a_files_reader_has_changed():
    with_kernels = [name for name, text in SOURCES.items() if re.search(r"^@kernel", text, re.MULTILINE)]
    assert "beamcharge.planners.search.priced.loop" in with_kernels
    assert [name for name in with_kernels if any(".files." in each for each in modules_under(name))] == []


def test_each_class_name_means_one_thing():
    classes = (node for text in SOURCES.values() for node in ast.parse(text).body if isinstance(node, ast.ClassDef))
    names = Counter(node.name for node in classes if not node.name.startswith("_"))
    assert [name for name, count in names.items() if count > 1] == []
