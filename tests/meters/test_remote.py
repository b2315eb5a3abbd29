"""Files behind URLs: a failure to fetch one is told from its absence and from damage."""

import errno
import gzip
import io
import threading
import zipfile
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import fsspec
import pytest
from fsspec.implementations.memory import MemoryFileSystem

from nilmtk_lbm import LBMError, read_meter
from nilmtk_lbm.errors import TransientReadError


@pytest.fixture
def serve():
    """Give the URL of some bytes on a server of our own, which answers with a status and headers."""
    servers = []

    def start(body, status=200, **headers):
        class Handler(BaseHTTPRequestHandler):
            def do_HEAD(self):
                self.send_response(status)
                for name, value in headers.items():
                    self.send_header(name.replace("_", "-"), value)
                self.end_headers()

            def do_GET(self):
                self.do_HEAD()
                self.wfile.write(body)

            def log_message(self, *_):
                pass

        servers.append(server := ThreadingHTTPServer(("127.0.0.1", 0), Handler))
        threading.Thread(target=server.serve_forever, args=[0.01], daemon=True).start()
        return f"http://127.0.0.1:{server.server_port}/meter"

    yield start
    for server in servers:
        server.shutdown()
        server.server_close()


def test_http_with_no_length_or_a_packed_body(sample, serve):
    home = sample.home()
    text, parquet = sample.text(home).encode(), home.to_frame("mains").to_parquet()
    packed = gzip.compress(text)
    sample.check(read_meter(serve(text)), home)
    sample.check(read_meter(serve(parquet)), home)
    sample.check(read_meter(serve(parquet, Content_Length=len(parquet))), home)
    sample.check(read_meter(serve(packed, Content_Encoding="gzip", Content_Length=len(packed))), home)


@pytest.mark.parametrize(
    ("status", "words", "passing"),
    [(404, "no such file", False), (403, "refuses access", False), (503, "503", True), (429, "429", True)],
)
def test_http_status_is_told(serve, status, words, passing):
    with pytest.raises(LBMError, match=words) as caught:
        read_meter(serve(b"", status))
    assert isinstance(caught.value, TransientReadError) == passing


def test_download_that_breaks_off_is_not_damage(sample, serve):
    packed = gzip.compress(sample.text(sample.home()).encode())
    with pytest.raises(TransientReadError, match="Try again"):
        read_meter(serve(packed[:500], Content_Length=len(packed)))


@pytest.mark.parametrize("error", [ConnectionResetError(), TimeoutError(), OSError(errno.EIO, "I/O error")])
@pytest.mark.parametrize("moment", ["open", "read"])
def test_passing_error_is_not_damage(sample, monkeypatch, error, moment):
    class Failing(io.BytesIO):
        def read(self, *_):
            raise error

    def fail(*_, **__):
        return Failing() if moment == "read" else Failing().read()

    monkeypatch.setattr(MemoryFileSystem, "store", {})
    fsspec.filesystem("memory").pipe("/meter.csv", sample.text(sample.home()).encode())
    monkeypatch.setattr(MemoryFileSystem, "_open", fail)
    with pytest.raises(TransientReadError, match="meter.csv: It could not be fetched"):
        read_meter("memory://meter.csv")


def test_member_of_an_archive(sample):
    home, path = sample.home(), sample.folder / "homes.zip"
    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr("a.csv", sample.text(home))
        archive.writestr("b.csv", sample.text(home * 2))
    sample.check(read_meter(f"zip://b.csv::{path}"), home * 2)
    with pytest.raises(LBMError, match="no such file"):
        read_meter(f"zip://c.csv::{path}")


def test_file_url_with_escapes(sample):
    home = sample.home()
    sample.check(read_meter(sample.write(sample.text(home), "my Zähler.csv").as_uri()), home)
