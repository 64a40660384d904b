"""Text to compress, and decoders that take a body piece by piece, as a browser's do."""

import zlib

import brotli
import zstandard

from harness.origin import content

BROWSER = "gzip, deflate, br, zstd"
CODINGS = ["zstd", "br", "gzip"]


def page(size, seed=0):
    return content(size // 2, seed).hex().encode()


class Decoder:
    def __init__(self, coding):
        self.coding = coding
        self.state = {
            "gzip": lambda: zlib.decompressobj(zlib.MAX_WBITS + 16), "br": brotli.Decompressor,
            "zstd": zstandard.ZstdDecompressor(max_window_size=8 << 20).decompressobj}[coding]()

    def take(self, data):
        if self.coding != "br":
            return self.state.decompress(data)
        text = self.state.process(data)
        # Version 1.1 of the module keeps what did not fit its buffer until it is asked again.
        while not self.has_ended and (more := self.state.process(b"")):
            text += more
        return text

    @property
    def has_ended(self):
        return self.state.is_finished() if self.coding == "br" else self.state.eof


def decode(coding, body):
    if not coding:
        return body
    decoder = Decoder(coding)
    text = decoder.take(bytes(body))
    assert decoder.has_ended
    return text
