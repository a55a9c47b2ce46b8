import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from ogip_files import AREA, FileSet, arf, assert_is_clean_twin, write

from faintfit.data.reading import ResponseCache, read_spectrum
from faintfit.errors import InputError


def test_the_same_files_give_the_same_object_in_any_thread(tmp_path):
    path, cache = FileSet().write(tmp_path), ResponseCache()
    with ThreadPoolExecutor(4) as pool:
        found = list(pool.map(lambda _: read_spectrum(path, responses=cache), range(8)))
    assert all(each.response is found[0].response for each in found)
    assert_is_clean_twin(found[0])
    assert pickle.loads(pickle.dumps(cache)).bytes_held == 0 < cache.bytes_held


def test_a_changed_arf_is_read_again_and_shares_the_rmf(tmp_path):
    path, cache = FileSet().write(tmp_path), ResponseCache()
    before = read_spectrum(path, responses=cache)
    write(tmp_path / "new.arf", arf(2 * AREA)).replace(tmp_path / "src.arf")
    after = read_spectrum(path, responses=cache).response
    np.testing.assert_array_equal(after.matrix.toarray(), 2 * before.response.matrix.toarray())
    assert np.shares_memory(after.matrix.indices, before.response.matrix.indices)
    assert_is_clean_twin(before)


def test_the_cache_keeps_to_its_size(tmp_path):
    FileSet().write(tmp_path)
    cache, rmf = ResponseCache(max_bytes=50_000), tmp_path / "src.rmf"
    areas = [write(tmp_path / f"{index}.arf", arf()) for index in range(8)]
    responses = [cache.read(rmf, area) for area in areas]
    assert 0 < cache.bytes_held <= 50_000
    assert cache.read(rmf, areas[-1]) is responses[-1]
    assert cache.read(rmf, areas[0]) is not responses[0]


def test_an_override_is_not_remembered(tmp_path):
    FileSet(arf=[arf(INSTRUME="HRC")]).write(tmp_path)
    cache, rmf = ResponseCache(), tmp_path / "src.rmf"
    cache.read(rmf, "none")
    cache.read(rmf, tmp_path / "src.arf", allow_mismatch=True)
    for area, cause in [(None, "no effective"), ("src.arf", "another"), ("gone", "no such file")]:
        with pytest.raises(InputError, match=cause):
            cache.read(rmf, area and tmp_path / area)
