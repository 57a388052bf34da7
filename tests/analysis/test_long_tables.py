"""A table that is printed in pieces reads as it does whole."""

import numpy as np
import pandas as pd

from tsdsl.cli.output import print_frame, print_pieces
from tsdsl.tables import Format


def test_csv_in_pieces_is_the_csv_of_the_whole(capsys):
    frame = pd.DataFrame(
        {
            "path": [1, 1, 2, 2, 3, 3],
            "date": pd.to_datetime(["2000-01-31", None, "2000-02-29"] * 2),
            "=series": ["=1+1", 'a,"b"', "c\nd", None, "", "=1+1"],
            "value": [0.1 + 0.2, -0.0, np.nan, np.inf, 1e-20, 3.0],
        }
    )
    print_frame(frame, Format.csv)
    whole = capsys.readouterr().out
    print_pieces([frame[:4], frame[4:]], {}, Format.csv)
    assert capsys.readouterr().out == whole
