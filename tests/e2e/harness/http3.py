"""An HTTP/3 client that writes its own frames, and gives its windows back when the test lets it."""

import enum

from harness.http2 import Stream
from harness.quic import Event, Quic, decode_fields

DATA, HEADERS, SETTINGS, GOAWAY, PRIORITY_UPDATE = 0, 1, 4, 7, 0xF0700

Code = enum.IntEnum("Code", "NO_ERROR GENERAL_PROTOCOL_ERROR INTERNAL_ERROR STREAM_CREATION_ERROR "
                            "CLOSED_CRITICAL_STREAM FRAME_UNEXPECTED FRAME_ERROR EXCESSIVE_LOAD "
                            "ID_ERROR SETTINGS_ERROR MISSING_SETTINGS REQUEST_REJECTED "
                            "REQUEST_CANCELLED REQUEST_INCOMPLETE MESSAGE_ERROR", start=0x100)


def number(value):
    """RFC 9000, section 16."""
    power = next(power for power in range(4) if value < 1 << (8 << power) - 2)
    return (value | power << (8 << power) - 2).to_bytes(1 << power, "big")


def take_number(data, at):
    """Returns it and where it ends, or raises IndexError."""
    size = 1 << (data[at] >> 6)
    if at + size > len(data):
        raise IndexError
    return int.from_bytes(data[at:at + size], "big") & (1 << 8 * size - 2) - 1, at + size


def frame(kind, payload):
    return number(kind) + number(len(payload)) + payload


def literal(text, first_bits, width):
    """RFC 9204, section 4.1.2."""
    data = text.encode("latin-1")
    out, rest = [first_bits | min(len(data), (1 << width) - 1)], len(data) - (1 << width) + 1
    while rest >= 128:
        out.append(rest & 127 | 128)
        rest >>= 7
    return bytes(out + [rest] * (rest >= 0)) + data


def head(fields):
    return frame(HEADERS, b"\0\0" + b"".join(literal(name, 0x20, 3) + literal(value, 0, 7)
                                             for name, value in fields))


class Http3(Quic):
    def __init__(self, port, host="shop.test", **options):
        super().__init__(port, **options)
        self.host = host
        self.streams, self.closed, self.fields = {}, {}, {}
        self.unread, self.data_left = {}, {}
        self.data_order = []  # (stream, length) of each piece of a body
        self.goaways = []
        self.control = None

    def connect(self):
        self.until(lambda: Event.READY in self.events)
        self.control = self.call("open_stream", True)
        self.write(self.control, number(0) + frame(SETTINGS, b""))
        return self

    def write(self, stream_id, data, ends=False):
        self.call("send", stream_id, data, len(data), ends)

    def open(self):
        ids = [self.call("open_stream", False)]
        if ids[-1] < 0:
            self.until(lambda: ids.append(self.call("open_stream", False)) or ids[-1] >= 0)
        return self.streams.setdefault(ids[-1], Stream(ids[-1]))

    def send(self, path, headers=(), method="GET", ends=True, flush=True):
        stream = self.open()
        self.write(stream.id, head([(":method", method), (":scheme", "https"),
                                    (":authority", self.host), (":path", path), *headers]), ends)
        if flush:
            self.flush()
        return stream

    def upload(self, stream, data, ends=True):
        self.write(stream.id, frame(DATA, data), ends)

    def unsent(self, stream):
        return self.call("unsent", stream.id)

    def cancel(self, stream):
        for direction in "stop_sending", "reset_stream":
            self.call(direction, stream.id, Code.REQUEST_CANCELLED)

    def release(self, stream, more=0):
        self.call("extend_window", stream.id, stream.unacknowledged + more)
        stream.is_stalled, stream.unacknowledged = False, 0

    def note_frame(self, stream, kind, payload):
        if kind == GOAWAY:
            self.goaways.append(take_number(payload, 0)[0])
        elif kind == HEADERS:
            self.fields[stream.id] = decode_fields(payload)
            fields = dict(self.fields[stream.id])
            if fields[":status"].startswith("1"):
                stream.interims.append(fields)
            else:
                stream.headers = fields

    def note_bytes(self, stream_id, data):
        stream = self.streams.get(stream_id)
        if stream_id not in self.unread and not stream:  # The server's first is its control stream.
            data = data[1:]
        data = self.unread.get(stream_id, b"") + data
        while data:
            if size := min(self.data_left.get(stream_id, 0), len(data)):
                stream.body += data[:size]
                self.data_order.append((stream_id, size))
                self.data_left[stream_id] -= size
                data = data[size:]
                continue
            try:
                kind, at = take_number(data, 0)
                size, at = take_number(data, at)
            except IndexError:
                break
            if kind == DATA:
                self.data_left[stream_id], data = size, data[at:]
            elif at + size <= len(data):
                self.note_frame(stream, kind, data[at:at + size])
                data = data[at + size:]
            else:
                break
        self.unread[stream_id] = data

    def note_on_stream(self, event, stream_id, code, data):
        stream = self.streams.get(stream_id)
        if event == Event.STREAM_CLOSED:
            self.closed[stream_id] = code
        elif event == Event.STREAM_RESET:
            stream.reset_code = code
        elif stream:
            self.note_bytes(stream_id, data)
            stream.has_ended = event == Event.LAST_DATA
            stream.unacknowledged += len(data)
            if not stream.is_stalled:
                self.release(stream)
        elif stream_id == 3:
            self.note_bytes(stream_id, data)

    def finish(self, stream):
        self.until(lambda: stream.has_ended or stream.reset_code is not None)
        return stream

    def get(self, path, headers=(), method="GET"):
        return self.finish(self.send(path, headers, method))
