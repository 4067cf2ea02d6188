"""Reading the rows of a text table."""

import re
from collections.abc import Iterator
from itertools import chain

import numpy as np

from qlib.models.tracefile import cells, scan
from qlib.models.tracefile.layout import SEPARATORS, Layout, find_layout, is_remark
from qlib.models.tracefile.options import Options
from qlib.models.tracefile.packets import Integers, Packets
from qlib.models.tracefile.source import Source
from qlib.numerics.checks import Array

#: The longest row, in characters.
MAX_ROW = 1_000_000
#: The most comments that the compiled pass may leave to Python.
MAX_REMARKS = 100_000

# Dates that a separator would cut in two: tshark's "Jul 25, 2018", and "2018-07-25 16:07:51".
_JOINS = (
    (re.compile(r",(?<=[a-z] [ \d]\d,)(?= \d{4} [ \d]\d:)"), ""),
    (re.compile(r" (?:(?<=[-/.]\d\d )|(?<=[/.]\d{4} ))(?=\d\d?:\d\d:)"), "T"),
)
_TOTAL = re.compile(r"(?i)(grand |sub)?(totals?|sum|summe|mean|average)\b")


def read_table(source: Source, options: Options) -> tuple[Packets, Layout]:
    """The numbers in a table's columns of times and sizes."""
    blocks = _blocks(source)
    head = next(blocks, "")
    layout = find_layout(head, options)
    reader = _Reader(source, layout, options)
    pending = b""
    for block in chain([head.split("\n", layout.start)[-1]], blocks):
        pending = reader.read(pending + block.encode())
        if len(pending) > MAX_ROW:
            break
    if pending and not source.cut:
        raise ValueError(f"line {reader.line:,}: a quote is never closed")

    parted = layout.width != 1
    source.notes.append(f"columns parted by {SEPARATORS[layout.separator]}" if parted else "text")
    if layout.mark == ",":
        source.notes.append("decimal commas")
    if layout.start:
        source.notes.append(f"packets from line {layout.start + 1:,}")
    if reader.calendar.undated:
        source.notes.append("no dates, so each time is taken within 12 hours of the one before")
    return reader.packets, layout


def _blocks(source: Source) -> Iterator[str]:
    """Pieces of the text that each end with a whole line."""
    rest, joins = "", None
    for text in source.text():
        block, newline, rest = (rest + text).rpartition("\n")
        if len(rest) > MAX_ROW:
            raise ValueError(f"a line is longer than the limit of {MAX_ROW:,} characters")
        if joins is None:
            if len(block) < 100_000:  # a short file is one block, with or without a last line end
                rest = block + newline + rest
                if len(rest) <= MAX_ROW:
                    continue
            block, joins = block.removeprefix("\ufeff"), _joins(block)
        yield _joined(block + newline, joins)
    if source.cut:
        rest = rest.rpartition("\n")[0]
    rest = rest.removeprefix("\ufeff")
    yield _joined(rest + "\n", _joins(rest) if joins is None else joins)


def _joins(text: str) -> list[tuple[re.Pattern[str], str]]:
    return [join for join in _JOINS if join[0].search(text, 0, 100_000)]


def _joined(text: str, joins: list[tuple[re.Pattern[str], str]]) -> str:
    for pattern, glue in joins:
        text = pattern.sub(glue, text)
    return text


