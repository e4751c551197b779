import subprocess
import sys

import pytest

PROGRAM = """
import flowemg

@flowemg.kernel()
def double(x):
    return 2 * x

print(double(21), sum(double.stats.cache_hits.values()))
"""


@pytest.mark.parametrize("damaged", ["*.nbi", "*.nbc"])
def test_a_damaged_cache_is_made_anew(tmp_path, monkeypatch, damaged):
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path))
    monkeypatch.delenv("NUMBA_DISABLE_JIT", raising=False)
    (program := tmp_path / "program.py").write_text(PROGRAM)

    def result_and_hits():
        return subprocess.check_output([sys.executable, program], text=True).split()

    assert result_and_hits() == ["42", "0"]
    (file,) = tmp_path.rglob(damaged)
    file.write_bytes(file.read_bytes()[:40])
    assert [result_and_hits(), result_and_hits()] == [["42", "0"], ["42", "1"]]
