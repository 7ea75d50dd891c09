"""An order in each of its formats."""

import io
import json
import math
from pathlib import Path
from typing import Any

import pandas as pd

from windbid.reports.files import TIME_FORMAT
from windbid.reports.formatting import printable
from windbid.reports.orders.curve_order import CurveOrder
from windbid.reports.orders.listing import UNSET
from windbid.reports.orders.order import Order

_GROUP = "windbid"


def order_files(order: CurveOrder, path: Path) -> dict[Path, bytes]:
    """The order at that path. An exclusive group's curve is an order of its own, and lies beside it."""
    if order.terms.format == "matrix-xlsx":
        return {path: _workbook(order)}
    if order.terms.format == "matrix-csv":
        matrix = _dated_matrix(order).rename(columns=lambda x: x if isinstance(x, str) else f"{x:.12g}")
        return {path: matrix.to_csv(index=False, float_format="%.12g", lineterminator="\n").encode()}
    requests = [block_request(order)] if isinstance(order, Order) and order.linked_blocks else []
    requests += [curve_request(order)] if not isinstance(order, Order) or order.has_curve else []
    paths = (path, curve_beside(path))
    return {x: (json.dumps(body, indent=1) + "\n").encode() for x, body in zip(paths, requests, strict=False)}


def curve_beside(path: Path) -> Path:
    """Where the curve goes if the blocks go to that path."""
    return path.parent / f"{path.stem}-curve{path.suffix}"


def _heading(order: CurveOrder) -> dict[str, Any]:
    terms = order.terms
    return {
        "auctionId": order.listing.auction_id,
        "portfolio": terms.portfolio or order.problem.case.name or UNSET,
        "areaCode": terms.area or UNSET,
        "comment": "windbid" if terms.comment is None else terms.comment,
    }


def _contract_ids(order: CurveOrder) -> dict[Any, str]:
    listing = order.listing
    return dict(zip(listing.calendar.numbers[listing.positions].tolist(), listing.contract_ids, strict=True))


def curve_request(order: CurveOrder) -> dict[str, Any]:
    """The body of a curve order in Nord Pool's Auction API."""
    ids, points = _contract_ids(order), order.points.rename(columns={"volume_mw": "volume"})
    curves = [
        {"contractId": ids[period], "curvePoints": own[["price", "volume"]].to_dict("records")}
        for period, own in points.groupby("period")
    ]
    return _heading(order) | {"curves": curves}


def block_request(order: Order) -> dict[str, Any]:
    """The body of a linked exclusive group order there. A child names the group too."""
    ids, rows = _contract_ids(order), dict(list(order.blocks.groupby("block")))
    blocks = [
        {
            "name": block.name,
            "price": block.price,
            "minimumAcceptanceRatio": 1,
            "linkedTo": block.parent.name if block.parent else None,
            "exclusiveGroup": _GROUP,
            "isSpreadBlock": False,
            "periods": [
                {"contractId": ids[period], "volume": volume}
                for period, volume in zip(
                    rows[block.name]["period"], rows[block.name]["volume_mw"], strict=True
                )
            ],
        }
        for block in order.linked_blocks
    ]
    return _heading(order) | {"blocks": blocks}


def _times(order: CurveOrder) -> pd.DataFrame:
    """Each contract's start as text, by period."""
    starts = order.points.drop_duplicates("period").set_index("period")["time_utc"]
    local = starts.dt.tz_convert(order.listing.calendar.timezone).dt.strftime("%Y-%m-%d %H:%M %Z")
    return pd.DataFrame({"time_utc": starts.dt.strftime(TIME_FORMAT), "local_time": local})


def _dated_matrix(order: CurveOrder) -> pd.DataFrame:
    return (_times(order).join(order.matrix) if order.listing.calendar.day else order.matrix).reset_index()


def _workbook(order: CurveOrder) -> bytes:
    from openpyxl import Workbook

    book, terms, problem = Workbook(), order.terms, order.problem
    book.remove(book.active)
    times, matrix = _times(order), _dated_matrix(order)
    about: dict[str, Any] = {
        "case": problem.case.name,
        "day": str(order.listing.calendar.day or ""),
        "market": problem.market.market_name,
        "portfolio": terms.portfolio,
        "area": terms.area,
        "comment": terms.comment,
        "currency": problem.case.currency,
        "volumes": "MW; selling is negative",
    }
    if isinstance(order, Order):
        about |= {"expected profit": order.result.expected_profit, "rounding cost": order.rounding_cost}
    sheets: dict[str, list[Any]] = {
        "order": [tuple(matrix.columns), *matrix.itertuples(index=False, name=None)],
        "periods": [("period", "time_utc", "local time"), *times.itertuples(name=None)],
        "about": list(about.items()),
    }
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for r, row in enumerate(rows, start=1):
            for c, value in enumerate(row, start=1):
                if isinstance(value, str):
                    cell = sheet.cell(r, c, printable(value))
                    # Or openpyxl would store `=1+1` as a formula, and Excel make it one when it is edited.
                    cell.data_type, cell.quotePrefix = "s", True
                elif value is not None and not math.isnan(value):
                    sheet.cell(r, c, value)
        for column in "ABC" if title != "order" else "BC" if order.listing.calendar.day else "":
            sheet.column_dimensions[column].width = 24
    book["order"].freeze_panes = "B2"
    book.save(file := io.BytesIO())
    return file.getvalue()
