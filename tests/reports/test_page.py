"""The page toolkit."""

import datetime as dt

import matplotlib as mpl
import numpy as np
import pandas as pd
import pytest
from lxml import etree, html

from windbid.reports.formatting import chance
from windbid.reports.html import Chart, Headline, Page, Section, Table, number
from windbid.series.times.calendar import Calendar
from windbid.uncertainty.bounds import Cuts
from windbid.uncertainty.factor import Limit


def texts(chart):
    return html.fromstring(chart.svg()).xpath("//text/text()")


@pytest.mark.parametrize("name", ["<b>x</b>", "$a_1$ or $\\bad{", "{{ 1 + 1 }}", '"><script>', "_風力"])
def test_a_name_stays_text_wherever_it_goes(name, tmp_path):
    charts = [
        Chart(name, name, name, name).line([1, 2], [3, 4], name),
        Chart(name).ranking({name: 1.0}),
        Chart(name).bars([name], {name: [1.0]}),
    ]
    table = Table(pd.DataFrame({name: [name]}), name, name)
    page = Page(name, name, [Headline(*[name] * 4)], [Section(name, [name, table, *charts])], [name], name)
    tree = html.fromstring(page.html())
    assert not tree.xpath("//b")
    assert len(tree.xpath("//script")) == 1
    for place in ("title", "h1", "h2", "dt", "th", "td", "figcaption", "ul[@class='legend']/li"):
        assert {each.text_content() for each in tree.xpath(f"//{place}")} == {name}
    assert tree.xpath("//svg//text/text()").count(name) == 4
    charts[0].save(tmp_path / "alone.svg")
    assert etree.parse(tmp_path / "alone.svg").xpath("//*[local-name()='text']/text()").count(name) == 4


def test_a_day_of_25_hours_has_its_clock_times_in_place():
    calendar = Calendar.for_day(dt.date(2025, 10, 26), "Europe/Copenhagen", 15)
    tree = html.fromstring(Chart("", calendar).steps(np.arange(100)).svg())
    x = {each.text: float(each.get("x")) for each in tree.xpath("//text")}
    assert (x["04:00"] - x["00:00"]) / (x["08:00"] - x["04:00"]) == pytest.approx(5 / 4)
    assert "local time (Europe/Copenhagen)" in x


def test_dates_and_large_numbers_are_written_out():
    days = pd.date_range("2024-01-01", periods=90).to_numpy()
    shown = texts(Chart("").line(days, np.linspace(-2e6, 2e6, 90)))
    assert {"Feb", "−2,000,000", "0"} <= set(shown)


def test_the_users_own_plot_settings_neither_apply_nor_change():
    with mpl.rc_context({"text.usetex": True}):
        assert "MW" in texts(Chart("", y="MW").line([0, 1], [0, 1]))
        assert mpl.rcParams["text.usetex"]


def test_numbers():
    assert [number(x) for x in (12345.6, -1.23456, 0, np.inf)] == ["12,346", "−1.235", "0", "–"]
    assert [number(x, 1, signed=True) for x in (0.26, -0.01)] == ["+0.3", "0.0"]


def test_a_chance_is_never_rounded_to_certainty():
    shown = [chance(x) for x in (0, 1e-5, 0.1234, 0.99999, 1)]
    assert shown == ["0%", "under 0.1%", "12.3%", "over 99.9%", "100%"]


def test_only_notes_that_need_action_are_warnings():
    cuts = Cuts()
    cuts.apply("wind", np.array([1.0, 12.0]), Limit(0.0, 10.0, "wind.farm.capacity_mw"))
    tree = html.fromstring(Page("", warnings=[*cuts.notes("generated"), *cuts.notes("measured")]).html())
    (warning,), (routine,) = (
        tree.xpath(f"//*[contains(@class, '{x}')]//li") for x in ("warnings", "routine")
    )
    assert "measured" in warning.text_content()
    assert routine.text_content() == "wind: of 2 generated values, 1 cut to 10 (wind.farm.capacity_mw)"
