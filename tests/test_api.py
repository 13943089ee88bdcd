import ast
import pydoc
import subprocess
import sys
from pathlib import Path

import sweep

PUBLIC = set(sweep.__all__) - {"__version__"}


def test_dir_and_help_show_the_whole_api():
    text = pydoc.plaintext.document(sweep)
    assert {*PUBLIC, "plot"} <= set(dir(sweep))
    assert [name for name in PUBLIC - {"plot"} if f"{name}(" not in text] == []


def test_type_checkers_get_each_name_from_where_python_does():
    tree = ast.parse(Path(sweep.__file__).read_text(encoding="utf-8"))
    imports = (node for node in ast.walk(tree) if isinstance(node, ast.ImportFrom))
    homes = {alias.name: node.module for node in imports for alias in node.names}
    for name in PUBLIC - {"plot"}:
        assert homes[name] == getattr(sweep, name).__module__
    assert Path(sweep.__file__).with_name("py.typed").exists()


def test_importing_and_listing_it_loads_no_numerical_library():
    code = "import sys, sweep; dir(sweep); sys.exit('numpy' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0
