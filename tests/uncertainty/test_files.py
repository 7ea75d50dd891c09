import numpy as np
import pandas as pd
import pytest

from windbid.errors import InputError
from windbid.series.times.calendar import Calendar
from windbid.uncertainty import scenario_rows
from windbid.uncertainty.factor import Limit

TIDY = "scenario,probability,period,wind\ns2,0.25,1,1.5\ns2,0.25,2,2\ns10,0.75,1,3\ns10,0.75,2,4\n"
HEAD, *ROWS = TIDY.splitlines()
CHILD = "scenario,parent,probability,period,load\n" + "".join(
    f"{label},{parent},{probability},{period},{value}\n"
    for label, parent, probability, value in (("a", "s10", 0.4, 5), ("a", "s2", 1, 6), ("b", "s10", 0.6, 7))
    for period in (1, 2)
)
LIMITS = {"wind": Limit(0, 10, "wind.farm.capacity_mw")}


@pytest.fixture
def read(load, tmp_path):
    def factors(text, encoding="utf-8", child=None, **keys):
        (tmp_path / "w.csv").write_bytes(text.encode(encoding))
        tables = {"w": {"file": "w.csv", **keys}}
        if child:
            (tmp_path / "c.csv").write_text(child)
            tables["c"] = {"file": "c.csv", "given": "w"}
        found, notes = load(tables, Calendar(2), LIMITS, wanted=["load"])
        return found["c" if child else "w"], notes

    return factors


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        (TIDY, "utf-8-sig"),
        (TIDY.replace(",", "\t").replace("\n", "\r\n"), "utf-16"),
        (TIDY.replace(",", ";").replace(".", ","), "cp1252"),
        (TIDY.replace(HEAD, " Scenario , PROBABILITY,Period, Wind (MW)"), "utf-8"),
        (TIDY.replace("\n", "\n\n,,,\n"), "utf-8"),
        ("\n".join([HEAD, ROWS[3], ROWS[0], ROWS[2], ROWS[1]]), "utf-8"),
        ("Wind scenarios\n\n" + TIDY.replace("0.25", "25%").replace("0.75", "75%"), "utf-8"),
        ("\n".join([f",{HEAD}", *(f"{n},{row}" for n, row in enumerate(ROWS))]), "utf-8"),
    ],
    ids=["mark", "utf-16", "semicolons", "header", "blank rows", "order", "title and percent", "row index"],
)
def test_a_file_means_the_same_however_it_was_saved(text, encoding, read):
    factor, _ = read(text, encoding)
    assert factor.labels == ("s2", "s10")
    assert factor.probability.tolist() == [0.25, 0.75]
    assert {name: values.tolist() for name, values in factor.series.items()} == {"wind": [[1.5, 2], [3, 4]]}


def equal_shares(count, probability):
    return "\n".join([HEAD, *(f"{n},{probability},{t},{n}" for n in range(count) for t in (1, 2))])


@pytest.mark.parametrize(("count", "rounded"), [(3, 0.33), (6, 0.167), (7, 0.1429)])
def test_rounded_probabilities_are_scaled_and_reported(count, rounded, read):
    factor, notes = read(equal_shares(count, rounded))
    assert factor.probability == pytest.approx([1 / count] * count)
    assert "scaled to 1" in notes


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (equal_shares(3, 0.3), r"sum to 0\.9, not 1"),
        (TIDY.replace("2,0.25,2", "2,0.3,2"), "line 3.*differs from this scenario's probability"),
        (TIDY.replace("probability", "prob"), "call it `probability`"),
        (TIDY.replace(ROWS[1], ""), "`s2` has no row for period 2"),
        (TIDY + ROWS[0], "line 6.*has that period already"),
        (TIDY.replace(",2,4", ",3,4"), "periods are 1 to 2"),
        (TIDY.replace("1.5", ""), "line 2: `wind` is empty"),
        (TIDY.replace("1.5", "1500"), "line 2.*above the capacity, `wind.farm.capacity_mw` = 10"),
        (TIDY.replace("1.5", "-1"), "nothing below 0"),
        (CHILD, "needs `given`"),
    ],
    ids=lambda value: value[-20:],
)
def test_faults_name_their_place(text, message, read):
    with pytest.raises(InputError, match=message):
        read(text)


