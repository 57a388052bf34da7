"""Commands.

Whole processes, beside a Python that only imports what `check` needs. The first fit compiles the
filter; a later one mostly imports numba, scipy and pandas. The backtest uses every core.
"""

import os
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

from harness import ROOT, timed

SMOOTH = ROOT / "specs/jungbacker_koopman_van_der_wel_2009"
TABLE_4 = ROOT / "specs/koopman_van_der_wel_2011/table_4.toml"
IMPORTS = "import numpy, typer, pydantic; pydantic.create_model('Empty')"
CASES = {  # the arguments and the repeats
    "check, the example": (["check", "dns.toml"], 7),
    "check, 200 specs": (["check", "many"], 5),
    "fit, the example, first": (["fit", "dns.toml"], 1),
    "fit, the example, later": (["fit", "dns.toml"], 3),
    "fit, with the Wald search": (["fit", SMOOTH / "smooth_wald.toml"], 1),
    "compare, 24 models": (["compare", SMOOTH / "tables_3_and_7.toml"], 1),
    "backtest, 215 Nelson-Siegel fits": (["backtest", "recursive.toml"], 1),
    "report, the example": (["report", "runs/dns"], 1),
}


def run():
    with tempfile.TemporaryDirectory() as name:
        folder, env = Path(name), os.environ | {"NUMBA_CACHE_DIR": name}
        env.pop("PYTHONDONTWRITEBYTECODE", None)  # an installed package has its bytecode

        def python(*args):
            command = [sys.executable, *args]
            subprocess.run(command, cwd=folder, env=env, check=True, capture_output=True)

        python("-m", "tsdsl", "init")
        (folder / "many").mkdir()
        for i in range(200):
            shutil.copy(folder / "dns.toml", folder / "many" / f"{i}.toml")
        (folder / "recursive.toml").write_text(
            f"extends = '{TABLE_4}'\n"
            'drop = ["grid.model.macro", "grid.model.smooth", "grid.model.free", "grid.model.fsn"]'
        )
        bare, _ = timed(lambda: python("-c", IMPORTS), 7)
        yield {"case": "import numpy, pydantic, typer", "seconds": bare, "ratio": 1.0}
        for case, (args, repeats) in CASES.items():
            seconds, _ = timed(lambda a=args: python("-m", "tsdsl", *a), repeats)
            yield {
                "case": case,
                "seconds": seconds,
                "ratio": seconds / bare,
            }
