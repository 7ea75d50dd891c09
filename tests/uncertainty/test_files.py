import pytest

from windbid.errors import InputError
from windbid.series.times.calendar import Calendar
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
