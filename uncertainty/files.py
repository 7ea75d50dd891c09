"""Scenario files: `scenario`, `parent`, `probability`, `period`, then one column a series."""

import re
import unicodedata
from collections.abc import Collection, Mapping, Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from windbid.arrays import Floats, Indices
from windbid.errors import Fault, InputError, collecting, suggestion
from windbid.series.tables.table import bare_name, fold, listing
from windbid.series.times.periods import Flags
from windbid.uncertainty.factor import Factor, Limit
from windbid.uncertainty.scenario_rows import ScenarioRows
from windbid.uncertainty.spec import FactorSpec

KEY_COLUMNS = ("scenario", "parent", "probability", "period")
_MOST_ROUNDING = 0.05
_LIMIT_TOLERANCE = 1e-9
_WHOLE_NUMBER = re.compile(r"^(\d+)[.,]0$")


def outcome_names(factor: Factor) -> list[str]:
    """What the `parent` column of a child's file calls each outcome: its label, made unique if need be."""
    if factor.parent is None or len(set(factor.labels)) == len(factor):
        return list(factor.labels)
    return [f"{parent + 1}/{label}" for parent, label in zip(factor.parent, factor.labels, strict=True)]


def factor_table(factor: Factor, parent: Factor | None) -> pd.DataFrame:
    """The factor as a scenario file."""
    periods = next(iter(factor.series.values())).shape[1]
    columns: dict[str, object] = {"scenario": np.repeat(outcome_names(factor), periods)}
    if parent is not None and factor.parent is not None:
        columns["parent"] = np.repeat(np.array(outcome_names(parent))[factor.parent], periods)
    columns["probability"] = np.repeat(factor.probability, periods)
    columns["period"] = np.tile(np.arange(1, periods + 1), len(factor))
    return pd.DataFrame(columns | {name: values.ravel() for name, values in factor.series.items()})


