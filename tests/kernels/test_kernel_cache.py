"""An upgrade leaves numba's caches behind, and must not run what is in them."""

import subprocess
import sys

CALLER = """
from tsdsl.kernels import kernel
{imports}

@kernel
def outer(x):
    return {call}
"""
RUN = """
import by_name, by_module, by_constant
for module in by_name, by_module, by_constant:
    print(module.outer(1.0), len(module.outer.stats.cache_hits))
"""


def test_a_kernel_is_compiled_again_when_what_it_imports_has_changed(tmp_path):
    for name, imports, call in [
        ("by_name", "from callee import inner", "inner(x)"),
        ("by_module", "import callee", "callee.inner(x)"),
        ("by_constant", "from constants import SIZE", "SIZE * x"),
    ]:
        (tmp_path / f"{name}.py").write_text(CALLER.format(imports=imports, call=call))

    def run(size):
        callee = (
            f"from tsdsl.kernels import kernel\n@kernel\ndef inner(x):\n    return {size} * x\n"
        )
        (tmp_path / "callee.py").write_text(callee)
        (tmp_path / "constants.py").write_text(f"SIZE = {size}\n")
        command = [sys.executable, "-B", "-c", RUN]
        return subprocess.run(command, cwd=tmp_path, capture_output=True, text=True).stdout.split()

    assert run(2.0) == ["2.0", "0"] * 3
    assert run(3.0) == ["3.0", "0"] * 3
    assert run(3.0) == ["3.0", "1"] * 3
