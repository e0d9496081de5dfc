import warnings

from designer.ui.scratch import scratch_folder


def test_the_folder_goes_with_its_owner_and_nothing_warns():
    class Owner: ...

    owner = Owner()
    folder = scratch_folder(owner)
    (folder / "upload.s2p").write_text("!")
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        del owner
    assert not folder.exists()
    assert not [each for each in caught if str(folder.name) in str(each.message)]
