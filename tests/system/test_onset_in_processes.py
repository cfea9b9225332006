"""`ictal onset` with its figures: killed and run again, and on a cluster."""

import pytest

import ictal
from support.processes import finish, start, wait_for


@pytest.fixture(scope="module")
def command(tmp_path_factory):
    folder = tmp_path_factory.mktemp("onset") / "in"
    ictal.simulate(folder, kind="onset", animals=2, hours=0.125, channels=8, quiet=True)
    return "onset", folder, "--labels", folder / "labels.csv", "--backend", "numpy", "--no-report"


@pytest.fixture(scope="module")
def undisturbed(command):
    output = command[1].with_name("out")
    assert finish(start([*command, "-o", output])) == 0
    assert len(list(output.glob("figures/patient*.png"))) == 4
    return written(output)


def written(folder):
    paths = [*folder.glob("*.csv"), *folder.glob("figures/*"), *folder.glob("scores.zarr/**/*")]
    return {path.relative_to(folder): path.read_bytes() for path in paths if path.is_file()}


def test_a_killed_run_reuses_its_finished_seizures(command, undisturbed, tmp_path):
    def kept():
        return {path: path.stat().st_mtime_ns for path in tmp_path.glob(".resume/*/*/[!.]*")}

    arguments = [*command, "--workers", 1, "-o", tmp_path]
    process = start(arguments)
    wait_for(lambda: len(kept()) >= 2)
    process.kill()
    finish(process)
    before = kept()
    assert not (tmp_path / "onset.csv").exists()
    assert finish(start(arguments)) == 0
    assert before.items() < kept().items()
    assert written(tmp_path) == undisturbed


def test_a_cluster_writes_the_same_scores_and_figures(command, undisturbed, cluster, tmp_path, run):
    done = run(*command, "--scheduler", cluster[0], "-o", tmp_path)
    assert done.status == 0, done.stderr
    assert written(tmp_path) == undisturbed
