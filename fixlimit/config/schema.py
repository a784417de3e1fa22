"""Reads a QuickFIX data dictionary, and writes one that gives the same structure and no rules."""

import re
from collections.abc import Iterator
from pathlib import Path
from xml.etree import ElementTree
from xml.etree.ElementTree import Element, SubElement

from attrs import Factory, frozen

from fixlimit.config.files import read_text

MAX_BYTES = 4 * 1024 * 1024
MAX_MEMBERS = 200_000
"""With components expanded, since a small file can refer to one component many times."""

Layout = dict[int, "Layout"]
"""The tags of a message or group, in order. A group's count tag maps to the group's members."""

_STRUCTURAL_TYPES = ("DATA", "XMLDATA", "LENGTH", "NUMINGROUP")
"""These tell QuickFIX how to split a message. Any other type only lets it refuse a value."""
_REQUIRED_TAGS = (8, 9, 10, 34, 35, 49, 52, 56)
_PARTS = ("header", "trailer")


@frozen
class Field:
    name: str
    type: str


@frozen
class Schema:
    fields: dict[int, Field]
    layouts: dict[str, Layout]
    """By MsgType, and also for "header" and "trailer"."""
    titles: dict[str, dict[str, str]] = Factory(dict)
    """The XML attributes of each message."""
    has_rules: bool = False
    """Whether it lists an enum's values, or requires a field in a message's body."""


def read(path: Path) -> Schema | None:
    """Return None if the file cannot be understood. QuickFIX then reports what is wrong with it."""
    try:
        text = read_text(path, "dictionary", MAX_BYTES)
        # QuickFIX's parser accepts comments, declarations and `&` that Python's refuses. With
        # every `&` escaped, no entity can be expanded either.
        text = re.sub(r"(?s)<!--.*?(?:-->|\Z)|<\?.*?(?:\?>|\Z)", "", text).replace("&", "&amp;")
        return _parse(ElementTree.fromstring(text))
    except (ValueError, KeyError, RecursionError, ElementTree.ParseError):
        return None


def _parse(root: Element) -> Schema:
    defined = [(int(each.attrib["number"]), each) for each in root.iterfind("fields/field")]
    numbers = {each.attrib["name"]: tag for tag, each in defined}
    components = {each.attrib["name"]: each for each in root.iterfind("components/component")}
    visited = 0

    def members(parent: Element) -> Iterator[tuple[int, Layout]]:
        nonlocal visited
        for each in parent:
            if (visited := visited + 1) > MAX_MEMBERS:
                raise ValueError("too many fields")
            if each.tag == "component":
                yield from members(components[each.attrib["name"]])
            elif each.tag in ("field", "group"):
                yield numbers[each.attrib["name"]], dict(members(each))

    messages = {each.attrib["msgtype"]: each for each in root.iterfind("messages/message")}
    parts = {name: each for name in _PARTS for each in root.iterfind(name)}
    bodies = [each for body in (*messages.values(), *components.values()) for each in body.iter()]
    return Schema(
        fields={tag: Field(each.attrib["name"], each.attrib["type"]) for tag, each in defined},
        layouts={kind: dict(members(each)) for kind, each in {**parts, **messages}.items()},
        titles={kind: each.attrib for kind, each in messages.items()},
        has_rules=root.find("fields/field/value") is not None
        or any(each.get("required") in ("Y", "y") for each in bodies),
    )


def merged_xml(first: Schema, second: Schema) -> bytes:
    """A FIX 4.4 dictionary with the messages, groups and fields of both, and no rules.

    Names and the order of fields come from `first`, where it has them.
    """
    fields = {**second.fields, **first.fields}
    names: dict[int, str] = {}
    for tag in dict.fromkeys([*first.fields, *second.fields]):
        name = fields[tag].name
        names[tag] = f"{name}{tag}" if name in names.values() else name

    def write(parent: Element, layout: Layout) -> None:
        for tag, members in layout.items():
            required = "Y" if tag in _REQUIRED_TAGS and parent.tag in _PARTS else "N"
            kind = "group" if members else "field"
            write(SubElement(parent, kind, name=names[tag], required=required), members)

    root = Element("fix", type="FIX", major="4", minor="4", servicepack="0")
    messages, titles = SubElement(root, "messages"), {**second.titles, **first.titles}
    for kind in {**first.layouts, **second.layouts}:
        parent = (
            SubElement(root, kind)
            if kind in _PARTS
            else SubElement(messages, "message", titles[kind])
        )
        write(parent, _merged(first.layouts.get(kind, {}), second.layouts.get(kind, {})))
    definitions = SubElement(root, "fields")
    for tag, field in sorted(fields.items()):
        type_ = field.type if field.type in _STRUCTURAL_TYPES else "STRING"
        SubElement(definitions, "field", number=str(tag), name=names[tag], type=type_)
    ElementTree.indent(root)
    xml: bytes = ElementTree.tostring(root, "utf-8")
    return xml


def _merged(first: Layout, second: Layout) -> Layout:
    return {tag: _merged(first.get(tag, {}), second.get(tag, {})) for tag in {**first, **second}}
