"""Runs Atheris on one target. An input that draws a new kind of fault is saved, and the run goes on."""

import re
import sys
import traceback
from pathlib import Path

import atheris


def main(name: str, place: str, seconds: str) -> None:
    with atheris.instrument_imports(include=[path.name for path in Path(__file__).parents[1].glob("**/moves_etl*")]):
        from fuzz.targets import TARGETS
        from moves_etl import InputError
        from moves_etl.host.registry import Registry

        Registry().option_classes()
        import moves_etl.files.xlsx_reader  # noqa: F401
    target, seeds = TARGETS[name]
    corpus, faults, scratch = (Path(place, name, part) for part in ("corpus", "faults", "scratch"))
    for folder in (corpus, faults, scratch):
        folder.mkdir(parents=True, exist_ok=True)
    for number, seed in enumerate(seeds()):
        (corpus / f"seed-{number}").write_bytes(seed)

    def attempt(content: bytes) -> None:
        try:
            target(content, scratch)
        except (InputError, KeyboardInterrupt):
            pass
        except BaseException as error:  # a panic of Polars is no Exception
            cause = error.__cause__ or error
            frames = traceback.extract_tb(cause.__traceback__)
            last = next((frame for frame in reversed(frames) if "moves_etl" in frame.filename), frames[-1])
            kind = faults / re.sub(r"\W", "_", f"{type(cause).__name__} {Path(last.filename).stem} {last.lineno}")
            if not kind.exists() or len(content) < kind.stat().st_size:
                kind.write_bytes(content)
                kind.with_suffix(".txt").write_text("".join(traceback.format_exception(cause)), errors="replace")

    limits = [f"-max_total_time={seconds}", "-timeout=20", "-rss_limit_mb=3000", f"-artifact_prefix={faults}/"]
    atheris.Setup([sys.argv[0], *limits, "-print_final_stats=1", str(corpus)], attempt)
    atheris.Fuzz()


if __name__ == "__main__":
    main(*sys.argv[1:])
