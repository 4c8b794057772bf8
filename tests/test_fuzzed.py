"""The inputs with which the fuzzer found a fault, and the seeds that it starts from."""

from contextlib import suppress
from pathlib import Path

import pytest

from fuzz.targets import TARGETS
from moves_etl import InputError

FOUND = sorted(Path(__file__).parents[1].glob("fixtures/fuzz/*/*"))


@pytest.mark.parametrize("path", FOUND, ids=lambda path: f"{path.parent.name}/{path.name}")
def test_an_input_that_drew_an_internal_error_is_bad_input(path, tmp_path):
    target, _ = TARGETS[path.parent.name]
    with pytest.raises(InputError):
        target(path.read_bytes(), tmp_path)


@pytest.mark.parametrize("name", TARGETS)
def test_a_seed_gets_through_the_whole_parser(name, shared, tmp_path):
    (target, seeds), read = TARGETS[name], 0
    for seed in seeds():
        with suppress(InputError):
            target(seed, tmp_path)
            read += 1
    assert read
