import pytest

distributed = pytest.importorskip("distributed")


@pytest.fixture(scope="module")
def cluster():
    with distributed.LocalCluster(
        n_workers=1,
        threads_per_worker=1,
        host="127.0.0.1",
        dashboard_address=None,
        worker_dashboard_address="127.0.0.1:0",
        scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
    ) as started:
        yield started


def test_a_cluster_gives_the_local_results(kf_ros, cluster, make_bag, drive, constant_velocity):
    remote = ("--scheduler", cluster.scheduler_address)
    check = ("check", make_bag(), "gone.mcap", "--json")
    here, there = kf_ros(*check, "-j", 1), kf_ros(*check, *remote)
    assert (there.status, there.json) == (2, here.json)
    assert there.json[0]["passed"]

    tune = ("tune", drive, "-o", "t.yaml", "--force", "--json", *constant_velocity)
    assert kf_ros(*tune, *remote).json == kf_ros(*tune, "-j", 1).json
    assert cluster.scheduler.n_tasks > 5
