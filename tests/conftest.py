import itertools
import sys

import pytest
import yaml
from support.processes import Cluster, Processes, free_port, is_listening, wait_for
from support.runs import SMALL

from pipeline import run_study
from pipeline.simulate.definitions import REGISTRIES

if sys.platform == "win32":  # these need signals, resource limits or fork
    collect_ignore = [f"engine/test_{x}.py" for x in ("faults", "merging", "resources", "systems")]


@pytest.fixture(autouse=True)
def _forget_plug_ins(monkeypatch):
    for registry in REGISTRIES.values():
        monkeypatch.setattr(registry, "_own", dict(registry.own))
        monkeypatch.setattr(registry, "code", dict(registry.code))


@pytest.fixture(scope="session")
def client(tmp_path_factory):
    """A scheduler and two workers as real processes, shared by the tests that harm none."""
    with Processes(tmp_path_factory.mktemp("cluster")) as processes:
        cluster = Cluster(processes, workers=2)
        with cluster.client() as connected:
            yield connected


@pytest.fixture
def processes(tmp_path):
    with Processes(tmp_path) as started:
        yield started


@pytest.fixture
def s3(processes, monkeypatch):
    """moto's server on loopback, with a bucket "runs"."""
    import s3fs

    port = free_port()
    processes.start("moto_server", "-H", "127.0.0.1", "-p", port)
    for name, value in {
        "AWS_ENDPOINT_URL": f"http://127.0.0.1:{port}",
        "AWS_EC2_METADATA_DISABLED": "true",
        "AWS_ACCESS_KEY_ID": "test",
        "AWS_SECRET_ACCESS_KEY": "test",
        "AWS_DEFAULT_REGION": "us-east-1",
        "NO_PROXY": "127.0.0.1",
    }.items():
        monkeypatch.setenv(name, value)
    wait_for(lambda: is_listening(port))
    s3fs.S3FileSystem.clear_instance_cache()
    store = s3fs.S3FileSystem(use_listings_cache=False)
    store.mkdir("runs")
    return store


@pytest.fixture
def study_file(tmp_path):
    """Writes the small study, with some keys replaced."""
    numbers = itertools.count()

    def write(**changes):
        path = tmp_path / f"study{next(numbers)}.yaml"
        path.write_text(
            yaml.safe_dump(SMALL | changes, sort_keys=False, allow_unicode=True), "utf-8"
        )
        return path

    return write


@pytest.fixture
def run(client, tmp_path):
    """Runs a study on the shared cluster, into a folder of this test, without a report."""

    def start(study, *overrides, out="run", **options):
        overrides = ["report=false", *overrides]
        return run_study(study, overrides, out=tmp_path / out, client=client, **options)

    return start
