"""Answers the guided check as someone who looks at a real chain would."""


def blinking_pixel(wire, width=3):
    """The pixel that is brighter than the trail, counted from 1, or None between blinks."""
    lit = [at // width + 1 for at, level in enumerate(wire) if level > 16]
    return lit[0] if len(set(lit)) == 1 else None


def length_answer(pixel, real_length):
    return "last" if pixel == real_length else "more" if pixel < real_length else "nothing"
