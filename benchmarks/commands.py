"""Whole commands on the example, beside the start of a bare Python with numpy and pydantic."""

import os
import subprocess
import sys
import tempfile

from harness import timed


def run():
    with tempfile.TemporaryDirectory() as folder:
        env = os.environ | {"NUMBA_CACHE_DIR": folder}

        def python(*args):
            subprocess.run(
                [sys.executable, *args], cwd=folder, env=env, check=True, capture_output=True
            )

        python("-m", "tsdsl", "init")
        bare, _ = timed(lambda: python("-c", "import numpy; from pydantic import BaseModel"), 7)
        yield {"case": "import numpy, pydantic", "seconds": bare, "ratio": 1.0}
        for case, command, repeats in (
            ("check", "check", 7),
            ("first fit", "fit", 1),
            ("warm fit", "fit", 3),
        ):
            seconds, _ = timed(lambda c=command: python("-m", "tsdsl", c, "dns.toml"), repeats)
            yield {"case": f"tsdsl {case}", "seconds": seconds, "ratio": seconds / bare}
