"""TNTP's files: which is which, and their tags, comments and lines."""

import re
from pathlib import Path

from parkopt.errors import InputError
from parkopt.importers.tables import REMEDIES, TableReader
from parkopt.tables.cells import parse_id, parse_number
from parkopt.tables.text import unicode_encoding

_TAG = re.compile(r"<([^<>]+)>(.*)")
_REDUNDANT_TAGS = ("NUMBER OF ZONES", "NUMBER OF NODES", "END OF METADATA", "ORIGINAL HEADER")  # the lines tell as much
_KIND_WORDS = {"net": "net(?:work)?s?|links?", "trips": "trips?|demand|od", "node": "nodes?|coord(?:inate)?s?"}
_SUFFIXES = (".tntp", ".txt", ".dat")
_BYTES_LOOKED_AT = 8192


class TntpFile:
    """The tags, comments and data lines of one TNTP file. Faults go to a list that a network's files share."""

    def __init__(self, path: Path, faults: list[str], reader: TableReader) -> None:
        self.name = path.name
        self.faults = faults
        self.reader = reader
        self.tags: dict[str, tuple[int, str]] = {}
        self.lines: list[tuple[int, str]] = []
        self.comments: list[str] = []  # those above the data
        self._asked = set(_REDUNDANT_TAGS)
        for number, line in enumerate(reader.text(path).splitlines(), start=1):
            data, _, comment = line.strip().partition("~")
            if comment and not self.lines:
                self.comments.append(comment)
            if tag := _TAG.fullmatch(data):
                self.tags[" ".join(tag[1].upper().split())] = (number, tag[2].strip())
            elif data.strip("; \t"):
                self.lines.append((number, data))

    def fault(self, line: int, field: str, cause: str) -> None:
        """Record a fault in a field of a line."""
        self.faults.append(f"{self.name}, line {line}, {field}: {cause}")

    def number(self, line: int, field: str, text: str, *, signed: bool = False) -> float:
        """Return a field's number. If it is none, record a fault and return 1, so that reading can go on."""
        decimal = self.reader.decimal
        try:
            value = parse_number(text, decimal or ".", stated=bool(decimal), remedy=REMEDIES.decimal)
        except ValueError as error:
            self.fault(line, field, str(error))
            return 1.0
        if value < 0 and not signed:
            self.fault(line, field, f"{text} is below 0")
        return value

    def node(self, line: int, field: str, text: str) -> str:
        """Return a field's node number as an id. If it is none, record a fault and return "0"."""
        name = parse_id(text)
        if not (name.isascii() and name.isdigit() and len(name) < 20):
            self.fault(line, field, f'"{text}" is not a node number')
            return "0"
        return str(int(name))

    def tag(self, name: str) -> float | None:
        """Return the number of a tag such as <NUMBER OF LINKS>, or None if the file lacks it."""
        self._asked.add(name)
        if name not in self.tags:
            return None
        line, text = self.tags[name]
        return self.number(line, f"<{name}>", text)

    def list_unread_tags(self) -> None:
        """Enter in the ledger the tags that were never asked for."""
        for name in self.tags.keys() - self._asked:
            self.reader.ledger.ignore(f"{self.name}, <{name}>", "not a tag that parkopt reads")


def _start_of(path: Path) -> str:
    try:
        with path.open("rb") as file:
            start = file.read(_BYTES_LOOKED_AT)
    except OSError:
        return ""
    return start.decode(unicode_encoding(start) or "cp1252", "replace").casefold()


def holds_trips(path: Path) -> bool:
    """Return whether a file begins like a TNTP file of trips."""
    return re.search(r"^\W*origin[ \t]*\d+[^:,]*:", _start_of(path), re.MULTILINE) is not None


def _kind_of(path: Path) -> str | None:
    """Return "net", "trips", "node" or None, by what the file holds or else by its name."""
    if holds_trips(path):
        return "trips"
    text = _start_of(path)
    if re.search(r"(?<![a-z])flows?(?![a-z])", path.stem.casefold()) and not re.search("power|free", text):
        return None
    return "net" if re.search(r"<\s*(number of links|first thru node)", text) else _name_parts(path)[0]


def _name_parts(path: Path) -> tuple[str | None, str]:
    """Return the kind that a file's name gives, and the rest of the name."""
    stem = re.sub(r"(\.(tntp|txt|dat))+$", "", path.name, flags=re.IGNORECASE)
    for pattern in (r"(.*?)[_. -]?(?:{})()", r"(.*?)(?:^|[_. -])(?:{})([_. -].*|\d.*)"):
        for kind, words in _KIND_WORDS.items():
            if match := re.fullmatch(pattern.format(words), stem, re.IGNORECASE):
                return kind, (match[1] + match[2]).strip("_. -")
    return None, stem


def find_files(path: Path, *, needs_trips: bool) -> tuple[str, dict[str, Path]]:
    """Return the network's name, and its files by kind."""
    if not path.exists():
        raise InputError(f"{path}: no such file or folder")
    folder = path if path.is_dir() else path.parent
    kinds = {file: _kind_of(file) for file in sorted(folder.iterdir()) if file.suffix.casefold() in _SUFFIXES}
    files = {} if path.is_dir() else {_kind_of(path) or "net": path}
    kinds |= {file: kind for kind, file in files.items()}
    by_kind = {kind: [file for file in kinds if kinds[file] == kind] for kind in _KIND_WORDS}
    if not files:
        if len(by_kind["net"]) != 1:
            count = len(by_kind["net"])
            raise InputError(f"{path}: holds {count or 'no'} TNTP networks; name the file of the links")
        files["net"] = by_kind["net"][0]
    name = _name_parts(next(iter(files.values())))[1]
    for kind, candidates in by_kind.items():
        same_name = [file for file in candidates if _name_parts(file)[1].casefold() == name.casefold()]
        found = same_name or (candidates if len(by_kind["net"]) == 1 else [])
        if len(found) == 1:
            files.setdefault(kind, found[0])
    if "net" not in files:
        raise InputError(f"{folder / f'{name}_net.tntp'}: the file is missing; name the file of the links")
    if needs_trips and "trips" not in files:
        others = f", such as {by_kind['trips'][0].name}" if by_kind["trips"] else ""
        raise InputError(f"{folder / f'{name}_trips.tntp'}: the file is missing; --demand names another{others}")
    return name or folder.resolve().name, files
