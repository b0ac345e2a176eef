"""Authenticated, encrypted datagrams: Noise's NNpsk0 handshake, from the `noiseprotocol` library.

Each datagram carries its nonce, as in section 11.4 of the Noise specification, so a session
outlasts any loss, outage or change of address. Both ends give a session fresh randomness, so
nothing that was recorded opens after either has restarted. No clock is involved.

    HELLO    kind, session id, key id, Noise's first message     robot to station
    WELCOME  kind, session id, Noise's second message            station to robot
    SEALED   kind, session id, nonce, ciphertext                 both ways
    others   kind, session id                                    station to robot, not authenticated

HELLO and WELCOME must keep their form in every version, so that ends can tell each other theirs.
"""

import hashlib
import secrets
from enum import IntEnum
from pathlib import Path

from cryptography.exceptions import InvalidTag
from noise.connection import NoiseConnection
from noise.exceptions import NoiseMaxNonceError, NoiseValueError

from dyncov_ros.errors import InputError
from dyncov_ros.files import MEBIBYTE, read_bytes

# Fits IPv6's smallest packet, so that no network has to fragment it.
MAX_DATAGRAM_BYTES = 1232
_ID_BYTES = _NONCE_BYTES = 8
_TAG_BYTES = 16
HEADER_BYTES = 1 + _ID_BYTES
MAX_PLAINTEXT_BYTES = MAX_DATAGRAM_BYTES - HEADER_BYTES - _NONCE_BYTES - _TAG_BYTES
_MIN_KEY_BYTES = 32
# A datagram that so many others have overtaken is dropped, since it could be a replay.
_REPLAY_WINDOW = 1024
_PATTERN = b"Noise_NNpsk0_25519_ChaChaPoly_SHA256"
_FORGED = (InvalidTag, NoiseMaxNonceError, NoiseValueError, ValueError)


class Kind(IntEnum):
    HELLO = 0xD0
    WELCOME = 0xD1
    SEALED = 0xD2
    UNKNOWN_SESSION = 0xD3
    OTHER_KEY = 0xD4


def session_id(datagram: bytes) -> bytes:
    return datagram[1:HEADER_BYTES]


def header(kind: Kind, session: bytes) -> bytes:
    return bytes([kind]) + session


class Key:
    """What a fleet shares. Its public `id` lets the station turn strangers away at a glance."""

    def __init__(self, content: bytes) -> None:
        self.secret = hashlib.blake2s(content, person=b"dyncov k").digest()
        self.id = hashlib.blake2s(content, person=b"dyncov i").digest()[:_ID_BYTES]

    def is_named_in(self, hello: bytes) -> bool:
        return hello.startswith(self.id, HEADER_BYTES)


def read_key(path: Path) -> Key:
    content = read_bytes(path, MEBIBYTE)
    if len(content) < _MIN_KEY_BYTES:
        raise InputError(
            f"{path}: a key needs {_MIN_KEY_BYTES} bytes or more, not {len(content)}; "
            f"make one with: head -c {_MIN_KEY_BYTES} /dev/urandom"
        )
    return Key(content)


class Session:
    def __init__(self, identifier: bytes, noise: NoiseConnection) -> None:
        self.id = identifier
        self._header = header(Kind.SEALED, identifier)
        self._sending = noise.noise_protocol.cipher_state_encrypt
        self._receiving = noise.noise_protocol.cipher_state_decrypt
        self.newest = -1
        # Bit i is set if the nonce `newest - i` has been opened.
        self._opened = 0

    def seal(self, plaintext: bytes) -> bytes:
        head = self._header + self._sending.n.to_bytes(_NONCE_BYTES, "big")
        return bytes(head + self._sending.encrypt_with_ad(head, plaintext))

    def open(self, datagram: bytes) -> bytes | None:
        """None for a datagram that is forged or damaged, or has been opened before."""
        head = datagram[: HEADER_BYTES + _NONCE_BYTES]
        nonce = int.from_bytes(head[HEADER_BYTES:], "big")
        age = self.newest - nonce
        if age >= _REPLAY_WINDOW or (age >= 0 and self._opened >> age & 1):
            return None
        self._receiving.set_nonce(nonce)
        try:
            plaintext: bytes = self._receiving.decrypt_with_ad(head, datagram[len(head) :])
        except _FORGED:
            return None
        if age < 0:
            self._opened = (self._opened << min(-age, _REPLAY_WINDOW)) % (1 << _REPLAY_WINDOW)
            self.newest, age = nonce, 0
        self._opened |= 1 << age
        return plaintext


class Call:
    """The robot's half of a handshake. `hello` may be sent any number of times."""

    def __init__(self, key: Key, greeting: bytes) -> None:
        self.id = secrets.token_bytes(_ID_BYTES)
        self._noise = _handshake(key, self.id, initiator=True)
        self.hello = header(Kind.HELLO, self.id) + key.id + self._noise.write_message(greeting)

    def finish(self, welcome: bytes) -> tuple[Session, bytes] | None:
        """The session and the station's greeting. Either way, this call is used up."""
        try:
            greeting = self._noise.read_message(welcome[HEADER_BYTES:])
        except _FORGED:
            return None
        return Session(self.id, self._noise), bytes(greeting)


def answer(key: Key, hello: bytes, greeting: bytes) -> tuple[Session, bytes, bytes] | None:
    """The station's half: the session, the robot's greeting, and the welcome to send.

    A hello may be a replay. Only a datagram that the session opens shows that a robot is there.
    """
    identifier = session_id(hello)
    noise = _handshake(key, identifier, initiator=False)
    try:
        theirs = noise.read_message(hello[HEADER_BYTES + len(key.id) :])
        welcome = header(Kind.WELCOME, identifier) + noise.write_message(greeting)
    except _FORGED:
        return None
    return Session(identifier, noise), bytes(theirs), welcome


def _handshake(key: Key, identifier: bytes, *, initiator: bool) -> NoiseConnection:
    noise = NoiseConnection.from_name(_PATTERN)
    if initiator:
        noise.set_as_initiator()
    else:
        noise.set_as_responder()
    noise.set_psks(key.secret)
    noise.set_prologue(b"dyncov hop" + identifier)
    noise.start_handshake()
    return noise
