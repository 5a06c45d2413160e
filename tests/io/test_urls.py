"""S3 and HTTP inputs, against a mock on loopback."""

import io
import os
import re
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import parse_qs, unquote, urlsplit

import pytest
from polars.testing import assert_frame_equal

import rpe_fast
from tests.io.metrics import fleet

FLEET = fleet()


def as_parquet(frame):
    frame.write_parquet(buffer := io.BytesIO())
    return buffer.getvalue()


OBJECTS = {
    "all.parquet": as_parquet(FLEET),
    "signed.parquet": as_parquet(FLEET),
    "cut.parquet": as_parquet(FLEET)[:-50],
    "parts/_SUCCESS": b"",
    "delta/_delta_log/00000000000000000000.json": b'{"commitInfo": {"operation": "WRITE"}}\n',
    "delta/0.parquet": as_parquet(FLEET),
    **{
        f"parts/series={name}/0.parquet": as_parquet(FLEET.filter(series=name).drop("series"))
        for name in "abc"
    },
}


class Bucket(BaseHTTPRequestHandler):
    """The little of S3 that a reader needs: listings, sizes and ranges."""

    def do_GET(self):
        url = urlsplit(self.path)
        key, query = unquote(url.path).removeprefix("/bucket").lstrip("/"), parse_qs(url.query)
        status, body, extra = 200, OBJECTS.get(key), {}
        if "list-type" in query:
            entries = (
                f"<Contents><Key>{name}</Key><Size>{len(data)}</Size>"
                "<LastModified>2024-01-01T00:00:00Z</LastModified></Contents>"
                for name, data in OBJECTS.items()
                if name.startswith(query.get("prefix", [""])[0])
            )
            body = f"<ListBucketResult>{''.join(entries)}</ListBucketResult>".encode()
        elif key == "signed.parquet" and query.get("signature") != ["a/b="]:
            status, body = 403, b""
        elif body is None:
            status, body = 404, b""
        elif asked := re.fullmatch(r"bytes=(\d*)-(\d*)", self.headers.get("Range", "")):
            size = len(body)
            start = int(asked[1]) if asked[1] else max(size - int(asked[2]), 0)
            stop = min(int(asked[2]) + 1, size) if asked[1] and asked[2] else size
            status, body = 206, body[start:stop]
            extra = {"Content-Range": f"bytes {start}-{stop - 1}/{size}"}
        self.send_response(status)
        modified = {"Last-Modified": "Mon, 01 Jan 2024 00:00:00 GMT", "ETag": '"1"'}
        for name, value in {"Content-Length": len(body), **modified, **extra}.items():
            self.send_header(name, str(value))
        self.end_headers()
        if self.command == "GET":
            self.wfile.write(body)

    do_HEAD = do_GET

    def log_message(self, *_):
        pass


@pytest.fixture(scope="module")
def endpoint():
    """The mock's address. Dummy keys keep the client from looking anywhere else for some."""
    with (
        ThreadingHTTPServer(("127.0.0.1", 0), Bucket) as server,
        pytest.MonkeyPatch.context() as env,
    ):
        address = f"http://127.0.0.1:{server.server_port}"
        for name in [name for name in os.environ if re.match("AWS_|.*_PROXY$", name.upper())]:
            env.delenv(name)
        for name, value in {
            "ENDPOINT_URL": address,
            "ACCESS_KEY_ID": "dummy",
            "SECRET_ACCESS_KEY": "dummy",
            "REGION": "us-east-1",
            "ALLOW_HTTP": "true",
            "EC2_METADATA_DISABLED": "true",
            "METADATA_ENDPOINT": address,
            "CONFIG_FILE": os.devnull,
            "SHARED_CREDENTIALS_FILE": os.devnull,
        }.items():
            env.setenv(f"AWS_{name}", value)
        threading.Thread(target=server.serve_forever, args=[0.01], daemon=True).start()
        yield address
        server.shutdown()


@pytest.mark.parametrize("key", ["all.parquet", "parts/", "parts", "parts/*/*.parquet"])
def test_an_object_a_prefix_and_a_glob_are_read_from_s3(scored, endpoint, key):
    result = scored(f"s3://bucket/{key}")
    assert_frame_equal(result, rpe_fast.score(FLEET), check_column_order=False)


@pytest.mark.parametrize("key", ["delta", "delta/", "delta/*.parquet"])
def test_the_files_of_a_delta_table_are_refused(refused, endpoint, key):
    assert "s3://bucket/delta is a Delta table" in refused(f"s3://bucket/{key}")


def test_a_signed_http_url_is_read(scored, endpoint):
    assert_frame_equal(
        scored(f"{endpoint}/bucket/signed.parquet?expires=9&signature=a%2Fb%3D"),
        rpe_fast.score(FLEET),
    )


@pytest.mark.parametrize("key", ["absent.parquet", "cut.parquet", "table.csv"])
def test_a_url_that_cannot_be_read_is_named_without_its_secrets(refused, endpoint, key):
    assert f"s3://bucket/{key}" in refused(f"s3://bucket/{key}")
    message = refused(f"{endpoint}/bucket/{key}?signature=hush")
    assert key in message and "hush" not in message
