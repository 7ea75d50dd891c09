"""XML: safe parsing, and documents with a record for each period, as GME, OTE and TenneT publish."""

import io
from collections import Counter
from typing import Any
from xml.etree.ElementTree import Element, ParseError

from windbid.errors import Fault, InputError
from windbid.series.formats.cells import CellGrid
from windbid.series.formats.json_records import record_grids
from windbid.series.formats.text import MAX_DEPTH, MAX_PATH_LETTERS, check_cells, too_deep


def parse_xml(text: str, name: str) -> Element:
    """The document without namespaces. A DTD could expand entities or name other files, so none is read."""
    from defusedxml import DefusedXmlException
    from defusedxml.ElementTree import iterparse

    check_cells(text.count("<") + text.count("="), name)
    depth = 0
    try:
        for event, element in iterparse(io.StringIO(text.lstrip()), ("start", "end"), forbid_dtd=True):
            depth += 1 if event == "start" else -1
            if depth > MAX_DEPTH or len(element.tag) > MAX_PATH_LETTERS:
                raise too_deep(name)
            element.tag = element.tag.rpartition("}")[2]
    except DefusedXmlException:
        message = "is XML with a DTD, or a web page without a table. Download it as CSV or xlsx"
        raise InputError(Fault(name, message)) from None
    except ParseError as error:
        message = f"is XML that is damaged ({error}), or a web page without a table. Download it again"
        raise InputError(Fault(name, message)) from None
    root: Element = element
    return root


def xml_grids(root: Element, name: str) -> list[CellGrid]:
    """One grid for each element that repeats. Its attributes and its children are the columns."""
    repeating = {
        (parent.tag, tag)
        for parent in root.iter()
        for tag, count in Counter(child.tag for child in parent).items()
        if count > 1
    }
    if root.tag.lower() == "html" or not (
        grids := record_grids(_fields(root, repeating), name, "XML records")
    ):
        message = "is XML, or a web page, without a record for each period. Download it as CSV or xlsx"
        raise InputError(Fault(name, message))
    return grids


def _fields(element: Element, repeating: set[tuple[str, str]]) -> dict[str, Any]:
    """The element as JSON would have it. A kind of child that repeats anywhere is a list everywhere."""
    fields: dict[str, Any] = {key.rpartition("}")[2]: value for key, value in element.attrib.items()}
    for child in element:
        inner, text = _fields(child, repeating), (child.text or "").strip()
        if (element.tag, child.tag) in repeating:
            if not isinstance(fields.get(child.tag), list):
                fields[child.tag] = []
            fields[child.tag].append(inner | ({"value": text} if text else {}))
        elif len(child):
            fields[child.tag] = inner
        else:
            fields |= {child.tag: text} | {f"{child.tag}.{key}": value for key, value in inner.items()}
    return fields
