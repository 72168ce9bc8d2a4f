"""The format of `operator/zones.json`, which keeps the zones' looks across a power cut."""

from typing import Annotated, Self

from pydantic import Field, model_validator

from ..base.state import stored_name
from ..pipeline.look import LookSetting
from ..pipeline.zone_state import ScheduledSequence, ZoneState
from .kept_file import KeptModel

_Byte = Annotated[int, Field(ge=0, le=255)]


class KeptLook(KeptModel):
    """One chain's look."""

    kelvin: Annotated[float, Field(ge=500, le=50_000)] | None = None
    colour: tuple[_Byte, _Byte, _Byte] | None = None
    levels: Annotated[tuple[_Byte, ...], Field(min_length=1)] | None = None
    level: Annotated[float, Field(ge=0, le=1)]

    @model_validator(mode="after")
    def _has_one_colour(self) -> Self:
        if [self.kelvin, self.colour, self.levels].count(None) != 2:
            raise ValueError("it needs one of kelvin, colour and levels")
        return self


class KeptZones(KeptModel):
    """A `ZoneState` as it is stored. `sequence` is the name of a looping, scheduled sequence."""

    settings: dict[str, KeptLook]
    look_names: dict[str, str] = Field(default_factory=dict)
    off_sequence: list[str] = Field(default_factory=list)
    off_standalone: list[str] = Field(default_factory=list)
    by_hand_at: list[tuple[str | None, float]] = Field(default_factory=list)
    entries: dict[str, str] = Field(default_factory=dict)
    sequence_entry: str | None = None
    sequence: str | None = None

    @classmethod
    def of(cls, state: ZoneState) -> Self:
        return cls(
            settings={name: KeptLook(**vars(each)) for name, each in state.settings.items()},
            look_names=state.look_names,
            off_sequence=sorted(state.off_sequence),
            off_standalone=sorted(state.off_standalone),
            by_hand_at=list(state.by_hand_at.items()),
            entries=state.entries,
            sequence_entry=state.sequence_entry,
            sequence=state.sequence.name if state.sequence and state.sequence.loop else None,
        )

    def state(self) -> ZoneState:
        name = stored_name(self.sequence) if self.sequence else None
        return ZoneState(
            settings={chain: LookSetting(**dict(each)) for chain, each in self.settings.items()},
            look_names=self.look_names,
            off_sequence=set(self.off_sequence),
            off_standalone={*self.off_standalone, *self.off_sequence},
            by_hand_at=dict(self.by_hand_at),
            entries=self.entries,
            sequence_entry=self.sequence_entry,
            sequence=ScheduledSequence(name, loop=True, fade_time=0.0) if name else None,
        )
