import io
import os
import subprocess
import tarfile
from pathlib import Path

import pytest

FIRST, SECOND = RELEASES = ["452b479", "57d66c4"]


@pytest.fixture(scope="session")
def first_release(tmp_path_factory):
    return unpacked(FIRST, tmp_path_factory)


@pytest.fixture(scope="session")
def second_release(tmp_path_factory):
    return unpacked(SECOND, tmp_path_factory)


@pytest.fixture(scope="session", params=RELEASES)
def release(request):
    return request.getfixturevalue("first_release" if request.param == FIRST else "second_release")


def unpacked(commit, tmp_path_factory):
    """A folder with the files of a released commit, under the commit's name."""
    try:
        archive = subprocess.run(
            ["git", "archive", commit], cwd=Path(__file__).parents[2], capture_output=True, check=True
        )
    except (OSError, subprocess.CalledProcessError):
        (pytest.fail if os.environ.get("CI") else pytest.skip)(f"this copy has no git history with {commit}")
    folder = tmp_path_factory.mktemp(commit, numbered=False)
    with tarfile.open(fileobj=io.BytesIO(archive.stdout)) as files:
        for member in files:
            if member.isfile():
                (path := folder / member.name).parent.mkdir(parents=True, exist_ok=True)
                path.write_bytes(files.extractfile(member).read())
    return folder
