"""Writes small databases in MaxMind's format, version 2."""

import ipaddress
import struct
from pathlib import Path

STRING, DOUBLE, UINT16, UINT32, MAP, UINT64, ARRAY = 2, 3, 5, 6, 7, 9, 11
SEPARATOR = bytes(16)
METADATA_MARKER = b"\xab\xcd\xefMaxMind.com"


def field(kind, size, payload=b""):
    assert size < 29, "larger sizes take more bytes"
    return bytes([kind << 5 | size] if kind <= MAP else [size, kind - MAP]) + payload


def string(text):
    return field(STRING, len(text), text.encode("ascii"))


def number(kind, value):
    size = (value.bit_length() + 7) // 8
    return field(kind, size, value.to_bytes(size, "big"))


def double(value):
    return field(DOUBLE, 8, struct.pack(">d", value))


def mapping(**fields):
    return field(MAP, len(fields), b"".join(string(key) + value for key, value in fields.items()))


def path_of(cidr):
    """The bits that lead to a network. IPv4 lies under ::/96."""
    network = ipaddress.ip_network(cidr)
    length = network.prefixlen + 128 - network.max_prefixlen
    return [int(bit) for bit in f"{int(network.network_address):0128b}"[:length]]


def describe(place):
    if isinstance(place, str):
        return mapping(country=mapping(iso_code=string(place)))
    latitude, longitude = place
    return mapping(location=mapping(latitude=double(latitude), longitude=double(longitude)))


def build_tree(places):
    """Nodes of two records, each a node's number, a place's encoded data, or None."""
    nodes = [[None, None]]
    for cidr in sorted(places, key=lambda cidr: len(path_of(cidr))):
        data = describe(places[cidr])
        path = path_of(cidr)
        node = nodes[0]
        for bit in path[:-1]:
            if not isinstance(node[bit], int):
                nodes.append([node[bit]] * 2)  # what a shorter prefix covers stays covered
                node[bit] = len(nodes) - 1
            node = nodes[node[bit]]
        for bit in path[-1:] or (0, 1):
            node[bit] = data
    return nodes


def write_database(path, places):
    """`places` is like {"127.1.0.0/16": (latitude, longitude), "127.2.0.0/16": "DE"}.

    The longest prefix wins. A file that is there is overwritten in place.
    """
    nodes = build_tree(places)
    tree, data = bytearray(), bytearray(SEPARATOR)
    for record in (record for node in nodes for record in node):
        value = len(nodes) if record is None else record
        if isinstance(record, bytes):
            value = len(nodes) + len(data)
            data += record
        tree += value.to_bytes(3, "big")
    metadata = mapping(
        node_count=number(UINT32, len(nodes)), record_size=number(UINT16, 24),
        ip_version=number(UINT16, 6), database_type=string("Test-City"),
        languages=field(ARRAY, 0), description=mapping(), build_epoch=number(UINT64, 1),
        binary_format_major_version=number(UINT16, 2),
        binary_format_minor_version=number(UINT16, 0))
    Path(path).write_bytes(tree + data + METADATA_MARKER + metadata)
    return path
