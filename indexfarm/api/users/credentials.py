"""Tokens and passwords, of which only hashes are kept."""

import hashlib
import hmac
import secrets

from indexfarm.errors import InputError

SHORTEST_PASSWORD = 10
_LONGEST_PASSWORD = 200
_SCRYPT_COSTS = (2**14, 8, 5)
"""N, r and p. Each hash states its own, so they can be raised."""


def new_token() -> str:
    """The prefix lets a scanner of secrets find one that has leaked."""
    return f"ifm_{secrets.token_urlsafe(32)}"


def token_hash(token: str) -> str:
    """A token cannot be guessed, so a quick hash is enough."""
    return hashlib.sha256(token.encode(errors="replace")).hexdigest()


def password_hash(password: str) -> str:
    if not SHORTEST_PASSWORD <= len(password) <= _LONGEST_PASSWORD or not password.isprintable():
        raise InputError(f"A password has {SHORTEST_PASSWORD} to {_LONGEST_PASSWORD} printable characters.")
    return _hashed(password, secrets.token_hex(16), *_SCRYPT_COSTS)


def is_password(password: str, stored: str) -> bool:
    if not stored:
        return False
    _, n, r, p, salt, _ = stored.split("$")
    return hmac.compare_digest(_hashed(password, salt, int(n), int(r), int(p)), stored)


def _hashed(password: str, salt: str, n: int, r: int, p: int) -> str:
    key = hashlib.scrypt(password.encode(errors="replace"), salt=salt.encode(), n=n, r=r, p=p)
    return f"scrypt${n}${r}${p}${salt}${key.hex()}"
