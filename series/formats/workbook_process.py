"""Prints a workbook's sheets as rows of text. Run as a script by workbooks.py; imports nothing of windbid."""

import contextlib
import datetime as dt
import io
import json
import sys

TOO_LARGE_STATUS = 3
UNREADABLE_STATUS = 4
# A spreadsheet counts days from here, so a time of 24:00 comes back as one of these dates.
_FIRST_DAYS = (dt.date(1899, 12, 31), dt.date(1900, 1, 1))


def cell_text(cell: object) -> str:
    if isinstance(cell, float):
        return repr(cell).removesuffix(".0")
    if isinstance(cell, dt.datetime):
        return (cell + dt.timedelta(seconds=0.5)).isoformat(" ", "seconds")
    if isinstance(cell, dt.date):
        return "24:00" if cell in _FIRST_DAYS else f"{cell} 00:00:00"
    if isinstance(cell, dt.timedelta):
        return "{:02}:{:02}".format(*divmod(round(cell.total_seconds() / 60), 60))
    return str(cell)


def main(most_cells: int, most_bytes: int, memory_bytes: int, only: list[str]) -> int:
    from python_calamine import CalamineError, CalamineWorkbook, SheetTypeEnum

    with contextlib.suppress(ImportError, ValueError, OSError):  # Not every system has this limit.
        import resource

        resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
        resource.setrlimit(resource.RLIMIT_AS, (memory_bytes, memory_bytes))
    sheets: dict[str, list[list[str]]] = {}
    try:
        book = CalamineWorkbook.from_filelike(io.BytesIO(sys.stdin.buffer.read()))
        for name in (one.name for one in book.sheets_metadata if one.typ == SheetTypeEnum.WorkSheet):
            sheets[name] = []
            if only and name not in only:
                continue
            sheet = book.get_sheet_by_name(name)
            last_row, last_column = sheet.end or (-1, -1)
            most_cells -= (last_row + 1) * (last_column + 1)
            if most_cells < 0:
                return TOO_LARGE_STATUS
            sheets[name] = [list(map(cell_text, row)) for row in sheet.to_python(skip_empty_area=False)]
        text = json.dumps(sheets)
    except MemoryError:
        return TOO_LARGE_STATUS
    except CalamineError as error:
        print(error, file=sys.stderr)
        return UNREADABLE_STATUS
    if len(text) > most_bytes:
        return TOO_LARGE_STATUS
    sys.stdout.write(text)
    return 0


if __name__ == "__main__":
    sys.exit(main(int(sys.argv[1]), int(sys.argv[2]), int(sys.argv[3]), sys.argv[4:]))
