"""XML as a light tree that knows its lines. Names of tags and attributes ignore letter case."""

from collections.abc import Sequence
from dataclasses import dataclass
from xml.parsers import expat

from dbnpomdp.errors import InputError, LimitError, suggest
from dbnpomdp.formats.numerals import quoted

MAX_XML_DEPTH = 200
MAX_XML_TAGS = 20_000_000


@dataclass(slots=True, eq=False)
class Element:
    """``tag`` is in lower case and has no namespace prefix. Ask with the format's own spelling."""

    tag: str
    attributes: list[str]
    line: int
    children: list["Element"]
    text: str = ""

    def error(self, fault: str) -> InputError:
        return InputError(f"line {self.line}: {fault}")

    def all(self, tag: str) -> list["Element"]:
        wanted = tag.lower()
        return [child for child in self.children if child.tag == wanted]

    def optional(self, tag: str) -> "Element | None":
        found = self.all(tag)
        if len(found) > 1:
            raise found[1].error(f"<{tag}> was given before, in line {found[0].line}. Keep one.")
        return found[0] if found else None

    def one(self, tag: str) -> "Element":
        found = self.optional(tag)
        if found is None:
            raise self.error(f"this element has no <{tag}>. Add one.")
        return found

    def allow(self, *tags: str) -> None:
        """Refuse any child but ``tags``, since passing over one could change the model."""
        allowed = {tag.lower() for tag in tags}
        for child in self.children:
            if child.tag not in allowed:
                tag = child.tag[:60]
                raise child.error(f"<{tag}> does not belong here. {suggest(tag, tags)}")

    def attribute(self, name: str, default: str | None = None) -> str:
        for key, value in zip(self.attributes[::2], self.attributes[1::2], strict=True):
            if key.lower() == name.lower():
                return value.strip()
        if default is None:
            raise self.error(f'this element has no attribute {name}. Add {name}="...".')
        return default

    def option(self, name: str, choices: Sequence[str], default: str | None = None) -> str:
        """An attribute that is one of ``choices``, in any letter case."""
        value = self.attribute(name, default)
        for choice in choices:
            if choice.lower() == value.lower():
                return choice
        raise self.error(f"{name} cannot be {quoted(value)}. {suggest(value[:60], choices)}")


def is_xml(text: str) -> bool:
    return text[:10_000].lstrip().startswith("<")


def parse_xml(text: str) -> Element:
    """The root of ``text``. No entity is expanded, and nothing outside the text is opened."""
    if text.count("<") > MAX_XML_TAGS:
        raise LimitError(f"has over {MAX_XML_TAGS:,} XML tags, the limit. Make it smaller.")
    body = text.lstrip()
    skipped = text.count("\n", 0, len(text) - len(body))
    parser = expat.ParserCreate("utf-8")
    parser.buffer_text = parser.ordered_attributes = True
    top = Element("", [], 0, [])
    path, tags = [top], {}
    pieces: list[list[str]] = [[]]

    def start(tag: str, attributes: list[str]) -> None:
        if tag not in tags:
            tags[tag] = tag.rpartition(":")[2].lower()
        element = Element(tags[tag], attributes, parser.CurrentLineNumber + skipped, [])
        if len(path) > MAX_XML_DEPTH:
            raise LimitError(
                f"line {element.line}: elements are nested over {MAX_XML_DEPTH} deep, the limit. "
                "Check that each is closed."
            )
        path[-1].children.append(element)
        path.append(element)
        pieces.append([])
        parser.CharacterDataHandler = pieces[-1].append

    def end(_: str) -> None:
        path.pop().text = "".join(pieces.pop()).strip()
        parser.CharacterDataHandler = pieces[-1].append

    def refuse_entity(*_: object) -> None:
        raise LimitError(
            f"line {parser.CurrentLineNumber + skipped}: XML entities are not read, as they can "
            "expand without limit. Write their text out in full."
        )

    parser.StartElementHandler, parser.EndElementHandler = start, end
    parser.EntityDeclHandler = parser.SkippedEntityHandler = refuse_entity
    try:
        parser.Parse(body.encode(errors="replace"), True)
    except expat.ExpatError as error:
        raise InputError(
            f"line {error.lineno + skipped}: the XML is broken or cut off at column "
            f"{error.offset + 1} ({expat.ErrorString(error.code)}). Mend it there."
        ) from error
    return top.children[0]
