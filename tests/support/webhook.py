import json
import threading
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

SECRET = "s3cr3t-t0ken"


class _Handler(BaseHTTPRequestHandler):
    def do_POST(self):
        notice, status = json.loads(self.rfile.read(int(self.headers["Content-Length"]))), self.server.status
        (self.server.taken if status == 200 else self.server.refused).append(notice["message"])
        self.send_response(status)
        self.send_header("Content-Length", "0")
        self.end_headers()

    def log_message(self, *_):
        pass


@contextmanager
def webhook():
    """On loopback. It answers with `status`, and keeps each message in `taken` or `refused`."""
    with ThreadingHTTPServer(("127.0.0.1", 0), _Handler) as server:
        server.status, server.taken, server.refused = 200, [], []
        server.url = f"json://127.0.0.1:{server.server_port}/{SECRET}?rto=120"
        threading.Thread(target=server.serve_forever, args=(0.02,), daemon=True).start()
        try:
            yield server
        finally:
            server.shutdown()
