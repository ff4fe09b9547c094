"""Protocols as data: the `Protocol` class, its TOML form, and the built-in protocols."""

from .builtins import BUILTINS
from .document import parse_document, to_document, to_toml
from .loading import MAX_NODES, ProtocolSpec, load_protocol, protocol_file, protocol_text, save_protocol
from .protocol import Protocol

__all__ = [
    "BUILTINS",
    "MAX_NODES",
    "Protocol",
    "ProtocolSpec",
    "load_protocol",
    "parse_document",
    "protocol_file",
    "protocol_text",
    "save_protocol",
    "to_document",
    "to_toml",
]
