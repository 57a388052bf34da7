"""A web server on this machine, whose answers a test chooses."""

import contextlib
import os
import socket
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import pytest

from tsdsl.data.fetch import download


def answer(body=b"", status=200, length=True, stall=False, **headers):
    """`length` is the one to declare: the true one, another, or None for none."""

    def send(request):
        request.send_response(status)
        if length is not None:
            request.send_header("Content-Length", len(body) if length is True else length)
        for name, value in headers.items():
            request.send_header(name.replace("_", "-"), value)
        request.end_headers()
        request.wfile.write(body)
        if stall:
            silence(request)

    return send


def silence(request):
    request.server.over.wait(10)


class Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        self.server.asked.append(self.path)
        answers = self.server.answers.get(self.path, [answer(b"<h1>Not here</h1>", 404)])
        with contextlib.suppress(ConnectionError):
            (answers.pop(0) if len(answers) > 1 else answers[0])(self)

    def log_message(self, *_):
        pass


class Server(ThreadingHTTPServer):
    def __init__(self):
        super().__init__(("127.0.0.1", 0), Handler)
        self.answers, self.asked, self.over = {}, [], threading.Event()
        self.root = f"http://127.0.0.1:{self.server_port}"

    def serve(self, path, *answers):
        """The answers come in turn, and the last one from then on. Returns the address."""
        self.answers[path] = list(answers)
        return self.root + path


@pytest.fixture
def server(monkeypatch, tmp_path):
    def only_here(host, *args, look_up=socket.getaddrinfo, **more):
        assert host == "127.0.0.1", f"a test asked for {host}"
        return look_up(host, *args, **more)

    monkeypatch.setattr(socket, "getaddrinfo", only_here)
    monkeypatch.delenv("SSL_CERT_FILE", raising=False)
    monkeypatch.setenv("SSL_CERT_DIR", str(tmp_path))  # quicker than loading real certificates
    for name in list(os.environ):
        if name.lower().endswith("_proxy"):
            monkeypatch.delenv(name)
    monkeypatch.delenv("TSDSL_DATA", raising=False)
    monkeypatch.setattr(download, "_FIRST_PAUSE", 0.001)
    with Server() as running:
        threading.Thread(target=running.serve_forever, args=(0.005,), daemon=True).start()
        yield running
        running.over.set()
        running.shutdown()
