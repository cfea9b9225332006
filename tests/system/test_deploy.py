"""The Dockerfile and the recipes in deploy/, as far as they go with no engine and no cluster."""

import io
import json
import os
import re
import runpy
import shlex
import shutil
import subprocess
import sys
import venv
from pathlib import Path

import kubernetes_validate
import pandas as pd
import pytest
import yaml

import ictal
from support.environments import installed_ictal, link, link_dependencies
from support.gpu.fixtures import counted, emulate
from support.scoring import assert_same_run, signal, write_edf

__all__ = ["counted", "emulate"]

ROOT = Path(__file__).parents[2]
pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="the images and SLURM are Linux")
#: pip takes the dependencies as given. For the last, it reads "false" as "do not isolate".
OFFLINE = {"PIP_NO_INDEX": "true", "PIP_NO_DEPS": "true", "PIP_NO_BUILD_ISOLATION": "false"}


def instructions(target):
    """Those of a stage of the Dockerfile, after those of the stages that it is built on."""
    stages = {}
    for word, rest in re.findall(r"^([A-Z]+) (.*)", (ROOT / "Dockerfile").read_text(), re.M):
        if word == "FROM":
            base, name = rest.split(" AS ")
            stages[name] = list(stages.get(base, []))
        else:
            stages[name].append((word, rest))
    return stages[target]


class Image:
    """A target, built by its own instructions in a folder that stands for `/`."""

    def __init__(self, target, root):
        self.root, self.facts, self.folder = root, {}, root
        self.python = root / "usr/local"
        self.variables = {"PATH": f"{self.python}/bin:{os.defpath}", "HOME": str(root)}
        venv.create(self.python, symlinks=True)
        link(self.python, ["pip", "hatchling"])
        for word, rest in instructions(target):
            getattr(self, word.lower())(re.sub(r'(?<=[ "=])/', f"{root}/", f" {rest}").strip())

    def copy(self, rest):
        *sources, target = rest.split()
        sent = re.findall(r"^!(.+)", (ROOT / ".dockerignore").read_text(), re.M)
        assert set(sources) <= set(sent)
        for source in (ROOT / each for each in sources):
            Path(target).mkdir(parents=True, exist_ok=True)
            if source.is_dir():
                ignored = shutil.ignore_patterns("__pycache__")
                shutil.copytree(source, target, ignore=ignored, dirs_exist_ok=True)
            else:
                shutil.copy(source, target)

    def run(self, rest):
        done = self.call(["sh", "-c", rest], **OFFLINE)
        assert done.returncode == 0, done.stderr
        if asked := re.search(r"\[(.*)\]", rest):
            self.extras = asked[1].split(",")

    def env(self, rest):
        self.variables |= dict(pair.split("=") for pair in shlex.split(rest))

    def workdir(self, rest):
        self.folder = Path(rest)

    def user(self, rest):
        self.facts["user"] = int(rest.partition(":")[0])

    def entrypoint(self, rest):
        self.facts["entry"] = json.loads(rest)  # as a list, so that no shell swallows a SIGTERM

    def cmd(self, rest):
        self.facts["arguments"] = json.loads(rest)

    def start(self, *arguments):
        return self.call([*self.facts["entry"], *(arguments or self.facts["arguments"])])

    def call(self, command, **more):
        where = {"cwd": self.folder, "env": self.variables | more}
        return subprocess.run(command, capture_output=True, text=True, **where)


@pytest.fixture(scope="module")
def recording(tmp_path_factory):
    file = tmp_path_factory.mktemp("lab") / "cohort/rat.edf"
    write_edf(file, signal(900, [(400, 430)]))
    return file


def test_the_dockerfile_passes_hadolint():
    command = [Path(sys.executable).with_name("hadolint"), "--failure-threshold", "style"]
    done = subprocess.run([*command, ROOT / "Dockerfile"], capture_output=True, text=True)
    assert (done.returncode, done.stdout) == (0, "")


