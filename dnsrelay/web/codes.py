"""Short one-time codes, with which a phone gets the token."""

import hmac
import secrets
from collections.abc import Callable

from dnsrelay.platform import system

SECONDS = 300
TRIES = 5
_DIGITS = 8


class SignInCodes:
    """Issues and checks sign-in codes.

    Only one code is valid at a time, and making one needs the token.
    """

    def __init__(self, clock: Callable[[], float] = system.monotonic) -> None:
        self._clock = clock
        self._code = ""
        self._until = 0.0
        self._tries_left = 0

    def new(self) -> str:
        self._code = f"{secrets.randbelow(10**_DIGITS):0{_DIGITS}}"
        self._until, self._tries_left = self._clock() + SECONDS, TRIES
        return self._code

    def redeem(self, typed: str) -> bool:
        if self._tries_left <= 0 or self._clock() >= self._until:
            return False
        digits = "".join(char for char in typed if char in "0123456789")
        is_right = hmac.compare_digest(digits, self._code)
        self._tries_left = 0 if is_right else self._tries_left - 1
        return is_right
