"""Tokens on disk, packed or as JSON. docs/tokenizer.md describes both formats."""

import io
import json
import os
import struct
import zlib
from collections.abc import Callable
from contextlib import nullcontext
from pathlib import Path
from typing import IO, Annotated, Any

import numpy as np
import torch
from pydantic import Field

from varstok.errors import VarstokError
from varstok.files import atomic
from varstok.files.overwriting import check_named
from varstok.files.text_file import decode_text
from varstok.settings import Settings

VERSION = 1
MAGIC = b"VTOK"
JSON_FORMAT = "varstok-tokens"
MAX_BYTES = 64 << 20
KIND = rb'VTOK[\x01-\x08]|[^{]{0,9}\{.*"format":\s*"varstok-tokens"'
"""How either form starts, for `check_named`."""

# Magic, version, model, codebook size, max span, sample rate, hop, samples, threshold, voice size.
_HEADER = struct.Struct("<4sB8sIBIIQdH")
_CHECKSUM_BYTES = 4
# The packer keeps this many bits in hand, so that it wastes under 2⁻³¹ bits on each ID.
_GUARD_BITS = 32
# White space, and the bytes of byte-order marks and wide encodings.
_BEFORE_JSON = b" \t\r\n\0\xef\xbb\xbf\xfe\xff"

Fields = dict[str, Any]
"""The fields of `Tokens`, by name."""


class _Description(Settings):
    model: str = Field(pattern="^[0-9a-f]{16}$")
    codebook_size: int = Field(ge=2, lt=2**32)
    max_span: int = Field(ge=1, le=64)
    sample_rate: int = Field(ge=1, lt=2**32)
    hop: int = Field(ge=1, lt=2**16)
    samples: int = Field(ge=1, lt=2**48)
    threshold: float = Field(ge=0, le=1)


class _JsonContent(_Description):
    voice: list[float] = Field(max_length=2**16 - 1)
    ids: list[Annotated[int, Field(gt=-(2**63), lt=2**63)]]


def write_tokens(tokens: Fields, target: str | Path | IO[Any], as_json: bool, force: bool) -> None:
    name = _name(target)
    is_text = isinstance(target, io.TextIOBase) or isinstance(getattr(target, "encoding", None), str)
    as_json = as_json or is_text or Path(name).suffix.lower() == ".json"
    content = _to_json(tokens).encode() if as_json else _to_packed(tokens)
    if len(content) > MAX_BYTES:
        raise VarstokError(f"{name} would be over {MAX_BYTES >> 20} MB; encode the recording in parts")
    if isinstance(target, str | os.PathLike):
        check_named(target, KIND, force=force)
        atomic.write_bytes(target, content)
        return
    try:
        target.write(content.decode() if is_text else content)
    except (OSError, ValueError, AttributeError) as error:
        raise VarstokError(f"cannot write to {name} ({error}); give a name, or a file open for writing") from error


def read_tokens(source: str | Path | IO[Any], check: Callable[[Fields], None]) -> Fields:
    """`check` refuses values that no tokenizer gives."""
    name, content = _name(source), _read(source)
    is_packed = content.startswith(MAGIC)
    if len(content) > MAX_BYTES or not (is_packed or content[:256].lstrip(_BEFORE_JSON).startswith(b"{")):
        raise VarstokError(f"{name} is not a token file; give a file made by `varstok encode`")
    try:
        return _from_packed(content, check) if is_packed else _from_json(decode_text(content, name), check)
    except VarstokError as error:
        raise VarstokError(f"{name}: {error}") from error


def is_intact(path: Path) -> bool:
    """Whether this is a packed file with the right checksum, which proves that we wrote it and that it is unchanged."""
    try:
        content = _read(path) if path.is_file() else b""
    except VarstokError:
        return False
    return content.startswith(MAGIC) and content[-_CHECKSUM_BYTES:] == _checksum(content[:-_CHECKSUM_BYTES])


def _read(source: str | Path | IO[Any]) -> bytes:
    """The file's bytes, up to one past the size limit."""
    content = bytearray()
    try:
        with Path(source).open("rb") if isinstance(source, str | os.PathLike) else nullcontext(source) as file:
            while part := file.read(MAX_BYTES + 1 - min(len(content), MAX_BYTES + 1)):  # a pipe may give less
                content += part.encode() if isinstance(part, str) else part
    except (OSError, ValueError, AttributeError) as error:
        raise VarstokError(
            f"cannot read {_name(source)}: {getattr(error, 'strerror', None) or error}; "
            "give a file made by `varstok encode`, by name or open in binary mode"
        ) from error
    return bytes(content)


