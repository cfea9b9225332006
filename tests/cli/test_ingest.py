from support.recording_files import after, noise, write_edf


def test_a_second_run_writes_nothing_and_the_store_is_an_input(run, tmp_path):
    write_edf(tmp_path / "in/rat/a.edf", noise(360000, 3))
    command = ("ingest", tmp_path / "in", "-o", tmp_path / "a.zarr", "--channels", "1,eeg3")
    assert "1.00 h were written" in run(*command).stdout
    assert "0.00 h were written" in run(*command).stdout
    assert run("info", tmp_path / "a.zarr") == run("info", tmp_path / "in", "--channels", "1,3")


def test_append_starts_a_store_and_keeps_what_was_archived(run, tmp_path):
    command = ("ingest", tmp_path / "in", "-o", tmp_path / "a.zarr", "--append")
    (tmp_path / "in").mkdir()
    assert run(*command).status == 0
    for hour in range(2):
        file = tmp_path / f"in/rat/{hour}.edf"
        write_edf(file, noise(3600), per_record=1, start=after(3600 * hour))
        assert f"and {hour + 1}.00 h" in run(*command).stdout
        file.unlink()
