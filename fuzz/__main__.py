"""Runs Atheris on one target. An input that draws a new kind of fault is saved, and the run goes on."""

import random
import re
import sys
import traceback
from pathlib import Path

import atheris

_VALUE = re.compile(rb'(?<=")[^"<>\n]*(?=")|(?<=>)[^<>\n]+(?=<)|[\w.+-]+')
_ODD = (
    *b"0 -1 1.5 1e999 1e-999 nan inf true null [] {} [[]] '' 0x1 2023-02-30 0001-01-01 9999-12-31 _ % * &#10;".split(),
    *(b"", b" ", b"9" * 10, b"9" * 20, b"9" * 5000, "\u00b2".encode(), "\u0663".encode()),
)


def mutate(content: bytes, size: int, seed: int) -> bytes:
    """Most changes of bytes only break the syntax, so half of ours change a value, or drop or repeat a line."""
    chance, values = random.Random(seed), list(_VALUE.finditer(content))
    if not values or chance.random() < 0.5:
        mutated: bytes = atheris.Mutate(content, size)
        return mutated
    if chance.random() < 0.2:
        lines = content.splitlines(keepends=True)
        at = chance.randrange(len(lines))
        return b"".join([*lines[:at], *chance.choices(lines, k=chance.choice((0, 2))), *lines[at + 1 :]])[:size]
    old, new = chance.choice(values), chance.choice((chance.choice(_ODD), chance.choice(values)[0]))
    return (content[: old.start()] + new + content[old.end() :])[:size]


def main(name: str, place: str, seconds: str) -> None:
    with atheris.instrument_imports(include=[path.name for path in Path(__file__).parents[1].glob("**/moves_etl*")]):
        from fuzz.targets import TARGETS
        from moves_etl import InputError
        from moves_etl.host.registry import Registry

        Registry().option_classes()
        import moves_etl.tables.xlsx.reader  # noqa: F401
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

    limits = [
        f"-max_total_time={seconds}",
        "-timeout=20",
        "-len_control=0",
        "-rss_limit_mb=3000",
        f"-artifact_prefix={faults}/",
    ]
    atheris.Setup([sys.argv[0], *limits, "-print_final_stats=1", str(corpus)], attempt, custom_mutator=mutate)
    atheris.Fuzz()


if __name__ == "__main__":
    main(*sys.argv[1:])
