"""The rows of a factor's scenario files as columns, however they are stored or split."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any, Protocol

import numpy as np
import pandas as pd

from windbid.arrays import Floats, Indices
from windbid.errors import Fault, InputError
from windbid.series.formats.cells import frame_grid
from windbid.series.formats.detection import read_grid
from windbid.series.source import find_paths
from windbid.series.tables.numbers import is_number
from windbid.series.tables.table import Table, bare_name, find_table, listing
from windbid.uncertainty.spec import FactorSpec

_LABELS = ("scenario", "parent")
# A CSV file above this is first tried as plain numbers, which is tens of times faster than cell by cell.
_LARGE_CSV_BYTES = 1_000_000


class _Part(Protocol):
    """One file."""

    name: str
    columns: list[str]
    count: int

    def numbers(self, column: str) -> Floats: ...
    def labels(self, column: str) -> tuple[Indices, list[str]]: ...
    def cell(self, column: str, row: int) -> str: ...
    def is_text(self, column: str) -> bool: ...
    def fault(self, row: int, message: str) -> InputError: ...


class _Cells:
    """Any file that the series reader understands."""

    def __init__(self, table: Table, decimal: str | None) -> None:
        self._table, self._decimal = table, decimal
        self.name, self.columns, self.count = table.name, list(table.columns), len(table.lines)

    def numbers(self, column: str) -> Floats:
        return self._table.numbers(column, self._decimal)

    def labels(self, column: str) -> tuple[Indices, list[str]]:
        codes, labels = pd.factorize(np.array(self._table.columns[column], dtype=object))
        return codes, list(labels)

    def cell(self, column: str, row: int) -> str:
        return self._table.columns[column][row]

    def is_text(self, column: str) -> bool:
        cells = self._table.columns[column]
        return any(cells) and not any(map(is_number, cells))

    def fault(self, row: int, message: str) -> InputError:
        return self._table.fault(row, message)


class _Arrays:
    """A file in which every column but the labels holds plain numbers."""

    def __init__(self, table: Any, name: str) -> None:
        self._table, self.name, self.columns, self.count = (
            table,
            name,
            list(table.column_names),
            table.num_rows,
        )

    def numbers(self, column: str) -> Floats:
        values = self._table[column].to_numpy()
        if values.dtype == np.float32:
            # Widened as it is, 30.1 would become 30.100000381, and might exceed a capacity of 30.1.
            step = 10.0 ** (6 - np.floor(np.log10(np.maximum(np.abs(values), 1e-9), dtype=float)))
            return np.asarray(np.round(values * step) / step)
        return np.asarray(values, dtype=float)

    def labels(self, column: str) -> tuple[Indices, list[str]]:
        encoded = self._table[column].combine_chunks().dictionary_encode()
        labels = [str(label).strip() for label in encoded.dictionary.to_pylist()]
        return encoded.indices.to_numpy().astype(np.intp), labels

    def cell(self, column: str, row: int) -> str:
        return str(self._table[column][row].as_py())

    def is_text(self, column: str) -> bool:
        return False

    def fault(self, row: int, message: str) -> InputError:
        # The header counts as the first line, in Parquet too.
        return InputError(Fault(f"{self.name}, line {row + 2}", message))


def _as_arrays(path: Path) -> _Arrays | None:
    """None for a file that needs the general reader, which also words any fault in it."""
    is_csv = path.suffix.lower() == ".csv"
    if not path.is_file() or not (
        path.stat().st_size > _LARGE_CSV_BYTES if is_csv else path.suffix == ".parquet"
    ):
        return None
    import pyarrow as pa
    from pyarrow import csv, parquet

    try:
        if is_csv:
            texts = csv.ConvertOptions(column_types=dict.fromkeys(_LABELS, pa.string()))
            table = csv.read_csv(
                path, parse_options=csv.ParseOptions(ignore_empty_lines=False), convert_options=texts
            )
        else:
            table = parquet.ParquetFile(path).read()
            table = table.select(
                [name for name in table.column_names if not name.startswith("__index_level")]
            )
    except (pa.ArrowException, OSError, UnicodeError):
        return None
    names = table.column_names
    is_plain = "scenario" in names and "" not in names and len(set(map(bare_name, names))) == len(names)
    for name, column in zip(names, table.columns, strict=True):
        is_numeric = pa.types.is_integer(column.type) or pa.types.is_floating(column.type)
        is_plain &= not column.null_count and (
            name in _LABELS or (is_numeric and bare_name(name) not in _LABELS)
        )
        if is_plain and pa.types.is_floating(column.type):
            is_plain = bool(np.isfinite(column.to_numpy()).all())
    return _Arrays(table, path.name) if is_plain else None


class ScenarioRows:
    """The rows of all of a factor's files in turn. A scenario's rows may lie in several."""

    def __init__(self, name: str, spec: FactorSpec, base: Path) -> None:
        key = f"uncertainty.{name}.file"
        parts: Sequence[_Part]
        if isinstance(spec.file, pd.DataFrame | pd.Series):
            parts = [_Cells(find_table(frame_grid(spec.file, key)), spec.decimal)]
        else:
            parts = [
                (spec.decimal != "," and _as_arrays(path))
                or _Cells(find_table(read_grid(path)), spec.decimal)
                for path in find_paths(spec.file, base)
            ]
        if not parts:
            raise InputError(Fault(key, "names no file"))
        self._parts, first = parts, parts[0]
        for part in parts:
            if differing := sorted(set(part.columns) ^ set(first.columns)):
                raise InputError(
                    Fault(part.name, f"and {first.name} differ in the columns {listing(differing)}")
                )
        self._starts = np.cumsum([0, *(part.count for part in parts)])
        self.name = first.name if len(parts) == 1 else f"{first.name} to {parts[-1].name}"
        self.columns, self.count = first.columns, int(self._starts[-1])

    def numbers(self, column: str) -> Floats:
        """With NaN for an empty cell."""
        return np.concatenate([part.numbers(column) for part in self._parts])

    def labels(self, column: str) -> tuple[Indices, list[str]]:
        """Each row's place in a list of the column's texts, in which a text may repeat."""
        codes, texts = [], list[str]()
        for part in self._parts:
            own_codes, own_texts = part.labels(column)
            codes.append(own_codes + len(texts))
            texts += own_texts
        return np.concatenate(codes), texts

    def is_text(self, column: str) -> bool:
        return all(part.is_text(column) for part in self._parts)

    def cell(self, column: str, row: int) -> str:
        part, row = self._locate(row)
        return part.cell(column, row)

    def fault(self, row: int | None, message: str) -> InputError:
        """An error that names the row's own file and line."""
        if row is None:
            return InputError(Fault(self.name, message))
        part, row = self._locate(row)
        return part.fault(row, message)

    def _locate(self, row: int) -> tuple[_Part, int]:
        k = int(np.searchsorted(self._starts, row, "right")) - 1
        return self._parts[k], int(row - self._starts[k])
