"""A real S3 server on loopback, with made-up keys."""

import json

import fsspec
import pytest
from aiobotocore.client import AioBaseClient
from moto.server import ThreadedMotoServer

import ictal
from ictal.errors import WriteError
from ictal.execution.executor import Executor
from ictal.io import locks
from ictal.io.locations import Location
from support.bucket import SECRET, s3_settings
from support.clusters import LoopbackCluster
from support.scoring import assert_same_run


@pytest.fixture(scope="module")
def s3():
    server = ThreadedMotoServer("127.0.0.1", 0, verbose=False)
    server.start()
    endpoint = f"http://127.0.0.1:{server.get_host_and_port()[1]}"
    with pytest.MonkeyPatch.context() as patch:
        for name, value in s3_settings(endpoint).items():
            patch.setenv(name, value)
        files = fsspec.filesystem("s3", endpoint_url=endpoint, use_listings_cache=False)
        files.mkdir("lab")
        yield files
        type(files).clear_instance_cache()
    server.stop()


def test_ingest_and_score_in_a_bucket(s3, cohort, undisturbed, run):
    store, results = (
        f"s3://made-up-key:{SECRET}@lab/store.zarr",
        f"s3://made-up-key:{SECRET}@lab/out",
    )
    s3.put(str(cohort), "lab/cohort", recursive=True)
    files = f"s3://made-up-key:{SECRET}@lab/cohort"
    runs = [run("ingest", files, "-o", store), *(run("score", store, "-o", results) for _ in "12")]
    assert [done.status for done in runs] == [0, 0, 0], runs
    assert "Reusing the stored features of 16 hours" in runs[2].stderr
    assert_same_run("s3://lab/out", undisturbed)
    assert s3.exists("lab/out/report.html")
    assert SECRET not in repr(runs)
    assert not any(SECRET.encode() in content for content in s3.cat(s3.find("lab")).values())


def test_nights_are_appended_in_a_bucket_on_a_cluster(s3, cluster, cohort, undisturbed, run):
    files = sorted(cohort.glob("*/*.edf"), key=lambda file: file.name)
    for night in (files[2:10], files[:2] + files[10:]):
        for file in night:
            s3.put(str(file), f"lab/incoming/{file.parent.name}/{file.name}")
        options = ["--append", "--no-report", "--scheduler", cluster[0]]
        done = run("score", "s3://lab/incoming", "-o", "s3://lab/nights", *options)
        assert done.status == 0, done.stderr
        s3.rm("lab/incoming", recursive=True)
    assert_same_run("s3://lab/nights", undisturbed)


def test_a_missing_bucket_is_named(s3, cohort, run):
    done = run("score", cohort, "-o", f"s3://key:{SECRET}@nowhere/out", "--quiet")
    assert done.status == 2
    assert "s3://nowhere/out" in done.stderr and SECRET not in done.stderr


def test_a_live_lease_blocks_and_a_dead_one_does_not(s3, monkeypatch):
    monkeypatch.setattr(locks, "RENEWAL", 0.4)
    folder = Location("s3://lab/leased")
    with (
        locks.exclusive(folder),
        pytest.raises(ictal.IctalError, match="another run"),
        locks.exclusive(folder),
    ):
        pass
    s3.pipe("lab/leased/.lock", b"a run that died")
    with locks.exclusive(folder):
        assert s3.cat("lab/leased/.lock") != b"a run that died"
    assert not s3.exists("lab/leased/.lock")


def test_a_holder_that_lost_its_lease_stops_writing_and_leaves_the_new_one(s3, monkeypatch):
    monkeypatch.setattr(locks, "RENEWAL", 0.4)
    folder = Location("s3://lab/lost")
    with pytest.raises(WriteError, match="no longer holds s3://lab/lost"), locks.exclusive(folder):
        for _ in range(1000):
            s3.pipe("lab/lost/.lock", b"another run")
            (folder / "block").write_bytes(b"values")
    assert s3.cat("lab/lost/.lock") == b"another run"


@pytest.mark.parametrize("name", ["kept", "kept/a"])
def test_a_delete_that_the_bucket_refuses_is_an_error(s3, name):
    bucket = f"guarded-{len(name)}"
    s3.mkdir(bucket)
    s3.pipe({f"{bucket}/{key}": b"x" for key in ("kept/a", "kept/b", "free/a", "free/marker/")})
    rule = {"Effect": "Deny", "Principal": "*", "Action": "s3:DeleteObject"}
    rules = [rule | {"Resource": f"arn:aws:s3:::{bucket}/kept/a"}]
    policy = json.dumps({"Version": "2012-10-17", "Statement": rules})
    Location(f"s3://{bucket}/free").remove()
    s3.call_s3("put_bucket_policy", Bucket=bucket, Policy=policy)
    with pytest.raises(WriteError, match=rf"{name} could not be removed \(.*refused.*permission"):
        Location(f"s3://{bucket}/{name}").remove()


def test_a_small_object_takes_one_request_each_way(s3, monkeypatch):
    requests, plain = [], AioBaseClient._make_api_call

    def counted(client, operation, parameters):
        requests.append(operation)
        return plain(client, operation, parameters)

    monkeypatch.setattr(AioBaseClient, "_make_api_call", counted)
    block = Location("s3://lab/small/block")
    block.write_bytes([b"012", b"34"])
    assert (block.read_bytes(), block.read_range(-2, None)) == (b"01234", b"34")
    with pytest.raises(ictal.IctalError):
        Location("s3://lab/small/absent").read_bytes()
    assert requests == ["PutObject", *["GetObject"] * 3]


@pytest.mark.parametrize("has_keys", [True, False])
def test_a_worker_without_credentials_writes_through_the_caller(s3, tmp_path, capsys, has_keys):
    folder = Location(f"s3://lab/from-workers-{has_keys}")
    keys = {} if has_keys else {"AWS_ACCESS_KEY_ID": "", "AWS_SECRET_ACCESS_KEY": ""}
    with LoopbackCluster(tmp_path) as dask:
        dask.add_workers(**keys)
        with Executor(scheduler=dask.address, backend="numpy") as executor, locks.exclusive(folder):
            executor.share(folder)
            executor.map(lambda at, _: at.write_bytes(b"values"), [folder / "block"], label="")
    assert [(each.name, each.read_bytes()) for each in folder.children()] == [("block", b"values")]
    assert ("through this process" in capsys.readouterr().err) != has_keys
