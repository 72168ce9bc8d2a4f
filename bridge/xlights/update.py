"""Bringing a patch up to date with xLights, from its files or its Upload button alike.

In order: chains whose port has returned are brought back, each port's segments are refreshed,
emptied ports are commented out, and new ports take the outputs that are then free.
"""

from collections import Counter
from contextlib import suppress
from dataclasses import replace

from ..base.errors import quoted
from ..config.editor import Editor
from ..config.writing import as_typed, comment, flow
from ..leds.chips import CHIPS, Chip
from ..patch.load import plan_from_text
from ..pi.boards import Board
from ..pi.hats import HATS
from ..setup.wiring import choose_outputs, claims_of
from .addresses import Keys
from .importer import Imported, PixelPort, import_show
from .memory import MEMORY_KEY, MEMORY_REMARK, Memory
from .notes import Notes
from .parked import parked_chains, port_of
from .portchips import ChipChoice
from .ports import port_order
from .refresh import Entry, carried, name_of, read_entries, refresh
from .showfiles import ShowFiles
from .writer import (
    NOTE,
    ORIGIN_KEY,
    chain_keys,
    chain_order,
    chip_notes,
    note_lines,
    origin,
    under_order,
)


class Update:
    def __init__(
        self, text: str, file: str, board: Board | None = None, *, as_root: bool = True
    ) -> None:
        self.plan, self._editor = plan_from_text(text, file, board), Editor(text, file)
        self._as_root = as_root
        self.chains = {
            chain.settings.xlights_port: chain
            for chain in self.plan.chains
            if chain.settings.xlights_port is not None
        }
        self.memory = Memory.unpack(self._editor.get((MEMORY_KEY,)))
        self._parked = parked_chains(self._editor)
        # What this update has changed. The import's own notes describe the show.
        self.news = Notes()
        # Those of the news that take the protocol to be DDP. An upload of inputs ends them.
        self.ddp_notes: list[str] = []

    def add_ddp_note(self, text: str) -> None:
        """Add a note that holds only while the controller is taken to use DDP."""
        self.news.add(text)
        self.ddp_notes.append(text)

    @property
    def controller(self) -> str | None:
        name = self._editor.get((ORIGIN_KEY, "controller"))
        return name if isinstance(name, str) else None

    @property
    def choice(self) -> list[int] | None:
        ports = self._editor.get((ORIGIN_KEY, "ports"))
        return [int(p) for p in ports if str(p).isdecimal()] if isinstance(ports, list) else None

    def chips(self, asked: ChipChoice) -> ChipChoice:
        known = CHIPS | {chain.settings.chip: chain.chip for chain in self.plan.chains}
        parked = {n: known.get(str(each.keys.get("chip"))) for n, each in self._parked.items()}
        by_port = {port: chip for port, chip in parked.items() if chip}
        by_port |= {port: chain.chip for port, chain in self.chains.items()}
        return ChipChoice({**asked.by_port, **by_port}, asked.general, self._usual()[0])

    def read_show(
        self, files: ShowFiles, controller: str | None, choice: list[int] | None, chips: ChipChoice
    ) -> Imported:
        for number, chip in chips.by_port.items():
            if number in self.chains and self.chains[number].chip != chip:
                self.news.about(f"port {number}", "keeps its chip; change that in the patch")
        show = import_show(
            files, controller or self.controller, choice or self.choice, self.chips(chips)
        )
        for port in show.ports:
            self._spare_colours(port)
        return show

    def text(self, imported: Imported) -> str:
        before = self._editor.text
        returned = [
            n for p in imported.ports if (n := p.number) in self._parked.keys() - self.chains
        ]
        for number in returned:
            if parked := parked_chains(self._editor).get(number):
                self._editor.rewrite(parked.text)
        ports = [self._under_own_order(port) for port in imported.ports]
        entries = {
            number: self._entries(number) for number in self._numbers() if number is not None
        }
        for port in ports:
            if port.number in entries and not self._is_as_before(port):
                index, moved = self._index(port.number), self._elsewhere(port, entries)
                refresh(self._editor, index, port, entries[port.number], moved, self.news)
        emptied = self.chains.keys() - {port.number for port in ports} - imported.unread
        self._connect([port for port in ports if port.number not in self.chains], entries, emptied)
        for number in sorted(emptied):
            self._editor.comment_out(("chains", self._index(number)))
            self.news.about(f"port {number}", "has no models now, so its chain is commented out")
        self._remember(self.memory.after(replace(imported, ports=ports)))
        self._check_inputs(imported)
        if imported.controller.name:
            self._editor.set((ORIGIN_KEY,), origin(imported))
        elif self._editor.text == before or not ports:
            # The notes that are there still hold.
            return self._editor.text
        return _with_notes(self._editor.text, imported)

    def _numbers(self) -> list[int | None]:
        return [port_of(chain) for chain in self._editor.get(("chains",))]

    def _index(self, number: int) -> int:
        return self._numbers().index(number)

    def _typed(self, number: int) -> Keys:
        """A port's chain as it is in the text, or in a comment."""
        if number in self._numbers():
            return dict(self._editor.get(("chains", self._index(number))))
        return self._parked[number].keys if number in self._parked else {}

    def _entries(self, number: int) -> list[Entry]:
        return read_entries(
            self._typed(number).get("segments") or [], self.memory.ports.get(number)
        )

    def _usual(self) -> tuple[Chip | None, str | None]:
        kinds = Counter(
            (chain.settings.chip, chain.settings.order) for chain in self.chains.values()
        )
        for (name, order), _ in kinds.most_common(1):
            return next(c.chip for c in self.chains.values() if c.settings.chip == name), order
        return None, None

    def _order(self, port: PixelPort) -> str | None:
        """The chain's own colour order, or the one that a new chain gets."""
        if typed := self._typed(port.number):
            return typed.get("order")
        chip, order = self._usual()
        return order if port.chip == chip else chain_order(port)

    def _spare_colours(self, port: PixelPort) -> None:
        """xLights' default order is not put on a segment that has run without it."""
        without = {name_of(r) for r in self._entries(port.number) if "order" not in (r.keys or {})}
        for piece in port.pieces:
            if piece.plain and piece.name in without:
                del piece.keys["order"]

    def _under_own_order(self, port: PixelPort) -> PixelPort:
        return under_order(port, self._order(port), self.memory.ports.get(port.number, []))

    def _is_as_before(self, port: PixelPort) -> bool:
        last = [piece.keys for piece in self.memory.ports.get(port.number, [])]
        same = as_typed(last) == as_typed([piece.keys for piece in port.pieces])
        return same and bool(self._typed(port.number).get("segments"))

    def _elsewhere(self, port: PixelPort, entries: dict[int, list[Entry]]) -> dict[str, Entry]:
        """Colour keys would not fit a chip of another kind."""
        alike = [
            n for n, c in self.chains.items() if n != port.number and c.chip.kind == port.chip.kind
        ]
        return {name_of(entry): entry for n in alike for entry in entries[n] if not entry.by_hand}

    def _connect(
        self, ports: list[PixelPort], entries: dict[int, list[Entry]], emptied: set[int]
    ) -> None:
        """Give an output to each new chain, and to each returned one that has lost its own."""
        plan, taken, reserved = self.plan, set[str](), set[str]()
        for transfer in plan.transfers:
            own = {c: c.settings.output.claims(plan.board) for c in transfer.chains}
            gone = [c for c in own if c.settings.xlights_port in emptied]
            reserved.update(*(own.pop(chain) for chain in gone))
            taken.update(*own.values(), transfer.output.claims() if own else ())
        reserved.update(*(self._claims(each.keys) for each in self._parked.values()))
        homeless = []
        for port in ports:
            if port.number in entries and taken.isdisjoint(
                claims := self._claims(self._typed(port.number))
            ):
                taken |= claims
                self.news.about(port.name, "has models again, so its chain is back")
            else:
                homeless.append(port)
        hat, numbers = HATS.get(plan.patch.hat or ""), [port.number for port in homeless]
        offers = choose_outputs(numbers, plan.board, hat, taken, reserved, as_root=self._as_root)
        for port, (output, pin) in zip(homeless, offers, strict=True):
            if port.number in entries:
                path = ("chains", self._index(port.number), "output")
                self._editor.remark(path, f"It was on {flow(self._editor.get(path))}.")
                self._editor.set(path, output)
                self.news.about(port.name, f"is back, but on {pin}, since its own output is taken")
            else:
                self._add(port, output, pin, self._elsewhere(port, entries))

    def _claims(self, chain: Keys) -> set[str]:
        output = chain.get("output")
        with suppress(ValueError, LookupError, TypeError):
            keys: Keys = output if isinstance(output, dict) else {"driver": output}
            return claims_of(keys, self.plan.board, HATS.get(self.plan.patch.hat or ""))
        return set()

    def _limits_on(self, output: Keys) -> Keys:
        """The LEDs of an emptied port may still be wired to its pin."""
        claims, supplies = self._claims({"output": output}), self.plan.patch.supplies
        for chain in map(self._typed, [*self.chains, *self._parked]):
            if claims & self._claims(chain):
                limits = {key: chain[key] for key in ("max_current_ma", "supply") if key in chain}
                return {k: v for k, v in limits.items() if k != "supply" or str(v) in supplies}
        return {}

    def _add(self, port: PixelPort, output: Keys, pin: str, moved: dict[str, Entry]) -> None:
        keys, limits = chain_keys(port, output, self._order(port)), self._limits_on(output)
        del keys["segments"]
        keys |= {**limits, "segments": [carried(piece, moved) for piece in port.pieces]}
        names = {chain.get("name") for chain in self._editor.get(("chains",))}
        while keys["name"] in names:
            keys["name"] += " (xLights)"
        numbers = self._numbers()
        earlier = [
            index + 1
            for index, number in enumerate(numbers)
            if number is None or port_order(number) < port_order(port.number)
        ]
        self._editor.insert(("chains",), max(earlier, default=0), keys, {"output": pin})
        self.news.add(f"{quoted(keys['name'])} is a new chain of {port.chip.name} on {pin}")
        if limits:
            self.news.model(keys["name"], "has the current limit of the last chain on its pin")
        else:
            self.news.model(keys["name"], "has no current limit; set max_current_ma or supply")
        chip_notes(port, keys.get("order"), self.news)

    def _remember(self, memory: Memory) -> None:
        if memory != self.memory:
            is_new = self._editor.get((MEMORY_KEY,)) is None
            self._editor.set((MEMORY_KEY,), memory.pack())
            if is_new:
                self._editor.remark((MEMORY_KEY,), MEMORY_REMARK)

    def _check_inputs(self, imported: Imported) -> None:
        inputs, protocol = self.plan.patch.inputs, imported.controller.protocol
        key = {"E131": "sacn", "ArtNet": "artnet", "DDP": "ddp"}.get(protocol, "ddp")
        standalone, first = self.plan.patch.standalone, imported.first_channel
        if imported.ports and standalone and standalone.first_channel not in (None, first):
            self.news.add(f"xLights' sequences now need standalone.first_channel: {first}")
        if getattr(inputs, key) is None:
            add_note = self.add_ddp_note if key == "ddp" else self.news.add
            add_note(f"xLights sends {protocol}, but inputs.{key} is off; turn it on")
        elif key == "artnet" and inputs.artnet and inputs.artnet.universe_offset:
            self.news.add("inputs.artnet.universe_offset moves xLights' universes; set it to 0")


def _with_notes(text: str, imported: Imported) -> str:
    lines = [line for line in text.split("\n") if not line.startswith(comment(NOTE))]
    header = next(n for n, line in enumerate(lines) if line[:1] != "#" or MEMORY_REMARK in line)
    lines[header:header] = note_lines(imported)
    return "\n".join(lines)
