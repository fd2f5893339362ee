import pytest

from mfzoo.data.files import write_atomically


def test_a_file_in_place_of_a_folder_is_named_with_no_draft(tmp_path):
    (tmp_path / "file").touch()
    with pytest.raises(NotADirectoryError, match=r"file/model\.mfzoo"):
        write_atomically(tmp_path / "file" / "model.mfzoo", b"")
