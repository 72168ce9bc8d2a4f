"""Packets as a socket hands them over: several from one sender, side by side in one buffer."""

from typing import NamedTuple

# Room for any sACN or Art-Net packet that is read.
LEAST_STRIDE = 1152


class Batch(NamedTuple):
    """One sender's packets, `stride` bytes apart. It is valid until the socket is next read."""

    buffer: memoryview
    stride: int
    lengths: list[int]
    address: str
    port: int

    @classmethod
    def of(cls, packet: bytes, address: str) -> "Batch":
        """Make a batch of one packet."""
        padded = packet.ljust(LEAST_STRIDE, b"\0")
        return cls(memoryview(padded), len(padded), [len(packet)], address, 0)

    def packet(self, index: int) -> bytes:
        start = index * self.stride
        return bytes(self.buffer[start : start + self.lengths[index]])

    def packets(self) -> list[bytes]:
        buffer, starts = self.buffer, range(0, len(self.buffer), self.stride)
        return [
            buffer[at : at + size].tobytes() for at, size in zip(starts, self.lengths, strict=True)
        ]
