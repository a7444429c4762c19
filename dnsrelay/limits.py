"""What the relay takes on at most. docs/limits.md says what happens beyond each."""

from dnsrelay.platform import uses_select

MB = 1024 * 1024

QUERIES_IN_FLIGHT = 4096
UPSTREAM_SOCKETS = 1024

CONNECTIONS = 1024
CONNECTIONS_PER_CLIENT = 128
QUERIES_PER_CONNECTION = 256
IDLE_SECONDS = 10

WEB_CONNECTIONS = 32
UPLOAD_BYTES = 128 * MB

HISTORY_BYTES = 256 * MB
HISTORY_BACKLOG = 200_000

CACHE_BYTES = 64 * MB
PACKET_CACHE_BYTES = 96 * MB
REMEMBERED_CLIENTS = 20_000

FILE_BYTES = 512 * MB
DOWNLOAD_BYTES = 256 * MB
DOWNLOAD_SECONDS = 300
LOG_LINES_PER_SECOND = 1000


def fit_to(reactor: object) -> None:
    """Keep within what the process's one reactor can watch."""
    global UPSTREAM_SOCKETS, CONNECTIONS, CONNECTIONS_PER_CLIENT
    if uses_select(reactor):
        UPSTREAM_SOCKETS, CONNECTIONS, CONNECTIONS_PER_CLIENT = 160, 200, 100
