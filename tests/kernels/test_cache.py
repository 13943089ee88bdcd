import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import kernels

SCRIPT = """
import sys
from kernels import cache
from kernels.kernel import MapKernel
kernel = MapKernel("x", lambda _, v: [v["x"] * float(sys.argv[1]) + 1])
print(kernel({"x": 2}, 1).item(), sum(cache.compiled(kernel.source).stats.cache_hits.values()))
"""
ROOT = Path(kernels.__file__).parents[1]


def start(folder, factor=3, root=ROOT, prefix=(), **more):
    environment = {k: v for k, v in os.environ.items() if k != "NUMBA_CACHE_DIR"} | {
        "EPISWEEP_CACHE": str(folder)
    }
    command = [*prefix, sys.executable, "-c", SCRIPT, str(factor)]
    return subprocess.Popen(command, env=environment | more, cwd=root, stdout=subprocess.PIPE, text=True)


def outcome(process):
    value, hits = process.communicate(timeout=120)[0].split()
    return float(value), "from disk" if int(hits) else "compiled"


def test_a_shared_cache_survives_a_race_and_damage(tmp_path):
    assert [outcome(process)[0] for process in [start(tmp_path) for _ in range(4)]] == [7] * 4
    for pattern in ("*.nbc", "*.nbi", "*.py"):
        files = list(tmp_path.rglob(pattern))
        assert files
        for file in files:
            file.write_bytes(file.read_bytes()[:100])
        assert outcome(start(tmp_path))[0] == 7
    assert outcome(start(tmp_path)) == (7, "from disk")


def test_damage_under_numbas_own_folder_is_repaired(tmp_path):
    numbas = {"NUMBA_CACHE_DIR": str(tmp_path / "numba")}
    assert outcome(start(tmp_path / "ours", **numbas)) == (7, "compiled")
    (index,) = tmp_path.glob("numba/*/*.nbi")
    index.write_bytes(index.read_bytes()[:100])
    assert [outcome(start(tmp_path / "ours", **numbas))[1] for _ in "12"] == ["compiled", "from disk"]


def test_a_warm_cache_is_used_though_it_is_read_only(tmp_path):
    # Root may write anywhere, unless it gives that right up.
    prefix = ["setpriv", "--bounding-set=-dac_override"] if os.geteuid() == 0 else []
    if prefix and (not shutil.which("setpriv") or subprocess.run([*prefix, "true"]).returncode):
        pytest.skip("needs an ordinary user, or setpriv")
    assert outcome(start(tmp_path)) == (7, "compiled")
    before = sorted(tmp_path.rglob("*"))
    for path in (tmp_path, *before):
        path.chmod(0o555)
    assert outcome(start(tmp_path, prefix=prefix)) == (7, "from disk")
    assert outcome(start(tmp_path, factor=4, prefix=prefix)) == (9, "compiled")
    assert sorted(tmp_path.rglob("*")) == before


def test_a_cache_folder_that_cannot_be_made(tmp_path):
    (tmp_path / "home").write_text("a file, which stops root too")
    assert outcome(start(tmp_path / "home" / "cache")) == (7, "compiled")


def test_a_changed_equation_or_compiler_is_never_served_the_old_kernel(tmp_path):
    assert outcome(start(tmp_path / "cache")) == (7, "compiled")
    assert outcome(start(tmp_path / "cache", factor=4)) == (9, "compiled")
    lanes = shutil.copytree(ROOT / "kernels", tmp_path / "kernels") / "simd" / "lanes.py"
    lanes.write_text(lanes.read_text().replace('"fmuladd", factor, term', '"fmuladd", factor, -term'))
    assert outcome(start(tmp_path / "cache", root=tmp_path)) == (5, "compiled")
