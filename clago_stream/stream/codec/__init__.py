"""Messages to records and back. docs/records.md describes the formats."""

from clago_stream.stream.codec.decoder import Decoded, Decoder, Rejected
from clago_stream.stream.codec.parts import Assembler

__all__ = ["Assembler", "Decoded", "Decoder", "Rejected"]
