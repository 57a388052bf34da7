"""The files of a run, read as data: what each must hold, and of which types."""

from __future__ import annotations

import csv
import json
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated, Any, Literal, TypeVar

import pandas as pd
from pydantic import BaseModel, ConfigDict, Field, ValidationError

from tsdsl.data.bonds.quoted import COLUMNS, Bonds
from tsdsl.diagnostics import Severity
from tsdsl.labels import Frequency
from tsdsl.storage.checksums import Damage, require
from tsdsl.tables import unguard

UNREADABLE = (
    OSError,
    ValueError,
    LookupError,
    TypeError,
    AttributeError,
    ArithmeticError,
    RuntimeError,  # of HDF5, and of JSON that nests too deeply
    csv.Error,
)
"""What a damaged file can make its reader raise."""


class _Saved(BaseModel):
    model_config = ConfigDict(strict=True, allow_inf_nan=False, defer_build=True)


class Provider(_Saved):
    group: str
    kind: str


class PanelFacts(_Saved):
    maturities: list[float]
    centre: list[float] | None
    scale: list[Annotated[float, Field(gt=0)]] | None
    bound: list[float] | None = None


class Given(_Saved):
    """The labels and dates of the DataFrames that were fitted, where they are not the run's."""

    labels: dict[str, str | int | float] = {}
    dates: list[str] | None = None
    kind: Literal["dates", "periods", "text"] = "dates"


class DataFacts(_Saved):
    sha256: str
    frequency: Frequency
    folders: dict[str, str]
    folders_from: Literal["run"] | None = None
    panels: dict[str, PanelFacts]
    given: Given = Given()


class Manifest(_Saved):
    """run.json. The first release wrote none of the keys that have defaults."""

    format_version: int = Field(ge=1)
    plugins: list[Provider]
    fingerprint: str
    data: DataFacts
    constants: dict[str, dict[str, Any]]
    files: list[str]
    warning_files: list[str] = []
    checksums: dict[str, str] = {}
    sha256: str | None = None

    @property
    def is_sealed(self) -> bool:
        return bool(self.checksums or self.sha256)


class Remark(_Saved):
    code: str
    severity: Severity
    message: str
    help: str
    file: str | None
    line: int | None
    column: int | None
    notes: list[str]


class Record(_Saved):
    """What is read back of result.json."""

    converged: bool
    identified: bool
    maximised: bool
    n_params: int = Field(ge=0)
    loglik: float | None
    seconds: float
    params: dict[str, dict[str, float | str | None]]
    warnings: list[Remark]
    details: dict[str, Any]


M = TypeVar("M", bound=BaseModel)


def parsed(schema: type[M], raw: Any, file: str) -> M:
    try:
        return schema.model_validate(raw)
    except ValidationError as error:
        first = error.errors()[0]
        place = ".".join(map(str, first["loc"])) or "its content"
        raise Damage(f"in {file}, {place}: {first['msg'].lower()}") from None


@contextmanager
def reading(name: str) -> Iterator[None]:
    """Name the file in whatever goes wrong."""
    try:
        yield
    except UNREADABLE as error:
        cause = getattr(error, "strerror", None) or error
        raise Damage(f"{name} cannot be read: {cause}") from error


def read_json(file: Path) -> Any:
    with reading(file.name):
        return json.loads(file.read_text(encoding="utf-8"))


def read_frame(file: Path) -> pd.DataFrame:
    """A table of numbers with a header and row labels, to the last digit."""
    with reading(file.name), file.open(encoding="utf-8", newline="") as handle:
        header, *rows = csv.reader(handle)
        require(header and all(len(row) == len(header) for row in rows), "a row is cut short")
        values = [[float(cell or "nan") for cell in row[1:]] for row in rows]
    index = pd.Index([unguard(row[0]) for row in rows], name=header[0] or None)
    return pd.DataFrame(values, index, list(map(unguard, header[1:])), dtype=float)


def read_bonds(file: Path, count: int, frequency: int) -> Bonds:
    with reading(file.name), file.open(encoding="utf-8", newline="") as handle:
        header, *rows = ([unguard(cell) for cell in row] for row in csv.reader(handle))
        return Bonds(pd.DataFrame(rows, columns=header).astype(COLUMNS), count, frequency)
