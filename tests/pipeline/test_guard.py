"""What the guard must do on Windows, as far as another system can show it."""

from pathlib import Path

from filelock import FileLock

from bgsep.pipeline.guard import StagedFolder, locked


def test_the_lock_leaves_no_file_where_an_open_one_cannot_be_removed(tmp_path, monkeypatch):
    unlink, release, released = Path.unlink, FileLock.release, []

    def unlink_unless_open(path, **options):
        if not released:
            raise PermissionError
        unlink(path, **options)

    monkeypatch.setattr(Path, "unlink", unlink_unless_open)
    monkeypatch.setattr(
        FileLock, "release", lambda lock, **options: released.append(release(lock, **options))
    )
    with locked(tmp_path):
        assert list(tmp_path.iterdir())
    assert not list(tmp_path.iterdir())


def test_drafts_are_as_open_to_others_as_any_folder_and_leave_nothing(tmp_path):
    out = tmp_path / "out"
    with StagedFolder(out, ["report"], overwrite=False).drafts() as drafts:
        assert drafts.stat().st_mode == out.stat().st_mode
        (drafts / "report").touch()
        (drafts / "scrap").touch()
    assert list(out.iterdir()) == [out / "report"]
