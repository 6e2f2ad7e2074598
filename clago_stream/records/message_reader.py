"""From a message that is not a packed frame to records as Python objects."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

from clago_stream.errors import InputError
from clago_stream.records.message import Message
from clago_stream.records.plain import NEEDS_LIVE, check_size, fields, read_json_maps, read_objects
from clago_stream.records.rows import Columns, RowReader, is_change_event, unwrapped
from clago_stream.records.settings import USUAL, MessageSettings

if TYPE_CHECKING:
    from clago_stream.records.schemas.framing import SchemaReader

# What a stream has held so far decides what its tombstones mean. The highest stays.
RECORDS, EDGE_ROWS, CHANGE_EVENTS = range(3)

_FRAMED_JSON = 5  # bytes in front of it: a zero and the schema's id


class MessageReader:
    """`seen` belongs in a checkpoint. Only a `live` one reads times and tombstones."""

    def __init__(
        self, settings: MessageSettings = USUAL, live: bool = False, seen: int = RECORDS
    ) -> None:
        self.settings, self._live = settings, live
        self.seen = CHANGE_EVENTS if settings.message_format == "debezium" else seen
        self._rows = RowReader(settings, timed=live)
        self._schemas: SchemaReader | None = None
        if settings.schema or settings.schema_registry:
            from clago_stream.records.schemas import framing

            self._schemas = framing.SchemaReader(settings)
        elif settings.message_format in ("avro", "protobuf"):
            raise InputError(
                f"--message-format {settings.message_format} needs "
                "--schema FILE or --schema-registry URL"
            )
        # Without a frame, such a message's first bytes could pass for any other format's.
        self.is_all_schemas = bool(settings.schema) and settings.message_format in (
            "avro",
            "protobuf",
        )

    def prepare(self, messages: Sequence[Message]) -> None:
        """Fetch the schemas that these need, or raise Unavailable."""
        if self._schemas is not None:
            self._schemas.fetch(message.value for message in messages)

    def read_edges(self, messages: Sequence[Message]) -> Columns | None:
        """A batch at a time, if each message is one JSON edge and all are alike."""
        rows = None if self.is_all_schemas else read_json_maps([each.value for each in messages])
        columns = None if rows is None else self._rows.columns(rows)
        if columns is not None and set(map(type, columns.ids)) <= {int, str}:
            self.seen = self.seen or EDGE_ROWS
            return columns
        return None

    def read(self, message: Message) -> list[Any] | InputError:
        """The message's records, not yet checked, or why it has none. Call it once, in order."""
        try:
            value = message.value
            if value is None:
                return self._tombstone(message.key)
            is_framed = value and value[0] == 0 and len(value) >= _FRAMED_JSON
            objects = (
                self._framed(value) if is_framed or self.is_all_schemas else read_objects(value)
            )
            records: list[Any] = []
            for each in objects:
                records += self._from_map(each, message) if type(each) is dict else (each,)
        except InputError as error:
            return error.with_traceback(None)
        return records

    def _framed(self, value: bytes | memoryview) -> list[Any]:
        check_size(value)
        if self._schemas is not None:
            return self._schemas.read(value)
        if bytes(value[_FRAMED_JSON:][:16]).lstrip()[:1] in (b"{", b"["):
            return read_objects(value[_FRAMED_JSON:])
        raise InputError(
            f"the message is framed for a schema registry, "
            f"with schema {int.from_bytes(value[1:5])}: "
            "give --schema-registry URL or --schema FILE"
        )

    def _from_map(self, value: Any, message: Message) -> list[Any]:
        if "payload" in value:
            if (value := unwrapped(value)) is None:
                return [] if self.seen == CHANGE_EVENTS else self._tombstone(None)
            if type(value) is not dict:
                return [value]
        if "op" in value and is_change_event(value):
            self.seen = CHANGE_EVENTS
            return self._rows.change(value)
        if "neighbours" in value or "neighbors" in value:
            return [value]
        if ("add" in value or "remove" in value) and not self._rows.names_an_edge(value):
            if not self._live:
                fields(value)  # refuses it: such a stream is sure to hold removals too
            return [value]
        edge = self._rows.edge(value)
        self.seen = self.seen or EDGE_ROWS
        if value.get("__deleted") in (True, "true"):  # Debezium's rows, flattened
            self.seen = CHANGE_EVENTS
            return [{"remove": edge["add"][:2]}]
        return [edge]

    def _tombstone(self, key: bytes | None) -> list[Any]:
        if self.seen == CHANGE_EVENTS:
            return []  # it only lets compaction forget the delete before it
        if not self._live:
            raise InputError(f"a tombstone {NEEDS_LIVE}")
        if self.seen == EDGE_ROWS:
            raise InputError('a tombstone among edges names no edge: send {"remove": [u, v]}')
        if key is None:
            raise InputError("a tombstone needs a key: the node to remove")
        try:
            return [[key.decode(), None]]
        except UnicodeDecodeError:
            raise InputError("a tombstone's key must be the node's id as UTF-8 text") from None
