"""Ends an MPI job that has lost a host, which MPI itself would wait for without end.

A rank may be silent for hours while it solves, so silence proves nothing. Instead the ranks on other hosts
hold an idle TCP connection to rank 0, which the two kernels probe however busy the processes are.
"""

import logging
import os
import secrets
import selectors
import socket
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from typing import TYPE_CHECKING

from windbid.errors import Fault, InputError

if TYPE_CHECKING:
    from windbid.runners.mpi.ranks import Ranks

log = logging.getLogger(__name__)

_TIMEOUT_VARIABLE = "WINDBID_LINK_TIMEOUT"
_USUAL_TIMEOUT_SECONDS = 120
_CONNECT_SECONDS = 5
_ABORT_SECONDS = 5
_PROBES = 3
# Each connection takes one of rank 0's file descriptors. In a larger job, one rank watches for its host.
_MOST_RANKS_THAT_ALL_WATCH = 256


@contextmanager
def watching_links(ranks: "Ranks") -> Iterator[None]:
    """Entering is collective."""
    hosts = ranks.each(socket.gethostname)
    timeout_seconds = ranks.leader(_timeout_seconds) if len(set(hosts)) > 1 else 0
    if not timeout_seconds or not hasattr(socket, "TCP_KEEPIDLE"):
        yield
        return
    with ExitStack() as closing:
        links = _connect(ranks, hosts, closing)
        for link in links:
            _probe(link, timeout_seconds)
        stop, stopped = map(closing.enter_context, socket.socketpair())
        watcher = threading.Thread(target=_watch, args=(links, stopped, ranks), daemon=True)
        watcher.start()
        closing.callback(watcher.join)
        closing.callback(stop.close)
        yield


def _timeout_seconds() -> int:
    text = os.environ.get(_TIMEOUT_VARIABLE, str(_USUAL_TIMEOUT_SECONDS))
    if not text.isdecimal() or int(text) > 86_400:
        message = f"is `{text}`, but must be whole seconds up to a day, or 0 to wait for ever"
        raise InputError(Fault(_TIMEOUT_VARIABLE, message))
    return int(text)


def _connect(ranks: "Ranks", hosts: list[str], closing: ExitStack) -> dict[socket.socket, str]:
    """This rank's connections, each with the host at its other end."""
    links: dict[socket.socket, str] = {}
    host = hosts[ranks.rank]
    is_caller = host != hosts[0] and (
        ranks.size <= _MOST_RANKS_THAT_ALL_WATCH or hosts.index(host) == ranks.rank
    )
    with socket.socket() as listener:

        def listen() -> tuple[int, bytes]:
            listener.bind(("", 0))
            listener.listen(ranks.size)
            listener.settimeout(_CONNECT_SECONDS)
            return listener.getsockname()[1], secrets.token_bytes(16)

        def call() -> bool:
            with suppress(OSError):
                link = closing.enter_context(socket.create_connection((hosts[0], port), _CONNECT_SECONDS))
                link.sendall(token + ranks.rank.to_bytes(4))
                links[link] = hosts[0]
            return bool(links)

        port, token = ranks.leader(listen)
        called = ranks.each(lambda: call() if is_caller else None)
        with suppress(OSError):
            while ranks.rank == 0 and len(links) < called.count(True):
                link = closing.enter_context(listener.accept()[0])
                link.settimeout(_CONNECT_SECONDS)
                greeting = link.recv(len(token) + 4)
                if greeting.startswith(token):
                    links[link] = hosts[int.from_bytes(greeting[len(token) :])]
    if ranks.rank == 0 and (unwatched := set(hosts) - {hosts[0], *links.values()}):
        log.warning("%s cannot reach %s by name, so its loss would go unnoticed", min(unwatched), hosts[0])
    return links


def _probe(link: socket.socket, timeout_seconds: int) -> None:
    pause_seconds = max(timeout_seconds // (_PROBES + 1), 1)
    link.setsockopt(socket.SOL_SOCKET, socket.SO_KEEPALIVE, 1)
    link.setsockopt(socket.IPPROTO_TCP, socket.TCP_KEEPIDLE, pause_seconds)
    link.setsockopt(socket.IPPROTO_TCP, socket.TCP_KEEPINTVL, pause_seconds)
    link.setsockopt(socket.IPPROTO_TCP, socket.TCP_KEEPCNT, _PROBES)


def _watch(links: dict[socket.socket, str], stopped: socket.socket, ranks: "Ranks") -> None:
    with selectors.DefaultSelector() as selector:
        for link in (*links, stopped):
            selector.register(link, selectors.EVENT_READ, link)
        while stopped not in (ready := [key.data for key, _ in selector.select()]):
            for link in ready:
                selector.unregister(link)
                try:
                    link.recv(1)
                except ConnectionResetError:
                    continue  # The host is there. A rank that has died is the launcher's to report.
                except OSError:
                    advice = "" if ranks.rank else "; --resume goes on from the last checkpoint"
                    message = f"error: rank {ranks.rank} has lost contact with the host {links[link]}{advice}"
                    print(message, file=sys.stderr, flush=True)
                    _end_job(ranks)


def _end_job(ranks: "Ranks") -> None:
    """A launcher waits for a lost host unless the job is aborted. The abort itself may wait for it too."""
    threading.Timer(_ABORT_SECONDS, os._exit, [1]).start()
    time.sleep(0.2)  # The launcher passes on no output after an abort.
    ranks.comm.Abort(1)