def test_children_follow_their_parents(read):
    child, _ = read(TIDY, child=CHILD.replace("load", "Load"))
    assert child.parent.tolist() == [0, 1, 1]
    assert child.probability.tolist() == [1, 0.4, 0.6]
    assert child.series["load"][:, 0].tolist() == [6, 5, 7]
    with pytest.raises(InputError, match="parent `s3` is not a scenario of `w`"):
        read(TIDY, child=CHILD.replace("s2", "s3"))


def test_a_parent_that_is_dropped_takes_its_children_along(read):
    impossible = TIDY.replace("0.25", "0").replace("0.75", "1")
    for child, _ in (read(TIDY, child=CHILD, keep=1), read(impossible, child=CHILD)):
        assert child.series["load"][:, 0].tolist() == [5, 7]


@pytest.mark.parametrize(
    ("one", "other", "how"), [("low", "Low", "only in case"), ("höj", "ho\u0308j", "Unicode form")]
)
def test_labels_that_only_look_alike_are_pointed_out(one, other, how, read):
    with pytest.raises(InputError, match=f"no row for period.*{how}"):
        read(f"scenario,period,wind\n{one},1,1\n{other},2,1")
    with pytest.raises(InputError, match=f"is not a scenario.*{how}"):
        read(TIDY.replace("s2", one), child=CHILD.replace("s2", other))
    assert how in read(TIDY.replace("s2", one).replace("s10", other))[1]


def many_days(count=2000):
    values = np.random.default_rng(0).uniform(0, 10, 2 * count).round(3)
    days = np.repeat(np.arange(count), 2)
    return pd.DataFrame({"scenario": [f"s{k}" for k in days], "period": [1, 2] * count, "wind": values})


@pytest.mark.parametrize("form", ["parquet", "float32", "indexed", "split", "mixed", "large csv"])
def test_parquet_and_split_files_hold_what_one_text_file_does(form, read, load, tmp_path, monkeypatch):
    rows = many_days()
    expected, file = read(rows.to_csv(index=False))[0], "w-*"
    if form == "large csv":
        monkeypatch.setattr(scenario_rows, "_LARGE_CSV_BYTES", 0)
        rows.to_csv(tmp_path / "w-1.csv", index=False)
    elif form in ("split", "mixed"):
        rows[::2].to_parquet(tmp_path / "w-1.parquet")
        (rows[1::2].to_parquet if form == "split" else rows[1::2].to_csv)(
            tmp_path / "w-2.parquet", index=False
        )
    else:
        stored = rows.astype({"wind": "float32", "scenario": "category"}) if form == "float32" else rows
        (stored.set_index(["scenario", "period"]) if form == "indexed" else stored).to_parquet(
            tmp_path / "w-1.parquet"
        )
    if form != "mixed":
        monkeypatch.setattr(scenario_rows, "read_grid", None)
    found = load({"w": {"file": file}}, Calendar(2), LIMITS)[0]["w"]
    assert (found.labels, found.series["wind"].tolist()) == (
        expected.labels,
        expected.series["wind"].tolist(),
    )


@pytest.mark.parametrize(
    ("change", "said"),
    [
        (lambda rows: rows.assign(wind=[1.0, 11.0]), r"b\.parquet, line 3: `wind` is `11.0`: it is above"),
        (lambda rows: rows.assign(scenario="s0"), r"b\.parquet, line 2: .* has that period already"),
        (
            lambda rows: rows.rename(columns={"wind": "sun"}),
            r"b\.parquet: and a\.parquet differ in the columns",
        ),
    ],
)
def test_a_fault_in_split_files_names_its_own_file(change, said, load, tmp_path):
    rows = many_days(2)
    rows[:2].to_parquet(tmp_path / "a.parquet")
    change(rows[2:]).to_parquet(tmp_path / "b.parquet")
    with pytest.raises(InputError, match=said):
        load({"w": {"file": ["a.parquet", "b.parquet"]}}, Calendar(2), LIMITS)