@pytest.mark.parametrize(("target", "own"), [("cpu", set()), ("cuda", {"cuda12"})])
def test_an_image_installs_and_starts(target, own, recording, tmp_path):
    image = Image(target, tmp_path)
    offered = set(installed_ictal(image.python).metadata.get_all("Provides-Extra"))
    assert {"s3", "gcs", "azure", "cluster"} | own <= set(image.extras) <= offered
    link_dependencies(image.python)
    assert "Score long EEG recordings" in image.start().stdout

    home = Path(image.variables["HOME"])
    assert image.facts["user"] != 0
    assert [folder.stat().st_mode & 0o777 for folder in (home, image.folder)] == [0o777] * 2
    where = "from ictal_kernels.cache import cache_folders; print(cache_folders()[0])"
    assert Path(image.call(["python", "-c", where]).stdout).is_relative_to(home)

    if target == "cuda":
        refused = image.start("score", recording, "-o", "results", "--device", "cuda")
        assert refused.returncode == 2 and "--device cuda cannot be used" in refused.stderr
    else:  # with the definitions, since the image's cache of compiled loops is empty
        done = image.start("score", recording, "-o", "results", "--backend", "numpy", "--no-report")
        assert done.returncode == 0, done.stderr
        assert len(pd.read_csv(image.folder / "results/seizures.csv")) == 1


@pytest.mark.parametrize("version", ["1.31", "1.37"])
def test_the_job_fits_the_schema_of_kubernetes(version):
    job = yaml.safe_load((ROOT / "deploy/kubernetes-job.yaml").read_text())
    assert kubernetes_validate.validate(job, version, strict=True) == version


def test_the_job_scores_on_a_gpu_in_a_bucket(recording, run, counted, bucket):
    bucket.upload(recording.parent, "lab/cohort")
    job = yaml.safe_load((ROOT / "deploy/kubernetes-job.yaml").read_text())
    (container,) = job["spec"]["template"]["spec"]["containers"]
    done = run(*container["args"])
    assert done.status == 0, done.stderr
    table, _ = bucket.objects["lab/results/seizures.csv"]
    assert counted.launches and len(pd.read_csv(io.BytesIO(table))) == 1


@pytest.mark.filterwarnings("ignore::ictal.IctalWarning")
def test_the_slurm_recipe_scores_on_the_jobs_that_it_submits(recording, tmp_path, monkeypatch):
    """SLURM is two small scripts, which start a job's own script here and end it."""
    slurm = {
        "sbatch": 'cp "$1" job.sh; setsid bash job.sh >job.log 2>&1 & echo Submitted batch job $!',
        "scancel": 'touch cancelled; kill -KILL -- "-$1"',
    }
    for name, line in slurm.items():
        (tmp_path / name).write_text(f"#!/bin/bash\n{line}\n")
        (tmp_path / name).chmod(0o755)
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PATH", f"{tmp_path}{os.pathsep}{os.environ['PATH']}")
    main = runpy.run_path(str(ROOT / "deploy/slurm.py"))["main"]
    main.__globals__["JOBS"] = 1
    main.__globals__["EACH_JOB"] |= {
        "processes": 1,
        "interface": "lo",
        "scheduler_options": {"dashboard": False, "dashboard_address": "127.0.0.1:0"},
        "worker_extra_args": ["--no-dashboard", "--dashboard-address", "127.0.0.1:0"],
    }
    main(str(recording), "results")

    script = (tmp_path / "job.sh").read_text()
    assert "#SBATCH --cpus-per-task=16\n#SBATCH --mem=16G\n#SBATCH -t 02:00:00\n" in script
    assert "of the cluster at tcp://127.0.0.1" in (tmp_path / "results/run.json").read_text()
    assert (tmp_path / "cancelled").exists()
    ictal.score(recording, "alone", report=False, quiet=True)
    assert_same_run(tmp_path / "results", tmp_path / "alone")
