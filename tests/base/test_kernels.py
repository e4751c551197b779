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


def test_a_cached_kernel_follows_a_change_in_another_file(tmp_path):
    (tmp_path / "outer.py").write_text(
        "from flowemg import kernel\nfrom inner import OFFSET, scaled\n"
        "@kernel()\ndef both(x):\n    return scaled(x) + OFFSET\n"
        "print(both(1), sum(both.stats.cache_hits.values()))\n"
    )
    said = []
    for factor, offset in ((2, 0), (2, 0), (3, 0), (3, 10)):
        (tmp_path / "inner.py").write_text(
            f"from flowemg import kernel\nOFFSET = {offset}\n"
            f"@kernel()\ndef scaled(x):\n    return {factor} * x\n"
        )
        command = [sys.executable, "-B", "outer.py"]
        said.append(subprocess.check_output(command, cwd=tmp_path, text=True).strip())
    assert said == ["2 0", "2 1", "3 0", "13 0"]
