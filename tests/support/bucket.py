"""An S3 server on loopback that counts its requests, and can delay or spoil them.

moto reads a whole object to answer for a range, and would take the cores from what is timed.
"""

import hashlib
import os
import re
import socket
import struct
import threading
import time
from contextlib import suppress
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path
from typing import NamedTuple
from urllib.parse import parse_qsl, unquote
from xml.etree import ElementTree
from xml.sax.saxutils import escape

SECRET = "made-up-secret-0123"
STATUSES = {"SlowDown": 503, "TooManyRequests": 429, "ExpiredToken": 400, "AccessDenied": 403}


def s3_settings(endpoint):
    """Variables with which no client looks for credentials, or anything else, elsewhere."""
    return {
        "AWS_ENDPOINT_URL": endpoint,
        "AWS_ACCESS_KEY_ID": "made-up-key",
        "AWS_SECRET_ACCESS_KEY": SECRET,
        "AWS_DEFAULT_REGION": "us-east-1",
        "AWS_EC2_METADATA_DISABLED": "true",
        "AWS_CONFIG_FILE": os.devnull,
        "AWS_SHARED_CREDENTIALS_FILE": os.devnull,
        "NO_PROXY": "127.0.0.1",
    }


class Request(NamedTuple):
    method: str  # LIST for a listing
    key: str  # with its bucket
    range: str
    time: float


class Bucket(ThreadingHTTPServer):
    """`fault(request)` may give one of `STATUSES`, or "reset", "cut" or "short"."""

    request_queue_size = 256

    def __init__(self):
        super().__init__(("127.0.0.1", 0), _Handler)
        self.settings = s3_settings(f"http://127.0.0.1:{self.server_port}")
        self.objects, self.requests, self.writing = {}, [], threading.Lock()
        self.delay, self.page, self.fault = 0.0, 1000, lambda request: None

    def __enter__(self):
        threading.Thread(target=self.serve_forever, args=(0.02,), daemon=True).start()
        return self

    def __exit__(self, *_):
        self.shutdown()
        self.server_close()

    def put(self, key, content):
        self.objects[key] = content, f'"{hashlib.md5(content).hexdigest()}"'

    def upload(self, folder, prefix):
        for file in filter(Path.is_file, Path(folder).rglob("*")):
            self.put(f"{prefix}/{file.relative_to(folder).as_posix()}", file.read_bytes())
        return f"s3://{prefix}"


class _Handler(BaseHTTPRequestHandler):
    protocol_version, disable_nagle_algorithm = "HTTP/1.1", True

    def log_message(self, *_):
        pass

    def handle(self):
        with suppress(ConnectionError):
            super().handle()

    def serve(self):
        path, _, query = self.path.partition("?")
        self.key, self.query = unquote(path[1:]), dict(parse_qsl(query))
        self.body = self.rfile.read(int(self.headers.get("Content-Length", 0)))
        method = "LIST" if "list-type" in self.query else self.command
        named = f"{self.key}/{self.query.get('prefix', '')}" if method == "LIST" else self.key
        request = Request(method, named, self.headers.get("Range", ""), time.monotonic())
        self.server.requests.append(request)
        time.sleep(self.server.delay)
        self.fault = self.server.fault(request)
        if self.fault in STATUSES:
            self.refuse(STATUSES[self.fault], self.fault)
        else:
            getattr(self, f"on_{method.lower()}")(self.server.objects)

    do_GET = do_HEAD = do_PUT = do_POST = do_DELETE = serve

    def on_get(self, objects):
        if not (found := objects.get(self.key)):
            return self.refuse(404, "NoSuchKey")
        content, headers = memoryview(found[0]), {"ETag": found[1]}
        if not (asked := re.fullmatch(r"bytes=(\d*)-(\d*)", self.headers.get("Range", ""))):
            return self.answer(200, content, headers)
        first, last = asked.groups()
        whole = range(len(content))
        part = whole[int(first) : int(last) + 1 if last else None] if first else whole[-int(last) :]
        if not part:
            return self.refuse(416, "InvalidRange")
        part = part[: len(part) // 2 + 1] if self.fault == "short" else part
        headers["Content-Range"] = f"bytes {part[0]}-{part[-1]}/{len(content)}"
        return self.answer(206, content[part.start : part.stop], headers)

    on_head = on_get

    def on_put(self, objects):
        with self.server.writing:
            if "If-None-Match" in self.headers and self.key in objects:
                return self.refuse(412, "PreconditionFailed")
            if source := self.headers.get("x-amz-copy-source"):
                objects[self.key] = objects[unquote(source)]
            else:
                self.server.put(self.key, self.body)
        return self.answer(200, b"<CopyObjectResult/>" if source else b"")

    def on_post(self, objects):
        for key in ElementTree.fromstring(self.body).findall(".//{*}Key"):
            objects.pop(f"{self.key}/{key.text}", None)
        self.answer(200, b"<DeleteResult/>")

    def on_list(self, objects):
        prefix, rows = self.query.get("prefix", ""), {}
        top = f"{self.key}/{prefix}"
        for key, (content, tag) in objects.copy().items():
            if key.startswith(top):
                step, slash, _ = key[len(top) :].partition("/")
                if slash and "delimiter" in self.query:
                    row = f"<Prefix>{escape(name := f'{prefix}{step}/')}</Prefix>"
                    rows[name] = f"<CommonPrefixes>{row}</CommonPrefixes>"
                else:
                    row = f"<Key>{escape(name := prefix + key[len(top) :])}</Key>"
                    row += f"<Size>{len(content)}</Size><ETag>{tag}</ETag>"
                    rows[name] = f"<Contents>{row}</Contents>"
        names = sorted(name for name in rows if name > self.query.get("continuation-token", ""))
        page = names[: int(self.query.get("max-keys", self.server.page))]
        text = "".join(rows[name] for name in page)
        if page != names:
            text += "<IsTruncated>true</IsTruncated>"
            text += f"<NextContinuationToken>{escape(page[-1])}</NextContinuationToken>"
        self.answer(200, f"<ListBucketResult>{text}</ListBucketResult>".encode())

    def refuse(self, status, code):
        said = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", code)
        self.answer(status, f"<Error><Code>{code}</Code><Message>{said}</Message></Error>".encode())

    def answer(self, status, content, headers=()):
        if self.fault != "reset":
            self.send_response(status)
            for name, value in {"Content-Length": len(content), **dict(headers)}.items():
                self.send_header(name, value)
            self.end_headers()
            if self.command != "HEAD":
                self.wfile.write(content[: len(content) // 2] if self.fault == "cut" else content)
        if self.fault in ("reset", "cut"):  # a write has been made, but its answer is lost
            self.connection.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", 1, 0))
            self.connection.close()
            self.close_connection = True
