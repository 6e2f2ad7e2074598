"""Messages to decode, sound and damaged."""

import json

from hypothesis import strategies as st

from clago_stream.records.message import Message


def as_json(value, **style):
    return value if isinstance(value, bytes | None) else json.dumps(value, **style).encode()


def messages(values, key=None):
    return [Message(0, at, at + 1, key, as_json(value)) for at, value in enumerate(values)]


@st.composite
def mutated(draw, original):
    data = bytearray(original)
    for _ in range(draw(st.integers(1, 3))):
        at, length = draw(st.integers(0, len(data))), draw(st.sampled_from([0, 1, 1, 4, 10_000]))
        data[at : at + length] = draw(st.binary(max_size=4) | st.just(b"\xff" * 4))
    return bytes(data)
