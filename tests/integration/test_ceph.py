"""A store on a real S3 service: Ceph's gateway."""

import os
import shutil
import signal
import sys
import uuid
from concurrent.futures import ThreadPoolExecutor

import boto3
import pytest
import s3fs

from crs_core.store.files import Files
from tests.support import ceph
from tests.support.processes import running
from tests.support.stores import assert_same, assert_sound, clean_run, contents, overlapping_tapes, rerun, states

pytestmark = [
    pytest.mark.deploy,
    pytest.mark.skipif(not all(map(shutil.which, ceph.PROGRAMS)), reason="needs radosgw, ceph-mon and ceph-osd"),
]
WRITER = """
import os, signal, sys
from crs_core.store.files import Files
from tests.support.stores import ingest

store, fatal, *tapes = sys.argv[1:]
write = Files.write
def write_or_die(files, path, data):
    if path.startswith(fatal):
        os.kill(os.getpid(), signal.SIGKILL)
    write(files, path, data)
Files.write = write_or_die
for tape in tapes:
    ingest(store, tape)
"""


@pytest.fixture(scope="module")
def endpoint(tmp_path_factory):
    keys = os.environ["AWS_ACCESS_KEY_ID"], os.environ["AWS_SECRET_ACCESS_KEY"]
    with ceph.gateway(tmp_path_factory.mktemp("ceph"), *keys) as url, pytest.MonkeyPatch.context() as patch:
        patch.setenv("AWS_ENDPOINT_URL", url)
        s3fs.S3FileSystem.clear_instance_cache()
        yield url
    s3fs.S3FileSystem.clear_instance_cache()


@pytest.fixture
def store(endpoint, monkeypatch, request):
    monkeypatch.setenv("PYTHONPATH", str(request.config.rootpath))
    boto3.client("s3", endpoint_url=endpoint).create_bucket(Bucket=(bucket := f"b{uuid.uuid4().hex}"))
    return f"s3://{bucket}/store"


def writer(name, store, tapes, dies_at="nowhere"):
    return running(name, sys.executable, "-c", WRITER, store, dies_at, *tapes)


def test_one_of_many_racing_writers_creates_a_file(store):
    files = Files(store).prepare()
    with ThreadPoolExecutor(8) as pool:
        for name in map(str, range(10)):
            won = list(pool.map(files.create, [name] * 8, [bytes([n]) for n in range(8)]))
            assert [n for n in range(8) if won[n]] == list(files.read(name))


def test_two_writers_give_the_encyclopedia_of_one(store):
    tapes = overlapping_tapes(4)
    with writer("even", store, tapes[::2]) as even, writer("odd", store, tapes[1::2]) as odd:
        assert (even.wait(600), odd.wait(600)) == (0, 0)
    assert_same(contents(store), clean_run(tapes))
    assert_sound(store)


@pytest.mark.parametrize("moment", ["ency/", "snapshots/latest"])
def test_a_rerun_finishes_a_merge_that_was_killed_before_or_after_its_commit(store, moment):
    tapes = overlapping_tapes(2)
    clean_run(tapes[:1], store)
    with writer("killed", store, tapes[1:], moment) as process:
        assert process.wait(600) == -signal.SIGKILL
    assert rerun(store) == ["t1.tap"]
    assert set(states(store).values()) == {"done"}
    assert_same(contents(store), clean_run(tapes))
    assert_sound(store)