def _name(file: object) -> str:
    name = file if isinstance(file, str | os.PathLike) else getattr(file, "name", None)
    return os.fspath(name) if isinstance(name, str | os.PathLike) else "the file object"


def pack_ids(ids: list[int], base: int) -> bytes:
    """The IDs as digits of one number in `base`, whose low bytes are shed as it grows so that time stays linear."""
    number, packed = 1, bytearray()
    for digit in reversed(ids):
        while number >> (_GUARD_BITS + 8):
            packed.append(number & 255)
            number >>= 8
        number = number * base + digit
    return number.to_bytes((number.bit_length() + 7) // 8, "big") + packed[::-1]


def unpack_ids(packed: bytes, base: int) -> list[int]:
    number, ids = 0, []
    for byte in packed:
        number = number << 8 | byte
        while number >= base << _GUARD_BITS:
            number, digit = divmod(number, base)
            ids.append(digit)
    while number >= base:
        number, digit = divmod(number, base)
        ids.append(digit)
    if number != 1:
        raise _damaged("the IDs are incomplete")
    return ids


def _to_packed(tokens: Fields) -> bytes:
    description = _describe(tokens)
    model, *numbers = description.values()
    body = _HEADER.pack(MAGIC, VERSION, bytes.fromhex(model), *numbers, len(tokens["voice"]))
    body += tokens["voice"].half().numpy(force=True).astype("<f2").tobytes()
    body += pack_ids(tokens["ids"].tolist(), tokens["codebook_size"] * tokens["max_span"])
    return body + _checksum(body)


def _from_packed(content: bytes, check: Callable[[Fields], None]) -> Fields:
    body, checksum = content[:-_CHECKSUM_BYTES], content[-_CHECKSUM_BYTES:]
    if len(body) <= len(MAGIC) or checksum != _checksum(body):
        raise _damaged("the checksum does not match")
    _check_version(body[len(MAGIC)])
    if len(body) < _HEADER.size:
        raise _damaged("the header is incomplete")
    _, _, model, *numbers, voice_size = _HEADER.unpack_from(body)
    values = dict(zip(_Description.model_fields, [model.hex(), *numbers], strict=True))
    description = _Description.parse(values, "damaged header")
    voice_end = _HEADER.size + 2 * voice_size
    ids = unpack_ids(body[voice_end:], description.codebook_size * description.max_span)
    voice = np.frombuffer(body[_HEADER.size : voice_end], "<f2").astype(np.float32)
    tokens = values | {"ids": torch.tensor(ids, dtype=torch.long), "voice": torch.from_numpy(voice)}
    check(tokens)
    return tokens


def _to_json(tokens: Fields) -> str:
    values = {"format": JSON_FORMAT, "version": VERSION} | _describe(tokens)
    values |= {
        "checksum": _json_checksum(tokens),
        "voice": tokens["voice"].half().tolist(),
        "ids": tokens["ids"].tolist(),
    }
    return "{\n" + ",\n".join(f'  "{key}": {json.dumps(value)}' for key, value in values.items()) + "\n}\n"


def _from_json(text: str, check: Callable[[Fields], None]) -> Fields:
    try:
        values = json.loads(text)
    except (ValueError, RecursionError) as error:
        raise _damaged("the JSON does not parse") from error
    if values.pop("format", None) != JSON_FORMAT:
        raise VarstokError("this JSON holds no tokens; give a file made by `varstok encode`")
    _check_version(values.pop("version", None))
    checksum = values.pop("checksum", None)
    content = _JsonContent.parse(values, "damaged token file")
    tokens = dict(content) | {"ids": torch.tensor(content.ids, dtype=torch.long), "voice": torch.tensor(content.voice)}
    check(tokens)
    if checksum not in (None, _json_checksum(tokens)):
        raise VarstokError('damaged or edited: the checksum does not match; encode again, or delete "checksum"')
    return tokens


def _describe(tokens: Fields) -> dict[str, Any]:
    values = {name: tokens[name] for name in _Description.model_fields}
    return _Description.parse(values, "tokens").model_dump()


def _checksum(body: bytes) -> bytes:
    return zlib.crc32(body).to_bytes(_CHECKSUM_BYTES, "little")


def _json_checksum(tokens: Fields) -> str:
    return _to_packed(tokens)[-_CHECKSUM_BYTES:].hex()


def _check_version(version: object) -> None:
    if isinstance(version, int) and version > VERSION:
        raise VarstokError(f"token file version {version} is newer than this program's {VERSION}; upgrade varstok")
    if version != VERSION:
        raise _damaged("the version is unknown")


def _damaged(cause: str) -> VarstokError:
    return VarstokError(f"damaged token file: {cause}; encode the audio again")
