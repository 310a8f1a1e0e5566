from runs import commit_all, run

from tapwise.paper.workflow.revision import revision


def test_the_commit_and_whether_a_tracked_file_was_changed(tmp_path):
    (tmp_path / "inner").mkdir()
    (tmp_path / "a.txt").write_text("a")
    assert revision(tmp_path) is None
    commit = commit_all(tmp_path)
    (tmp_path / "untracked.csv").write_text("")
    assert revision(tmp_path) == {"commit": commit, "is_modified": False}
    run(["git", "rm", "a.txt"], tmp_path)
    assert revision(tmp_path) == {"commit": commit, "is_modified": True}
    assert revision(tmp_path / "inner") is None
