"""The steps of the conformance suite that all kinds of plugin share."""

from __future__ import annotations

import pickle
import tempfile
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any

import attrs

from moves_etl.errors import InputError, MovesEtlError
from moves_etl.host.registry import blame
from moves_etl.model.dataset import Dataset
from moves_etl.model.ledger import TOLERANCE
from moves_etl.model.report import BlockedError
from moves_etl.testing.contents import Contents, describe_difference
from moves_etl.testing.harness import Fault, Harness, strip_debug_hint
from moves_etl.testing.samples import make_clean_sample
from moves_etl.testing.variations import vary_data

CLEAN_SAMPLE = "the clean sample"
_SPLIT = "another split into batches"
_REMEDIES = {
    "determinism": "Keep no state between calls, take the time from context.now, and fix the order of rows.",
    "pickling": "Define the class at the top of a module, and hold only plain values in it: workers get it pickled.",
    _SPLIT: "A batch holds only some counties. A transform or check that needs all must say that it gathers; "
    "a writer must go through every batch, and write its heading once.",
}
RunOnData = Callable[[Any, Dataset, bool], Contents]  # of the plugin, the data, and whether each county is a batch


@attrs.frozen
class Suite:
    """One call of `conforms`. `data` is the author's own sample, and `root` holds all temporary files."""

    harness: Harness
    root: Path
    data: Dataset | None

    def make_folder(self) -> Path:
        return Path(tempfile.mkdtemp(dir=self.root))

    def make_sample(self, takes: Sequence[str]) -> Dataset:
        with self.testing("clean input", CLEAN_SAMPLE):
            return self.data or make_clean_sample(self.harness, takes, self.make_folder())

    @contextmanager
    def testing(self, property: str, input_name: str, *, may_refuse: bool = False) -> Iterator[None]:
        """Turn what goes wrong inside into a Fault that names the property and the input."""
        opening = f"{self.harness.culprit} does not conform on {input_name}."
        try:
            yield
        except Fault as fault:
            raise Fault(fault.property, f"{opening} {fault.message}") from fault.__cause__
        except (InputError, BlockedError) as error:
            if not may_refuse:
                remedy = _REMEDIES.get(property, "Fix it, or pass the data=, source= or options= that it needs.")
                raise Fault(property, f"{opening} It refused: {error} {remedy}") from error
            if not str(error).strip():
                raise Fault(property, f"{opening} Its InputError is blank. Say what is wrong and where.") from error
        except MovesEtlError as error:
            remedy = _REMEDIES.get(property, "Handle this input, or raise moves_etl.InputError to say what is wrong.")
            raise Fault(property, f"{opening} {strip_debug_hint(error)} {remedy}") from error

    def require_repeatable(self, run: Callable[[Any], Contents]) -> Contents:
        """Returns what `run` makes with the plugin, which a second run and a pickled copy must repeat."""
        plugin = self.harness.plugin
        with self.testing("clean input", CLEAN_SAMPLE):
            result = run(plugin)
        self._require_same("determinism", CLEAN_SAMPLE, result, partial(run, plugin))
        if self.harness.kind != "check":  # a check stays in the job's own process
            self._require_same("pickling", CLEAN_SAMPLE, result, partial(run, self.copy_by_pickle(plugin)))
        return result

    def copy_by_pickle(self, value: object) -> Any:
        with self.testing("pickling", CLEAN_SAMPLE), blame("Pickling"):
            return pickle.loads(pickle.dumps(value))

    def try_on_batches(self, sample: Dataset, run: RunOnData) -> None:
        """All the tests of a plugin that is given data in batches."""
        result = self.require_repeatable(lambda plugin: run(plugin, sample, False))
        self._require_same_when_split(CLEAN_SAMPLE, sample, result, run)
        for variation in vary_data(sample, self.harness.find_shape(sample)):
            with self.testing(variation.property, variation.description, may_refuse=True):
                result = run(self.harness.plugin, variation.input, False)
                if variation.property == "odd amounts":  # there a check has findings to compare
                    self._require_same_when_split(variation.description, variation.input, result, run)

    def _require_same_when_split(self, input_name: str, data: Dataset, result: Contents, run: RunOnData) -> None:
        run_split = partial(run, self.harness.plugin, data, True)
        self._require_same(_SPLIT, f"{input_name}, a county at a time", result, run_split, TOLERANCE)

    def _require_same(
        self, property: str, input_name: str, result: Contents, rerun: Callable[[], Contents], tolerance: float = 0.0
    ) -> None:
        with self.testing(property, input_name):
            if difference := describe_difference(result, rerun(), tolerance):
                raise Fault(property, f"{difference}. {_REMEDIES[property]}")
