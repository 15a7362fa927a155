"""What a replaced file keeps."""

import os
import struct
import sys

import pytest

from bayesmap.files import replacing
from bayesmap.report.folder import write_together

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="Windows has no modes")
ACCESS_LIST = "system.posix_acl_access"
# In Linux's encoding: the owner may read and write, user 4321 may read, and the group and others may do nothing.
ONE_READER = struct.pack("<I" + "HHi" * 5, 2, 1, 6, -1, 2, 4, 4321, 4, 0, -1, 16, 4, -1, 32, 0, -1)


@pytest.fixture(params=["alone", "with its folder"])
def replace(request):
    def write(scratch):
        assert scratch.parent.stat().st_mode & 0o077 == 0, "Others could read the unfinished file."
        scratch.write_text("new")

    def run(path):
        if request.param == "alone":
            with replacing(path) as scratch:
                write(scratch)
        else:
            write_together(path.parent, [path.name], {path.name: write})
        assert path.read_text() == "new"
        return path.lstat().st_mode & 0o777

    return run


@pytest.fixture
def old(tmp_path):
    (tmp_path / "old").write_text("earlier")
    return tmp_path / "old"


@pytest.mark.parametrize("mode", [0o600, 0o640, 0o400, 0o664], ids=oct)
def test_the_mode_is_kept(replace, old, mode):
    old.chmod(mode)
    assert replace(old) == mode


def test_a_first_file_has_the_usual_mode(replace, old):
    assert replace(old.with_name("first")) == old.stat().st_mode & 0o777


def test_the_group_is_kept_or_else_loses_its_access(replace, old, monkeypatch):
    def refuse(*arguments):
        raise PermissionError

    groups = {4321} if os.getuid() == 0 else set(os.getgroups()) - {old.stat().st_gid}
    if not groups:
        pytest.skip("this user has only one group")
    os.chown(old, -1, min(groups))
    old.chmod(0o660)
    assert (replace(old), old.stat().st_gid) == (0o660, min(groups))
    monkeypatch.setattr(os, "chown", refuse)
    assert replace(old) == 0o600


@pytest.mark.parametrize("on_folder", [False, True])
def test_an_access_list_is_neither_lost_nor_gained(replace, old, on_folder):
    old.chmod(0o640)
    try:
        os.setxattr(
            *((old.parent, "system.posix_acl_default") if on_folder else (old, ACCESS_LIST)), ONE_READER
        )
    except (AttributeError, OSError):
        pytest.skip("this file system has no access lists")
    assert replace(old) == 0o640
    assert (ACCESS_LIST in os.listxattr(old)) != on_folder


@pytest.mark.parametrize(("folder_mode", "mode"), [(0o755, 0o640), (0o700, 0o600)], ids=oct)
def test_a_link_gives_way_to_a_file_as_private_as_the_one_it_led_to(replace, old, folder_mode, mode):
    archive, link = old.with_name("archive"), old.with_name("link")
    archive.mkdir()
    archive.chmod(folder_mode)
    old.chmod(0o640)
    link.symlink_to(old.rename(archive / "old"))
    assert replace(link) == mode and (archive / "old").read_text() == "earlier"
