"""A Ceph cluster of one monitor, one disk in memory and the S3 gateway, all on loopback."""

import subprocess
import urllib.request
import uuid
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from crs_app.prefect.hosting import free_port
from tests.support.prefect_api import eventually
from tests.support.processes import running

PROGRAMS = ("ceph", "ceph-mon", "ceph-osd", "monmaptool", "radosgw", "radosgw-admin")
_CONFIG = """
[global]
fsid = {fsid}
mon host = {monitor}
public addr = 127.0.0.1
cluster addr = 127.0.0.1
auth cluster required = none
auth service required = none
auth client required = none
ms mon client mode = crc
run dir = {home}
crash dir = {home}
admin socket =
log file = {home}/$name.log
mon cluster log file = {home}/cluster.log
mon data = {home}/mon
mon data avail crit = 0
osd data = {home}/osd
osd objectstore = memstore
osd crush chooseleaf type = 0
osd pool default size = 1
osd pool default pg num = 1
osd pool default pgp num = 1
rgw data = {home}
rgw frontends = beast endpoint=127.0.0.1:{port}
rgw thread pool size = 16
"""


@contextmanager
def gateway(home: Path, key, secret):
    """Yields the endpoint's URL."""
    fsid, port, monitor, config = uuid.uuid4(), free_port(), f"[v2:127.0.0.1:{free_port()}]", home / "ceph.conf"
    config.write_text(_CONFIG.format(fsid=fsid, monitor=monitor, home=home, port=port))
    (home / "osd").mkdir()
    url, conf = f"http://127.0.0.1:{port}", ("-c", config)

    def run(*command):
        subprocess.run([*map(str, (*command, *conf))], check=True, timeout=300)

    def answers():
        with suppress(OSError), urllib.request.urlopen(url, timeout=30):
            return True

    with ExitStack() as daemons:
        run("monmaptool", "--create", "--fsid", fsid, "--addv", "a", monitor, home / "monmap")
        run("ceph-mon", "--mkfs", "-i", "a", "--monmap", home / "monmap")
        daemons.enter_context(running(home / "mon", "ceph-mon", "-f", "-i", "a", *conf))
        run("ceph", "osd", "new", disk := uuid.uuid4())
        run("ceph-osd", "--mkfs", "-i", 0, "--osd-uuid", disk)
        daemons.enter_context(running(home / "osd", "ceph-osd", "-f", "-i", 0, *conf))
        run(
            "radosgw-admin",
            "user",
            "create",
            "--uid=crs",
            "--display-name=crs",
            "--access-key",
            key,
            "--secret",
            secret,
        )
        daemons.enter_context(running(home / "gateway", "radosgw", "-f", *conf))
        eventually(answers)
        yield url
