"""Python processes that start with the large libraries imported, which saves a second on each command.

A server imports them once, and forks for each request. windbid itself is still imported afresh, and the
process has the caller's folder, environment and streams. Run as a script, this file is the server or,
given Python's own arguments, a request.
"""

import json
import os
import socket
import sys

LIBRARIES = ("pandas", "scipy.stats", "highspy", "pydantic.main", "typer", "jinja2", "matplotlib.figure")


def request(address, arguments):
    with socket.socket(socket.AF_UNIX, socket.SOCK_SEQPACKET) as server:
        server.connect(address)
        message = json.dumps([arguments, os.getcwd(), dict(os.environ)])  # noqa: PTH109
        socket.send_fds(server, [message.encode()], [0, 1, 2])
        sys.exit(int(server.recv(16)))


def serve(address):
    """It ends when its input does, and returns only in a forked process, with that one's connection."""
    import gc
    import select
    import signal

    for name in LIBRARIES:
        __import__(name)
    gc.freeze()
    signal.signal(signal.SIGCHLD, signal.SIG_IGN)
    with socket.socket(socket.AF_UNIX, socket.SOCK_SEQPACKET) as listener:
        listener.bind(address)
        listener.listen()
        print("ready", flush=True)
        while listener in select.select([listener, 0], [], [])[0]:
            connection = listener.accept()[0]
            if not os.fork():
                signal.signal(signal.SIGCHLD, signal.SIG_DFL)
                return connection
            connection.close()
    sys.exit()


def answer(connection):
    """Run `-m MODULE`, `-c TEXT` or a script in a child, and send its exit status."""
    import runpy
    import types

    message, streams, _, _ = socket.recv_fds(connection, 1 << 18, 3)
    if child := os.fork():
        connection.send(b"%d" % os.waitstatus_to_exitcode(os.waitpid(child, 0)[1]))
        os._exit(0)
    connection.close()
    for number, stream in enumerate(streams):
        os.dup2(stream, number)
        os.close(stream)
    (first, *rest), folder, environment = json.loads(message)
    os.chdir(folder)
    os.environ.clear()
    os.environ.update(environment)
    sys.argv = [first, *rest[first in ("-m", "-c") :]]
    sys.path[0] = {"-m": folder, "-c": ""}.get(first, first.rpartition("/")[0])
    if first == "-m":
        runpy.run_module(rest[0], run_name="__main__", alter_sys=True)
    elif first == "-c":
        sys.modules["__main__"] = main = types.ModuleType("__main__")
        exec(compile(rest[0], "<string>", "exec"), vars(main))
    else:
        runpy.run_path(first, run_name="__main__")


if __name__ == "__main__":
    request(sys.argv[1], sys.argv[2:]) if sys.argv[2:] else answer(serve(sys.argv[1]))
