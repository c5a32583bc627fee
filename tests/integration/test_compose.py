"""What can be told of deploy/compose.yaml without Docker."""

import re

import pytest
import yaml
from prefect.settings import Settings

from tests.support.data import ROOT

COMPOSE, DOCKERFILE = ((ROOT / "deploy" / name).read_text() for name in ("compose.yaml", "Dockerfile"))
SERVICES = yaml.safe_load(COMPOSE)["services"]


@pytest.mark.parametrize("name", ["postgres", "s3", "prefect", "worker", "dashboard"])
def test_a_lasting_service_restarts_has_a_health_check_and_is_published_on_loopback_only(name):
    service = SERVICES[name]
    assert service["restart"] == "unless-stopped"
    assert service["healthcheck"]["test"][0] == "CMD"
    for published in service.get("ports", []):
        host, _, port = published.split(":")
        assert host == "127.0.0.1"
        assert f"127.0.0.1:{port}/" in service["healthcheck"]["test"][-1]


def test_services_wait_until_what_they_need_is_ready():
    needs = [need for service in SERVICES.values() for need in service.get("depends_on", {}).items()]
    assert {name for name, _ in needs} == {"postgres", "s3", "prefect", "setup"}
    for name, need in needs:
        assert need["condition"] == ("service_completed_successfully" if name == "setup" else "service_healthy")


def test_pulled_images_name_a_version():
    images = [service["image"] for service in SERVICES.values() if "build" not in service]
    assert len(images) == 2
    assert all(re.fullmatch(r"[\w/]+:[\d.]+", image) for image in images)


def test_prefect_unpacks_its_ui_where_the_images_user_can_write(monkeypatch):
    for name, value in re.findall(r"(PREFECT_\w+)=(\S+)", DOCKERFILE):
        monkeypatch.setenv(name, value)
    assert Settings().server.ui.static_directory.startswith("/home/crs/")