class ScenarioFile:
    """The rows of a factor's scenario files, gathered into outcomes."""

    def __init__(self, name: str, spec: FactorSpec, base: Path, wanted: Collection[str]) -> None:
        """A column is named as the `wanted` series that it differs from only in case, spacing or unit."""
        self.name, self.spec = name, spec
        self.table = table = ScenarioRows(name, spec, base)
        self.keys = {
            bare_name(column): column for column in table.columns if bare_name(column) in KEY_COLUMNS
        }
        # A column without a name is a saved row index.
        named = (column for column in table.columns if not re.fullmatch(r"column \d+|Unnamed: \d+", column))
        others = [column for column in named if column not in self.keys.values()]
        self.columns = {_series_name(column, wanted, others): column for column in others}
        """The column of each series."""
        self._remarks = [
            key for key, column in self.columns.items() if key not in wanted and table.is_text(column)
        ]
        for key in self._remarks:
            del self.columns[key]
        self._check_columns()
        self.left_out: set[str] = set()
        """Labels of outcomes that cannot happen, whose children are to be left out too."""

    def factor(
        self,
        periods: int,
        parent: Factor | None,
        parents_left_out: Collection[str],
        limits: Mapping[str, Limit],
        notes: list[str],
    ) -> Factor:
        parent_of_row, parents = (
            self._labels("parent") if parent else (np.zeros(self.table.count, np.intp), [""])
        )
        label_of_row, labels = self._labels("scenario")
        pairs, outcome = np.unique(parent_of_row * len(labels) + label_of_row, return_inverse=True)
        keys = [(parents[pair // len(labels)], labels[pair % len(labels)]) for pair in pairs.tolist()]
        rows = self._rows_by_outcome(outcome, keys, periods)
        if twins := _twins(keys):
            notes.append(f"{self.table.name}: {twins}, and are taken as different scenarios")
        faults: list[Fault] = []
        series = {}
        for name, column in self.columns.items():
            with collecting(faults):
                series[name] = self._values(column, limits.get(name))[rows]
        with collecting(faults):
            under = self._parent_positions(keys, rows[:, 0], parent, parents_left_out)
            probability = self._probabilities(rows, under, keys, notes)
        if faults:
            raise InputError(*faults)
        if self._remarks:
            notes.append(f"{self.table.name}: columns of text are ignored: {listing(self._remarks)}")
        possible = (probability > 0) & (under >= 0)
        self.left_out = {keys[index][1] for index in np.flatnonzero(~possible)}
        if impossible := [keys[index][1] for index in np.flatnonzero((probability == 0) & (under >= 0))]:
            notes.append(f"{self.table.name}: left out for a probability of zero: {listing(impossible, 5)}")
        kept = np.flatnonzero(possible)[np.argsort(under[possible], kind="stable")]
        return Factor(
            name=self.name,
            revealed=self.spec.revealed,
            labels=tuple(keys[index][1] for index in kept),
            probability=probability[kept],
            series={column: values[kept] for column, values in series.items()},
            given=parent.name if parent else None,
            parent=under[kept] if parent else None,
        )

    def _check_columns(self) -> None:
        table, given = self.table, self.spec.given
        needed = ("scenario", "period", "parent") if given else ("scenario", "period")
        problems = [
            f"has no `{key}` column; its columns are {listing(list(table.columns))}"
            for key in needed
            if key not in self.keys
        ]
        if "parent" in self.keys and not given:
            problems.append(f"has a `parent` column, so `uncertainty.{self.name}` needs `given`")
        if "probability" not in self.keys:
            # Taken for a series, it would leave the outcomes equally likely without a word.
            misnamed = (name for name in self.columns if re.match(r"prob|weights?$", fold(name)))
            problems += [f"has a column `{name}`; call it `probability`" for name in misnamed]
        if repeated := [name for name in self.columns if re.search(r" \(column \d+\)$", name)]:
            problems.append(f"has columns of the same name: {listing(repeated)}")
        if not self.columns:
            problems.append("has no column of values")
        if not table.count:
            problems.append("has no rows below its header")
        if problems:
            raise InputError(*(Fault(table.name, problem) for problem in problems))

    def _labels(self, key: str) -> tuple[Indices, list[str]]:
        """Each row's place among the column's labels, and those in their natural order."""
        codes, texts = self.table.labels(self.keys[key])
        if not all(texts):
            raise self.table.fault(int(np.argmax(codes == texts.index(""))), f"`{key}` is empty")
        # Spreadsheets and pandas turn the label 1 into 1.0.
        texts = [_WHOLE_NUMBER.sub(r"\1", text) for text in texts]
        labels = sorted(set(texts), key=_natural)
        position = {label: index for index, label in enumerate(labels)}
        return np.array([position[text] for text in texts])[codes], labels

    def _numbers(self, column: str) -> Floats:
        values = self.table.numbers(column)
        _refuse_first(self.table, column, np.isnan(values), "a scenario needs a number in every row")
        return values

    def _values(self, column: str, limit: Limit | None) -> Floats:
        values = self._numbers(column)
        if limit:
            above = values > limit.upper + _LIMIT_TOLERANCE * abs(limit.upper)
            rule = f"it is above the capacity, `{limit.key}` = {limit.upper:g}. Is it in kW?"
            _refuse_first(self.table, column, above, rule)
            rule = f"`{limit.key}` allows nothing below {limit.lower:g}"
            _refuse_first(self.table, column, values < limit.lower, rule)
        return values

    def _rows_by_outcome(self, outcome: Indices, keys: list[tuple[str, str]], periods: int) -> Indices:
        """The file's row for each outcome and period."""
        column = self.keys["period"]
        period = self._numbers(column)
        wrong = (period < 1) | (period > periods) | (period % 1 != 0)
        _refuse_first(self.table, column, wrong, f"the day's periods are 1 to {periods}")
        slot = outcome * periods + period.astype(np.intp) - 1
        taken, rows = np.unique(slot, return_index=True)
        repeated = np.ones(len(slot), dtype=bool)
        repeated[rows] = False
        _refuse_first(self.table, column, repeated, "this scenario has that period already")
        if len(taken) < len(keys) * periods:
            short = int(np.argmax(np.bincount(outcome) < periods))
            absent = np.setdiff1d(np.arange(1, periods + 1), period[outcome == short])
            message = (
                f"scenario `{keys[short][1]}` has no row for period {absent[0]}: it has "
                f"{periods - len(absent)} periods and the day has {periods}"
            )
            if twins := _twins(keys):
                message += f". {twins}; spell them alike if they are one"
            raise self.table.fault(int(np.argmax(outcome == short)), message)
        return rows.reshape(len(keys), periods)

    def _parent_positions(
        self, keys: list[tuple[str, str]], rows: Indices, parent: Factor | None, left_out: Collection[str]
    ) -> Indices:
        """-1 stands for a parent that was left out."""
        if parent is None:
            return np.zeros(len(keys), dtype=np.intp)
        names = outcome_names(parent)
        position = dict.fromkeys(left_out, -1) | {name: index for index, name in enumerate(names)}
        for (label, _), row in zip(keys, rows, strict=True):
            if label not in position:
                hint = suggestion(label, names[:20])
                if twins := [name for name in names if _likeness(name) == _likeness(label)]:
                    hint = f"{_difference(label, twins[0])}; spell them alike"
                if label in parent.labels:
                    hint = "it repeats under several parents there, so give those scenarios unique labels"
                raise self.table.fault(row, f"parent `{label}` is not a scenario of `{parent.name}`; {hint}")
        named = {label for label, _ in keys}
        if childless := [name for name in names if name not in named]:
            raise self.table.fault(None, f"has no scenario under {listing(childless, 5)} of `{parent.name}`")
        return np.array([position[label] for label, _ in keys])

    def _probabilities(
        self, rows: Indices, under: Indices, keys: list[tuple[str, str]], notes: list[str]
    ) -> Floats:
        group = under + 1
        if "probability" not in self.keys:
            return 1.0 / np.bincount(group)[group]
        column = self.keys["probability"]
        by_row = self._numbers(column)
        _refuse_first(self.table, column, (by_row < 0) | (by_row > 1), "a probability lies between 0 and 1")
        differs = np.zeros(len(by_row), dtype=bool)
        differs[rows] = np.abs(by_row[rows] - by_row[rows[:, :1]]) > 1e-12
        _refuse_first(self.table, column, differs, "it differs from this scenario's probability in period 1")
        probability: Floats = by_row[rows[:, 0]]
        total = np.where(under < 0, 1.0, np.bincount(group, probability)[group])
        # Each probability may be off by half of its last decimal.
        decimals = next(
            (n for n in range(2, 7) if np.allclose(probability.round(n), probability, 0, 1e-12)), 6
        )
        allowed = np.minimum(np.bincount(group)[group] * 0.5 * 10.0**-decimals, _MOST_ROUNDING)
        error = np.abs(total - 1)
        if (wrong := error > np.maximum(allowed, 1e-3) + 1e-12).any():
            first = int(np.argmax(wrong))
            place = f" under parent `{keys[first][0]}`" if keys[first][0] else ""
            raise self.table.fault(None, f"the probabilities{place} sum to {total[first]:.6g}, not 1")
        if error.max() > 1e-9:
            worst = total[error.argmax()]
            notes.append(f"{self.table.name}: rounded probabilities sum to {worst:.9g}; scaled to 1")
        # Sums that are 1 but for the last bits are left alone, so that a written factor reads back the same.
        return np.where(error > 1e-13, probability / total, probability)


def _series_name(column: str, wanted: Collection[str], columns: Sequence[str]) -> str:
    names = [name for name in wanted if bare_name(name) == bare_name(column)]
    is_alone = sum(bare_name(other) == bare_name(column) for other in columns) == 1
    return names[0] if len(names) == 1 and is_alone else column


def _refuse_first(table: ScenarioRows, column: str, wrong: Flags, rule: str) -> None:
    if wrong.any():
        row, count = int(np.argmax(wrong)), int(wrong.sum())
        cell = table.cell(column, row)
        more = f" ({count} such rows)" if count > 1 else ""
        raise table.fault(row, f"`{column}` is {f'`{cell}`' if cell else 'empty'}{more}: {rule}")


def _likeness(label: str) -> str:
    """Equal for labels that look the same but for case, and for how accents or spaces are encoded."""
    if label.isascii():
        return label.lower()
    letters = unicodedata.normalize("NFKC", label.casefold())
    return "".join(letter for letter in letters if unicodedata.category(letter) != "Cf")


def _difference(one: str, other: str) -> str:
    if one.casefold() == other.casefold():
        return f"`{one}` and `{other}` differ only in case"
    return f"`{one}` and `{other}` differ only in case or Unicode form ({one!a} and {other!a})"


def _twins(keys: Sequence[tuple[str, str]]) -> str | None:
    """The first two labels of scenarios or parents that look like one."""
    seen: dict[tuple[str, str], tuple[str, str]] = {}
    for key in keys:
        first = seen.setdefault((_likeness(key[0]), _likeness(key[1])), key)
        if first != key:
            differing = int(first[1] != key[1])
            return _difference(first[differing], key[differing])
    return None


def _natural(label: str) -> tuple[list[str | int], str]:
    """Sorts s2 before s10."""
    return [int(part) if index % 2 else part for index, part in enumerate(re.split(r"(\d+)", label))], label
