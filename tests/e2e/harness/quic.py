"""A QUIC connection, through tests/quic/client.c, and QPACK's decoder, through nghttp3."""

import contextlib
import ctypes
import enum
import functools
import select
import socket
import subprocess
import time
from ctypes import (POINTER, byref, c_bool, c_char_p, c_int, c_int32, c_int64, c_long, c_size_t,
                    c_ssize_t, c_uint8, c_uint64, c_void_p)

from harness.preload import compile_library
from harness.process import PATIENCE, ROOT

Event = enum.IntEnum("Event", "DATA LAST_DATA STREAM_RESET STREAM_CLOSED CERTIFICATE READY TICKET "
                              "TOKEN RETRY STATELESS_RESET CLOSED", start=0)
Tell = ctypes.CFUNCTYPE(None, c_void_p, c_int, c_int64, c_uint64, c_void_p, c_size_t)

SIGNATURES = {
    "client_open": (c_void_p, c_void_p),
    "client_free": (None, c_void_p),
    "client_read": (c_bool, c_void_p, c_char_p, c_size_t),
    "client_write": (c_long, c_void_p, c_void_p),
    "client_write_close": (c_long, c_void_p, c_void_p),
    "client_patience": (c_long, c_void_p),
    "client_open_stream": (c_int64, c_void_p, c_bool),
    "client_send": (None, c_void_p, c_int64, c_char_p, c_size_t, c_bool),
    "client_unsent": (c_size_t, c_void_p, c_int64),
    "client_extend_window": (None, c_void_p, c_int64, c_uint64),
    "client_stop_sending": (None, c_void_p, c_int64, c_uint64),
    "client_reset_stream": (None, c_void_p, c_int64, c_uint64),
    "client_update_keys": (c_bool, c_void_p),
    "client_send_to_tls": (None, c_void_p, c_char_p, c_size_t),
    "nghttp3_mem_default": (c_void_p,),
    "nghttp3_qpack_decoder_new": (c_int, POINTER(c_void_p), c_size_t, c_size_t, c_void_p),
    "nghttp3_qpack_decoder_del": (None, c_void_p),
    "nghttp3_qpack_stream_context_new": (c_int, POINTER(c_void_p), c_int64, c_void_p),
    "nghttp3_qpack_stream_context_del": (None, c_void_p),
    "nghttp3_qpack_decoder_read_request":
        (c_ssize_t, c_void_p, c_void_p, c_void_p, POINTER(c_uint8), c_char_p, c_size_t, c_int),
    "nghttp3_rcbuf_decref": (None, c_void_p),
}


class Options(ctypes.Structure):
    _fields_ = [("tell", Tell), ("context", c_void_p), ("name", c_char_p), ("protocol", c_char_p),
                ("ciphers", c_char_p), ("stream_window", c_uint64), ("one_way_streams", c_uint64),
                ("idle_ms", c_uint64), ("ping_ms", c_uint64), ("ticket", c_char_p),
                ("ticket_length", c_size_t), ("token", c_char_p), ("token_length", c_size_t)]


class Bytes(ctypes.Structure):
    _fields_ = [("base", c_void_p), ("length", c_size_t)]


class DecodedField(ctypes.Structure):
    _fields_ = [("name", c_void_p), ("value", c_void_p), ("token", c_int32), ("flags", c_uint8)]


@functools.cache
def library():
    flags = subprocess.check_output(["pkg-config", "--cflags", "--libs", "libngtcp2", "gnutls",
                                     "libngtcp2_crypto_gnutls", "libnghttp3"], text=True).split()
    loaded = ctypes.PyDLL(str(compile_library(ROOT / "tests/quic/client.c", f"-I{ROOT}",
                                              "-Wl,--no-as-needed", *flags)))
    for name, (result, *arguments) in {**SIGNATURES,
                                       "nghttp3_rcbuf_get_buf": (Bytes, c_void_p)}.items():
        getattr(loaded, name).restype, getattr(loaded, name).argtypes = result, arguments
    return loaded