class _Reader:
    """Turns blocks of rows into packets, and knows which line it has reached."""

    def __init__(self, source: Source, layout: Layout, options: Options) -> None:
        self.source, self.layout = source, layout
        self.packets, self.calendar = Packets(), cells.Calendar(options.date_order)
        self.line = layout.start + 1
        self._text, self._remarks = b"", 0

    def read(self, text: bytes) -> bytes:
        """Read the whole rows, and return what is left."""
        layout, self._text = self.layout, text
        data = np.frombuffer(text, np.uint8)
        wanted = np.array([layout.time, layout.date, layout.size])
        rows, used, lines = scan.split(data, ord(layout.separator), wanted)
        rows = self._without_total(rows)
        spans = np.ascontiguousarray(rows[:, scan.CELLS :].T)
        keep = np.ones(len(rows), bool)
        problems: list[tuple[int, str]] = []

        def column(k: int, what: str) -> tuple[Integers, Array]:
            whole, part = scan.numbers(data, spans[k], spans[k + 1], ord(layout.mark))
            for i in np.flatnonzero(np.isnan(part) & keep).tolist():
                cell = self._cell(*spans[k : k + 2, i])
                if (value := cells.number(cell, layout.mark)) is not None:
                    whole[i], part[i] = int(value), value % 1
                elif not passed_over(i, f"{what} is not a number: {cell[:40]!r}"):
                    break
            return whole, part

        def passed_over(i: int, problem: str) -> bool:
            line = self._cell(rows[i, scan.START], rows[i, scan.END])
            keep[i] = bool(line.strip(",; ")) and not is_remark(line)
            self._remarks += not keep[i]
            if keep[i]:
                problems.append((i, problem))
            elif self._remarks > MAX_REMARKS:
                raise ValueError(f"more than the limit of {MAX_REMARKS:,} comments among the rows")
            return not keep[i]

        what = f"the time in {layout.label(layout.time)}"
        if layout.stamps:
            whole, part, changed = scan.seconds(data, np.ascontiguousarray(spans[:4].T))
            firsts = np.flatnonzero(changed).tolist()
            minutes = np.zeros(len(firsts), np.int64)
            for k, (i, end) in enumerate(zip(firsts, [*firsts[1:], len(rows)], strict=False)):
                cell = f"{self._cell(*spans[2:4, i])} {self._cell(*spans[:2, i])}".strip()
                minute = self.calendar.minute(cell, self.line + rows[i, scan.LINE])
                if minute is not None and not np.isnan(part[i:end]).any():
                    minutes[k] = minute
                elif not all(
                    passed_over(j, f"{what} is unreadable: {cell[:60]!r}") for j in range(i, end)
                ):
                    break
            whole += minutes[np.cumsum(changed) - 1]
        else:
            whole, part = column(0, what)
        sizes, wrong = None, []
        if layout.size >= 0:
            what = f"the size in {layout.label(layout.size)}"
            sizes, rest = column(4, what)
            wrong.append(
                ((sizes < 0) | (abs(rest) > 1e-6), f"{what} is not a whole number of bytes")
            )
        wrong.append((rows[:, scan.WIDTH] < 0, "a quote is not closed on its line"))
        if layout.width:
            wide = rows[:, scan.WIDTH] > layout.width
            wrong.append((wide, f"the row has more cells than the table's {layout.width}"))
        problems += [(int(np.argmax(bad & keep)), why) for bad, why in wrong if (bad & keep).any()]
        if problems:
            i, why = min(problems, key=lambda problem: problem[0])
            raise ValueError(f"line {self.line + rows[i, scan.LINE]:,}: {why}")
        if keep.any():
            self.packets.add(whole[keep], part[keep], None if sizes is None else sizes[keep])
            self.source.found_packets()
            negative = keep & (whole + part < 0)
            if self.packets.negative is None and negative.any():
                self.packets.negative = self.line + rows[np.argmax(negative), scan.LINE]
        self.line += lines
        return text[used:]

    def _cell(self, start: int, end: int) -> str:
        return cells.tidy(self._text[start:end].decode())

    def _without_total(self, rows: Integers) -> Integers:
        """A spreadsheet's row of totals may well hold numbers, but it is no packet."""
        if len(rows) and _TOTAL.match(self._cell(*rows[-1, scan.START : scan.END + 1])):
            line = self.line + rows[-1, scan.LINE]
            self.source.warnings.append(f"line {line:,} is a row of totals, and was left out")
            return rows[:-1]
        return rows
