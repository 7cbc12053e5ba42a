"""Reads the part of textual LLVM IR that scalar C code compiles to."""

import re
from dataclasses import dataclass, field


class Unsupported(Exception):
    """The function uses something that has no plain CLIF form."""


@dataclass(frozen=True)
class Type:
    name: str  # "i32", "double", "ptr", "void", "array" or "struct"
    size: int
    align: int
    members: tuple["Type", ...] = ()
    offsets: tuple[int, ...] = ()


SCALARS = {
    name: Type(name, size, max(size, 1))
    for name, size in dict(void=0, i1=1, i8=1, i16=2, i32=4, i64=8, float=4, double=8, ptr=8).items()
}
TOKEN = re.compile(r"[%@#!]?[-+\w.$]+|\S")
TYPE_START = re.compile(r"i\d+$|void$|float$|double$|ptr$|x86_fp80$|fp128$|[%\[{<]")
ABI_ATTRIBUTES = {"byval", "sret", "inreg", "asm"}


def round_up(size: int, align: int) -> int:
    return -(-size // align) * align


@dataclass
class Function:
    name: str
    header: str
    body: str

    def blocks(self, entry: str) -> dict[str, list[str]]:
        """Instructions by block label, without comments and metadata."""
        text = re.sub(r"\[\n(.*?)\n\s*\]", lambda m: f"[ {' '.join(m[1].split())} ]", self.body, flags=re.S)
        blocks: dict[str, list[str]] = {}
        for line in text.splitlines():
            line = re.sub(r", ![\w.]+ !\d+", "", line.split(";")[0]).strip()
            if line.endswith(":"):
                entry = "%" + line[:-1]
            elif line:
                blocks.setdefault(entry, []).append(line)
        return blocks


@dataclass
class Module:
    text: str
    functions: dict[str, Function] = field(default_factory=dict)
    globals: dict[str, str] = field(default_factory=dict)
    type_texts: dict[str, str] = field(default_factory=dict)
    types: dict[str, Type] = field(default_factory=dict)

    def __post_init__(self) -> None:
        for m in re.finditer(r"^(define [^@]*@(\w+)\([^\n]*) \{\n(.*?)^\}", self.text, re.S | re.M):
            self.functions[m[2]] = Function(m[2], m[1], m[3])
        self.globals = {m[1]: m[0] for m in re.finditer(r"^@(\w+) = .*", self.text, re.M)}
        self.type_texts = dict(re.findall(r"^(%\S+) = type (.*)", self.text, re.M))

    def defines(self, name: str) -> bool:
        return name in self.functions or " external " not in self.globals.get(name, " external ")


class Tokens:
    """A cursor over one line of IR."""

    def __init__(self, line: str, module: Module) -> None:
        self.items: list[str] = TOKEN.findall(line)[::-1]
        self.module = module

    def peek(self) -> str:
        return self.items[-1] if self.items else ""

    def next(self) -> str:
        if not self.items:
            raise Unsupported("unexpected end of line")
        return self.items.pop()

    def accept(self, token: str) -> bool:
        return self.peek() == token and bool(self.next())

    def expect(self, token: str) -> None:
        if not self.accept(token):
            raise Unsupported(f"{self.peek()} where {token} was expected")

    def skip_group(self) -> None:
        depth = int(self.accept("("))
        while depth:
            depth += {"(": 1, ")": -1}.get(self.next(), 0)

    def attributes(self, until: re.Pattern[str]) -> set[str]:
        """Consumes flags and attributes up to the first token that matches."""
        seen = set()
        while not until.match(self.peek()):
            seen.add(word := self.next())
            self.next() if word == "align" else self.skip_group()
        if seen & ABI_ATTRIBUTES:
            raise Unsupported(min(seen & ABI_ATTRIBUTES))
        return seen

    def type(self) -> Type:
        token = self.next()
        if token in SCALARS:
            return SCALARS[token]
        if token.startswith("%"):
            if token not in self.module.types:
                self.module.types[token] = Tokens(self.module.type_texts[token], self.module).type()
            return self.module.types[token]
        if token == "[":
            count, _, element, _ = int(self.next()), self.next(), self.type(), self.next()
            return Type("array", count * element.size, element.align, (element,))
        if token == "{":
            return self._struct(packed=False)
        if token == "<" and self.accept("{"):
            struct = self._struct(packed=True)
            self.expect(">")
            return struct
        raise Unsupported(f"type {token}")

    def _struct(self, packed: bool) -> Type:
        members, offsets, size, align = [], [], 0, 1
        while not self.accept("}"):
            member = self.type()
            self.accept(",")
            if not packed:
                size, align = round_up(size, member.align), max(align, member.align)
            members.append(member)
            offsets.append(size)
            size += member.size
        return Type("struct", round_up(size, align), align, tuple(members), tuple(offsets))
