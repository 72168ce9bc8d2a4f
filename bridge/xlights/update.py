"""Refreshing an imported patch's segments by editing its text, so that all else stays as typed."""

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import yaml

from ..chips import Chip
from ..config.writing import comment, flow
from ..errors import UsageError, quoted
from ..patch.load import plan_from_text
from ..patch.plan import ChainPlan
from ..pi.hats import HATS
from ..setup.wiring import choose_outputs
from .importer import Imported, PixelPort, import_show
from .ports import port_order
from .segments import OWNED_KEYS, Keys
from .writer import NOTE, ORIGIN_KEY, chain_lines, note_lines, origin


@dataclass(frozen=True, order=True)
class _Edit:
    """Replaces the lines from `first` up to `end`."""

    first: int
    end: int
    order: tuple[bool, int]
    lines: list[str]


class Update:
    def __init__(self, text: str, file: str) -> None:
        self._file = file
        self._plan = plan_from_text(text, file)
        self._lines = text.removesuffix("\n").split("\n")
        self._root = yaml.compose(text, yaml.BaseLoader)
        # Where the last token on each line ends: any '#' after that starts a comment.
        self._code_ends = {
            token.end_mark.line: token.end_mark.column
            for token in yaml.scan(text, yaml.BaseLoader)
            if token.end_mark.index > token.start_mark.index
        }
        self._chains = {
            chain.settings.xlights_port: chain
            for chain in self._plan.chains
            if chain.settings.xlights_port is not None
        }
        if not self._chains:
            raise UsageError(f"{file} has no chain with 'xlights_port'; import it afresh with -o")

    def read_show(
        self, folder: Path, controller: str | None, choice: list[int] | None, chip: Chip | None
    ) -> Imported:
        remembered = _value(self._root, ORIGIN_KEY)
        name, ports = _value(remembered, "controller"), _value(remembered, "ports")
        if controller is None and isinstance(name, yaml.ScalarNode):
            controller = name.value
        if choice is None and isinstance(ports, yaml.SequenceNode):
            choice = [int(port.value) for port in ports.value if str(port.value).isdecimal()]
        chips = {port: chain.chip for port, chain in self._chains.items()}
        return import_show(folder, controller, choice, chip, chips)

    def text(self, imported: Imported) -> str:
        """The refreshed patch. Adds to the import's notes."""
        chains = self._block_list(_value(self._root, "chains"), "'chains'")
        ports = {port.number: port for port in imported.ports}
        edits = []
        for number, chain in self._chains.items():
            node = chains.value[chain.index]
            if number in ports:
                edits.append(self._refresh(node, chain, ports[number]))
            else:
                imported.notes.append(
                    f"port {number} has no models now, so its chain is commented out"
                )
                first, end = self._extent(node, chains)
                edits.append(
                    _Edit(first, end, (False, 0), [comment(x) for x in self._lines[first:end]])
                )
        edits += self._additions(
            chains, [p for p in imported.ports if p.number not in self._chains]
        )
        remembered = _value(self._root, ORIGIN_KEY)
        if isinstance(remembered, yaml.MappingNode) and remembered.flow_style:
            line = remembered.start_mark.line
            fresh = f"{ORIGIN_KEY}: {origin(imported)}{self._remark(line)}"
            edits.append(_Edit(line, remembered.end_mark.line + 1, (False, 0), [fresh]))
        lines = list(self._lines)
        for edit in sorted(edits, reverse=True):
            lines[edit.first : edit.end] = edit.lines
        lines = [line for line in lines if not line.startswith(comment(NOTE))]
        header = next(index for index, line in enumerate(lines) if not line.startswith("#"))
        lines[header:header] = note_lines(imported)
        return "\n".join(lines) + "\n"

    def _additions(self, chains: yaml.Node, ports: list[PixelPort]) -> Iterator[_Edit]:
        plan = self._plan
        taken = set[str]().union(*(each.claims for each in plan.transfers))
        hat = HATS.get(plan.patch.hat or "")
        outputs = choose_outputs([port.number for port in ports], plan.board, hat, taken)
        for port, output in zip(ports, outputs, strict=True):
            order = port_order(port.number)
            earlier = [c.index for n, c in self._chains.items() if port_order(n) < order]
            at = (
                self._extent(chains.value[max(earlier)], chains)[1]
                if earlier
                else chains.start_mark.line
            )
            yield _Edit(at, at, order, chain_lines(port, *output, " " * chains.start_mark.column))

    def _refresh(self, node: yaml.Node, chain: ChainPlan, port: PixelPort) -> _Edit:
        segments = self._block_list(_value(node, "segments"), f"'segments' of {quoted(chain.name)}")
        indent = " " * segments.start_mark.column
        # Comments above the first segment belong to it, and move with it.
        first = segments.start_mark.line
        while first - 1 not in self._code_ends:
            first -= 1
        old: list[tuple[str | None, Keys, list[str], str]] = []
        end = first
        for item, segment in zip(segments.value, chain.segments, strict=True):
            above, (start, after) = self._lines[end:], self._extent(item, segments)
            above = above[: start - end]
            inside = [self._remark(line) for line in range(start + 1, after)]
            above += [indent + remark.strip() for remark in inside if remark]
            own = segment.settings.model_dump(mode="json")
            typed = {key.value for key, _ in item.value}
            keys = {key: own[key] for key in own if key in typed and key not in OWNED_KEYS}
            old.append((segment.settings.name, keys, above, self._remark(start)))
            end = after
        lines = []
        for fresh in port.segments:
            kept = next((entry for entry in old if entry[0] == fresh["name"]), None)
            _, keys, above, remark = kept or (None, {}, [], "")
            lines += [*above, f"{indent}- {flow(fresh | keys)}{remark}"]
            if kept:
                old.remove(kept)
        for _, _, above, remark in old:
            lines += [*above, *([indent + remark.strip()] if remark else [])]
        return _Edit(first, end, (False, 0), lines)

    def _block_list(self, node: yaml.Node | None, what: str) -> yaml.SequenceNode:
        if isinstance(node, yaml.SequenceNode) and not node.flow_style:
            dashes = self._dashes(node)
            own_lines = all(node.start_mark.line <= item.start_mark.line for item in node.value)
            if own_lines and len(dashes) == len(node.value):
                return node
        raise UsageError(f"{self._file}: to be updated, {what} must be a plain list of '- ' lines")

    def _dashes(self, items: yaml.Node) -> list[int]:
        """The line on which each item of a block list starts."""
        dash = " " * items.start_mark.column + "-"
        lines = range(items.start_mark.line, self._end(items))
        return [line for line in lines if self._lines[line].startswith(dash)]

    def _extent(self, item: yaml.Node, items: yaml.Node) -> tuple[int, int]:
        dashes = self._dashes(items)
        index = items.value.index(item)
        end = dashes[index + 1] if index + 1 < len(dashes) else self._end(items)
        while end - 1 not in self._code_ends:
            end -= 1
        return dashes[index], end

    def _end(self, node: yaml.Node) -> int:
        """A block's end mark is at the next token, or at the end of the file."""
        mark = node.end_mark
        at_end = mark.line >= len(self._lines) or self._lines[mark.line][: mark.column].strip(" ")
        return min(len(self._lines), int(mark.line) + bool(at_end))

    def _remark(self, line: int) -> str:
        rest = self._lines[line][self._code_ends.get(line, 0) :].strip()
        return f"  {rest}" if rest.startswith("#") else ""


def _value(mapping: yaml.Node | None, key: str) -> yaml.Node | None:
    pairs = mapping.value if isinstance(mapping, yaml.MappingNode) else []
    return next((value for name, value in pairs if name.value == key), None)
