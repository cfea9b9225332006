import numpy as np
import pytest
import zarr
from hypothesis import given
from hypothesis import strategies as st

from ictal import IctalError, IctalWarning
from ictal.io.locations import Location
from ictal.results.blocks import BlockArray, kept


def create(folder, blocks=3, columns=2):
    return BlockArray(Location(folder), (4 * blocks, columns), 4).create("ab")


def finished(array):
    return [bool(array.finished(block, f"key {block}")) for block in range(array.blocks)]


@pytest.fixture
def written(tmp_path):
    array = create(tmp_path / "array")
    for block in range(3):
        array.write(block, f"key {block}", np.full((3, 2), block + 1.0), {"note": block})
    return tmp_path / "array"


def test_plain_zarr_reads_the_blocks(written):
    expected = np.repeat([1, 1, 1, np.nan, 2, 2, 2, np.nan, 3, 3, 3, np.nan], 2).reshape(12, 2)
    np.testing.assert_array_equal(zarr.open_array(written)[:], expected)
    np.testing.assert_array_equal(zarr.open_array(written)[5:7, 1], expected[5:7, 1])
    np.testing.assert_array_equal(BlockArray.open(Location(written)).read(0, 3), expected)


def test_a_block_is_one_object_with_its_key_and_notes(written):
    assert sorted(Location(written).stamps()) == ["c/0/0", "c/1/0", "c/2/0", "zarr.json"]
    assert create(written).block(2)[1:] == ("key 2", {"note": 2})
    assert create(written).finished(2, "another key") is None


def test_blocks_survive_growth_but_not_another_layout(written):
    assert finished(create(written, blocks=4)) == [True, True, True, False]
    assert not any(finished(create(written, columns=5)))


def test_a_block_of_nans_is_finished(written):
    create(written).write(1, "bad hour", -np.full((4, 2), np.nan))
    assert np.isnan(create(written).finished(1, "bad hour").values).all()


@pytest.mark.filterwarnings("ignore::ictal.IctalWarning")
@pytest.mark.parametrize("harm", ["delete", "empty", "cut", "swap"])
def test_a_harmed_chunk_is_named_and_counts_as_unfinished(written, harm):
    chunk = written / "c/1/0"
    if harm == "delete":
        chunk.unlink()
    else:
        other = (written / "c/2/0").read_bytes()
        chunk.write_bytes({"empty": b"", "cut": chunk.read_bytes()[:-9], "swap": other}[harm])
    with pytest.raises(IctalError, match=r"c/1/0 is missing or damaged"):
        BlockArray.open(Location(written)).read(0, 3)
    assert finished(create(written)) == [True, False, True]


def test_a_change_to_any_byte_is_noticed(written):
    chunk, array = written / "c/1/0", create(written)
    whole = chunk.read_bytes()
    for place in range(len(whole)):
        chunk.write_bytes(whole[:place] + bytes([whole[place] ^ 1]) + whole[place + 1 :])
        with pytest.warns(IctalWarning, match="computed again"):
            assert array.finished(1, "key 1") is None


def test_dropped_blocks_leave_nothing_behind(written):
    create(written).keep_only({0})
    assert np.isnan(zarr.open_array(written)[4:]).all()
    assert finished(create(written)) == [True, False, False]


def test_a_result_is_computed_again_only_for_another_key_or_after_damage(tmp_path):
    place, calls = Location(tmp_path / "result"), []

    def result(key):
        return kept(place, key, lambda: calls.append(key) or {"levels": np.arange(3.0)})

    for key in "aab":
        assert result(key)["levels"].tolist() == [0, 1, 2]
    place.write_bytes(place.read_bytes()[1:])
    with pytest.warns(IctalWarning, match="computed again"):
        result("b")
    assert calls == ["a", "b", "b"]


@given(
    st.lists(st.integers(0, 4), max_size=3),
    st.sampled_from(["?", "<i2", "<f4", ">f8", "<c8", "<U3"]),
    st.floats(),
)
def test_kept_results_are_exact(tmp_path_factory, shape, dtype, number):
    array = np.arange(int(np.prod(shape))).reshape(shape).astype(dtype).T
    place = Location(tmp_path_factory.mktemp("kept") / "result")
    for compute in (lambda: (array, {"number": np.float64(number)}), None):
        found = kept(place, "key", compute)
        np.testing.assert_array_equal(found[0], array, strict=True)
        np.testing.assert_equal(found[1], {"number": number})
