"""moto's S3 server on loopback, behind a switch for the faults that real services have."""

import io
import logging
import re
import threading
import uuid

import boto3
from moto.server import create_backend_app
from werkzeug.serving import make_server
from werkzeug.wrappers import Response
from werkzeug.wsgi import get_input_stream


class S3Server:
    def __init__(self, url):
        logging.getLogger("werkzeug").setLevel(logging.ERROR)
        self._moto = create_backend_app("s3")
        self._one_write = threading.Lock()
        self._server = make_server("127.0.0.1", int(url.rpartition(":")[2]), self._answer, threaded=True)
        self.client = boto3.client("s3", endpoint_url=url)

    def __enter__(self):
        threading.Thread(target=self._server.serve_forever, daemon=True).start()
        return self

    def __exit__(self, *_):
        self._server.shutdown()

    def fresh(self):
        self.fault = lambda method, path: None
        """Returns the (status, code) to answer with in place of the real reply."""
        self.lost_reply = lambda method, path: False
        """Whether to carry a request out twice and give the second reply, as a client's retry does."""
        self.names_condition = True
        """AWS's 412 has a Condition element. MinIO's has none."""
        self.honours_conditions = True
        self.bucket = f"b{uuid.uuid4().hex}"
        self.client.create_bucket(Bucket=self.bucket)
        return self

    def url(self, key):
        return f"s3://{self.bucket}/{key}"

    def put(self, key, data):
        self.client.put_object(Bucket=self.bucket, Key=key, Body=data)
        return self.url(key)

    def objects(self):
        return [each["Key"] for each in self.client.list_objects_v2(Bucket=self.bucket).get("Contents", [])]

    def _answer(self, environ, start_response):
        request = environ["REQUEST_METHOD"], environ["PATH_INFO"]
        if fault := self.fault(*request):
            environ["wsgi.input"].read(int(environ.get("CONTENT_LENGTH") or 0))
            start_response(f"{fault[0]} Fault", [("Content-Type", "application/xml")])
            body = f"<Error><Code>{fault[1]}</Code><Message>{fault[1]}</Message></Error>"
            return [b"" if request[0] == "HEAD" else body.encode()]
        if not self.honours_conditions:
            environ.pop("HTTP_IF_NONE_MATCH", None)
        # moto checks a condition and writes in two steps. S3 makes them one.
        with self._one_write:
            if self.lost_reply(*request):
                body = get_input_stream(environ).read()
                list(self._moto(environ | {"wsgi.input": io.BytesIO(body)}, lambda *_: None))
                environ["wsgi.input"] = io.BytesIO(body)
            reply = Response.from_app(self._moto, environ, buffered=True)
        if reply.status_code == 412 and not self.names_condition:
            reply.set_data(re.sub(rb"<Condition>.*</Condition>", b"", reply.get_data()))
        start_response(reply.status, reply.headers.to_wsgi_list())
        return [reply.get_data()]
