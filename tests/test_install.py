"""The package as users get it, away from the checkout."""

import os
import shutil
import site
import subprocess
import sys
import tomllib

import pytest
from helpers import ROOT

pytestmark = pytest.mark.slow


def run(*command, **options):
    done = subprocess.run(list(map(str, command)), capture_output=True, text=True, **options)
    assert done.returncode == 0, done.stderr
    return done.stdout


@pytest.fixture(scope="module")
def copy(tmp_path_factory):
    """The working tree as a repository of its own, with nothing that git ignores."""
    folder = tmp_path_factory.mktemp("copy") / "radioeff"
    shutil.copytree(
        ROOT,
        folder,
        symlinks=True,
        ignore=shutil.ignore_patterns(".git", ".venv", "*.zarr", "build", "*.egg-info", ".*_cache"),
    )
    for step in ("init -q", "add -A", "-c user.name=test -c user.email=test@example.invalid commit -qm test"):
        run("git", *step.split(), cwd=folder)
    return folder


def assert_main_job_runs(radioeff, folder, **options):
    assert " 0.74" in run(radioeff, "run", "tunka-rex", "-o", "t.zarr", cwd=folder, **options)
    assert "#PBS" in run(
        radioeff, "run", "tunka-rex", "-o", "u.zarr", "--cluster", "pbs", "--dry-run", cwd=folder, **options
    )
    assert "Wrote" in run(radioeff, "init", cwd=folder, **options)


def test_from_a_wheel_into_a_fresh_environment(copy, tmp_path):
    """This also shows that the declared dependencies are enough."""
    run(sys.executable, "-m", "venv", tmp_path / "venv")
    run(tmp_path / "venv/bin/pip", "wheel", "--no-deps", "--wheel-dir", tmp_path, copy)
    run(tmp_path / "venv/bin/pip", "install", "--no-compile", *tmp_path.glob("*.whl"))
    assert_main_job_runs(tmp_path / "venv/bin/radioeff", tmp_path)
    assert run(tmp_path / "venv/bin/radioeff", "report", "t.zarr", cwd=tmp_path).endswith("t.html\n")


def test_from_a_git_url(copy, tmp_path):
    run(sys.executable, "-m", "venv", tmp_path / "venv")
    run(tmp_path / "venv/bin/pip", "install", "--no-deps", f"git+{copy.as_uri()}")
    # Dependencies come from the tests' environment. PYTHONPATH ignores its editable radioeff.
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(site.getsitepackages())}
    where = run(
        tmp_path / "venv/bin/python", "-c", "import radioeff; print(radioeff.__file__)", cwd=tmp_path, env=environment
    )
    assert where.startswith(str(tmp_path))
    assert_main_job_runs(tmp_path / "venv/bin/radioeff", tmp_path, env=environment)


def test_every_dependency_has_a_minimum_version():
    pyproject = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))
    project = pyproject["project"]
    groups = [
        pyproject["build-system"]["requires"],
        project["dependencies"],
        *project["optional-dependencies"].values(),
    ]
    assert [requirement for group in groups for requirement in group if ">=" not in requirement] == []
