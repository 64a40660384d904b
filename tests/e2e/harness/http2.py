"""An HTTP/2 client that gives its windows back only when the test lets it."""

from dataclasses import dataclass, field

import h2.config
import h2.connection
import h2.events
from hyperframe.frame import GoAwayFrame


@dataclass
class Stream:
    id: int
    headers: dict = None
    interims: list = field(default_factory=list)
    body: bytearray = field(default_factory=bytearray)
    has_ended: bool = False
    reset_code: int = None
    is_stalled: bool = False
    unacknowledged: int = 0

    @property
    def status(self):
        return int(self.headers[":status"])


class Http2:
    def __init__(self, client):
        self.socket = client.socket
        self.session = h2.connection.H2Connection(h2.config.H2Configuration(
            header_encoding="latin-1", validate_outbound_headers=False,
            normalize_outbound_headers=False))
        self.session.decoder.max_header_list_size = 1 << 20
        self.session.initiate_connection()
        self.session.increment_flow_control_window(1 << 30)
        self.streams = {}
        self.data_order = []  # the stream of each DATA frame
        self.goaway_code = None
        self.is_closed = False
        self.flush()

    def stall(self, paths):
        """Asks for them all. Whoever calls this then stops reading."""
        for path in paths:
            self.send(path, flush=False).is_stalled = True
        self.flush()

    def ignore_goaway(self):
        """After one, h2 would refuse the replies that the server may still send."""
        self.session._frame_dispatch_table[GoAwayFrame] = lambda frame: ([], [])

    def flush(self):
        self.socket.sendall(self.session.data_to_send())

    def send(self, path, headers=(), method="GET", ends=True, flush=True):
        stream = Stream(self.session.get_next_available_stream_id())
        self.streams[stream.id] = stream
        self.session.send_headers(stream.id, [
            (":method", method), (":scheme", "https"), (":authority", "shop.test"),
            (":path", path), *headers], end_stream=ends)
        if flush:
            self.flush()
        return stream

    def upload(self, stream, data):
        """Sends what the windows allow now, and returns the rest."""
        while size := min(len(data), 16384, self.session.local_flow_control_window(stream.id)):
            self.session.send_data(stream.id, bytes(data[:size]))
            data = data[size:]
        self.flush()
        return data

    def end(self, stream):
        self.session.end_stream(stream.id)
        self.flush()

    def release(self, stream):
        stream.is_stalled = False
        if stream.unacknowledged and not stream.has_ended and stream.reset_code is None:
            self.session.increment_flow_control_window(stream.unacknowledged, stream.id)
        stream.unacknowledged = 0
        self.flush()

    def note(self, event):
        stream = self.streams.get(getattr(event, "stream_id", None))
        if isinstance(event, h2.events.ResponseReceived):
            stream.headers = dict(event.headers)
        elif isinstance(event, h2.events.InformationalResponseReceived):
            stream.interims.append(dict(event.headers))
        elif isinstance(event, h2.events.DataReceived):
            stream.body += event.data
            self.data_order.append(stream.id)
            stream.unacknowledged += event.flow_controlled_length
        elif isinstance(event, h2.events.StreamEnded):
            stream.has_ended = True
        elif isinstance(event, h2.events.StreamReset):
            stream.reset_code = event.error_code
        elif isinstance(event, h2.events.ConnectionTerminated):
            self.goaway_code = event.error_code

    def read(self):
        data = self.socket.recv(1 << 16)
        self.is_closed = not data
        for event in self.session.receive_data(data):
            self.note(event)
        for stream in self.streams.values():
            if stream.unacknowledged and not stream.is_stalled and self.goaway_code is None:
                self.release(stream)
        if self.goaway_code is None and not self.is_closed:
            self.flush()

    def until(self, condition):
        while not condition():
            assert not self.is_closed, "the connection closed"
            self.read()

    def finish(self, stream):
        self.until(lambda: stream.has_ended or stream.reset_code is not None)
        return stream

    def get(self, path, headers=(), method="GET"):
        return self.finish(self.send(path, headers, method))
