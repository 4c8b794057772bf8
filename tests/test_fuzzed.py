"""The inputs with which the fuzzer found a fault, and the seeds that it starts from."""

from contextlib import suppress
from pathlib import Path

import pytest

from fuzz.targets import TARGETS
from moves_etl import InputError

FAULTY_INPUTS = sorted(Path(__file__).parents[1].glob("fixtures/fuzz/*/*"))


@pytest.mark.parametrize("path", FAULTY_INPUTS, ids=lambda path: f"{path.parent.name}/{path.name}")
def test_an_input_that_drew_an_internal_error_is_bad_input(path, tmp_path):
    with pytest.raises(InputError):
        TARGETS[path.parent.name].parse(path.read_bytes(), tmp_path)


@pytest.mark.parametrize("name", TARGETS)
def test_a_seed_gets_through_the_whole_parser(name, shared, tmp_path):
    parsed_count = 0
    for seed in TARGETS[name].list_seeds():
        with suppress(InputError):
            TARGETS[name].parse(seed, tmp_path)
            parsed_count += 1
    assert parsed_count
