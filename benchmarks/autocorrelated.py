"""Autocorrelated noise.

Default fits of Nelson-Siegel with one variance, under white noise and with one root. The nearer the
root is to one, the later the filter's variances settle.
"""

import tsdsl
from harness import spec, timed

EIGHT = 'drop=["data.yields.exclude"]', "data.yields.columns=[3, 6, 12, 24, 36, 60, 84, 120]"
PANELS = {
    "diebold_li.csv": ("1985-01", "2000-12"),
    "ecb_aaa_monthly.csv": ("2004-09", "2024-12"),
    "gsw_zeros_monthly.csv": ("1990-01", "2024-12"),
}


def _fit(*settings):
    model = tsdsl.compile(spec("nelson_siegel.toml", "noise.yields.variance=common", *settings))
    return timed(lambda: tsdsl.Model(model.spec, model.data).fit(), 7)


def run():
    for path, (start, end) in PANELS.items():
        own = *EIGHT, f'data.yields.path="{path}"', f'sample.start="{start}"', f'sample.end="{end}"'
        (white, _), (seconds, result) = _fit(*own), _fit(*own, "noise.yields.root=common")
        yield {
            "case": f"{path}, {len(result.data)} × 8",
            "root": float(result.values["noise.yields.root"]),
            "white seconds": white,
            "seconds": seconds,
            "ratio": seconds / white,
        }
