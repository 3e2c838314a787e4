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


def test_from_a_git_url(copy, tmp_path):
    """pip builds a wheel for this. scripts/lowest_versions.py shows that the declared dependencies are enough."""
    run(sys.executable, "-m", "venv", tmp_path / "venv")
    run(tmp_path / "venv/bin/pip", "install", "--no-deps", f"git+{copy.as_uri()}")
    # Dependencies come from the tests' environment. PYTHONPATH ignores its editable radioeff.
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(site.getsitepackages())}
    where = run(
        tmp_path / "venv/bin/python", "-c", "import radioeff; print(radioeff.__file__)", cwd=tmp_path, env=environment
    )
    assert where.startswith(str(tmp_path))

    def radioeff(line):
        return run(tmp_path / "venv/bin/radioeff", *line.split(), cwd=tmp_path, env=environment)

    assert " 0.74" in radioeff("run tunka-rex -o t.zarr")
    assert "#PBS" in radioeff("run tunka-rex -o u.zarr --cluster pbs --dry-run")
    assert "Wrote" in radioeff("init")
    assert radioeff("report t.zarr").endswith("t.html\n")


def test_every_dependency_has_a_minimum_version():
    pyproject = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))
    project = pyproject["project"]
    groups = [
        pyproject["build-system"]["requires"],
        project["dependencies"],
        *project["optional-dependencies"].values(),
    ]
    assert [requirement for group in groups for requirement in group if ">=" not in requirement] == []