def decode_fields(block):
    """A field section that does without the dynamic table."""
    lib, decoder, context, fields = library(), c_void_p(), c_void_p(), []
    lib.nghttp3_qpack_decoder_new(byref(decoder), 0, 0, lib.nghttp3_mem_default())
    lib.nghttp3_qpack_stream_context_new(byref(context), 0, lib.nghttp3_mem_default())

    def take(buffer):
        text = lib.nghttp3_rcbuf_get_buf(buffer)
        text = ctypes.string_at(text.base, text.length).decode("latin-1")
        lib.nghttp3_rcbuf_decref(buffer)
        return text

    while block:
        field, flags = DecodedField(), c_uint8()
        used = lib.nghttp3_qpack_decoder_read_request(decoder, context, byref(field), byref(flags),
                                                      block, len(block), True)
        assert used > 0 and flags.value & 1, "the field section is not valid"
        fields.append((take(field.name), take(field.value)))
        block = block[used:]
    lib.nghttp3_qpack_stream_context_del(context)
    lib.nghttp3_qpack_decoder_del(decoder)
    return fields


class Quic:
    """It moves only within `until` and `flush`. Call the C functions as `quic.call("send", …)`."""

    def __init__(self, port, name="shop.test", protocol="h3", ciphers="", window=1 << 24,
                 one_way_streams=8, idle_ms=0, ping_ms=0, ticket=b"", token=b"",
                 address="127.0.0.1", source=None):
        self.server, self.socket = (address, port), None
        self.events, self.chain = {}, []
        self.has_ended = False
        self.room = ctypes.create_string_buffer(1500)
        self.options = Options(Tell(self.tell), None, name and name.encode(),
                               protocol and protocol.encode(), ciphers.encode(), window,
                               one_way_streams, idle_ms, ping_ms, ticket, len(ticket), token,
                               len(token))
        self.handle = library().client_open(byref(self.options))
        self.move(source)

    def move(self, source=None):
        """To another port, and perhaps another address, as behind a NAT."""
        old = self.socket
        self.socket = socket.socket(socket.AF_INET6 if ":" in self.server[0] else socket.AF_INET,
                                    socket.SOCK_DGRAM)
        self.socket.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 4 << 20)
        if source:
            self.socket.bind((source, 0))
        self.socket.connect(self.server)
        if old:
            old.close()

    def call(self, name, *arguments):
        return getattr(library(), f"client_{name}")(self.handle, *arguments)

    def tell(self, _, event, stream_id, code, data, length):
        data = ctypes.string_at(data, length) if length else b""
        if stream_id >= 0:
            self.note_on_stream(event, stream_id, code, data)
        elif event == Event.CERTIFICATE:
            self.chain.append(data)
        else:
            self.events[Event(event)] = data or code

    def note_on_stream(self, event, stream_id, code, data):
        pass

    def datagrams(self):
        while (length := self.call("write", self.room)) > 0:
            yield self.room.raw[:length]
        self.has_ended |= length < 0

    def flush(self):
        for datagram in self.datagrams():
            self.socket.send(datagram)

    def receive(self, datagram):
        self.has_ended |= not self.call("read", datagram, len(datagram))

    def read(self):
        wait = min(self.call("patience") / 1000, 0.05)
        for _ in range(32 if select.select([self.socket], [], [], wait)[0] else 0):
            try:
                self.receive(self.socket.recv(2048, socket.MSG_DONTWAIT))
            except BlockingIOError:
                return

    def until(self, condition):
        deadline = time.monotonic() + PATIENCE
        self.flush()
        while not condition():
            if self.has_ended:
                raise ConnectionResetError(f"the connection ended: {self.events.get(Event.CLOSED)}")
            if time.monotonic() > deadline:
                raise TimeoutError("gave up waiting on a QUIC connection")
            self.read()
            self.flush()

    def run_for(self, seconds):
        end = time.monotonic() + seconds
        self.until(lambda: time.monotonic() > end and not self.has_ended)

    def await_end(self):
        """Returns the code that the server closed it with."""
        self.until(lambda: self.has_ended)
        return self.events.get(Event.CLOSED)

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.close()

    def close(self):
        if not self.handle:
            return
        with self.socket, contextlib.suppress(ConnectionRefusedError):
            if (length := self.call("write_close", self.room)) > 0:
                self.socket.send(self.room.raw[:length])
        self.call("free")
        self.handle = None
