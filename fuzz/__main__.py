"""Runs Atheris on one target. An input that draws a new kind of fault is saved, and the run goes on."""

import random
import re
import sys
import traceback
from pathlib import Path

import atheris

_PACKAGES = ["moves_etl", *(path.name for path in Path(__file__).parents[1].glob("plugins/moves_etl_*"))]
# The text between quotes or tags, or a word or number.
_VALUE = re.compile(rb'(?<=")[^"<>\n]*(?=")|(?<=>)[^<>\n]+(?=<)|[\w.+-]+')
_ODD_VALUES = [
    *b"0 -1 1.5 1e999 1e-999 nan inf true null [] {} [[]] '' 0x1 2023-02-30 0001-01-01 9999-12-31 _ % * &#10;".split(),
    b"", b" ", b"9" * 10, b"9" * 20, b"9" * 5000,
    "\N{SUPERSCRIPT TWO}".encode(), "\N{ARABIC-INDIC DIGIT THREE}".encode(),
]  # fmt: skip


def mutate(content: bytes, max_size: int, seed: int) -> bytes:
    """Most changes of bytes only break the syntax, so half of ours change a value, or drop or repeat a line."""
    generator = random.Random(seed)
    values = list(_VALUE.finditer(content))
    if not values or generator.random() < 0.5:
        mutated: bytes = atheris.Mutate(content, max_size)
    elif generator.random() < 0.2:
        mutated = _replace_line(content, generator)
    else:
        mutated = _replace_value(content, values, generator)
    return mutated[:max_size]


def _replace_line(content: bytes, generator: random.Random) -> bytes:
    """One line gives way to none, or to two of the file's."""
    lines = content.splitlines(keepends=True)
    index = generator.randrange(len(lines))
    new_lines = generator.choices(lines, k=generator.choice((0, 2)))
    return b"".join([*lines[:index], *new_lines, *lines[index + 1 :]])


def _replace_value(content: bytes, values: list[re.Match[bytes]], generator: random.Random) -> bytes:
    """One value gives way to an odd one, or to another of the file's."""
    old = generator.choice(values)
    new = generator.choice(_ODD_VALUES) if generator.random() < 0.5 else generator.choice(values).group()
    return content[: old.start()] + new + content[old.end() :]


def _save_fault(error: BaseException, content: bytes, folder: Path) -> None:
    """Keep the shortest input for each type of exception and line of our code, with its traceback."""
    cause = error.__cause__ or error
    frames = traceback.extract_tb(cause.__traceback__)
    our_frames = [frame for frame in frames if "moves_etl" in frame.filename]
    frame = (our_frames or frames)[-1]
    path = folder / re.sub(r"\W", "_", f"{type(cause).__name__} {Path(frame.filename).stem} {frame.lineno}")
    if not path.exists() or len(content) < path.stat().st_size:
        path.write_bytes(content)
        path.with_suffix(".txt").write_text("".join(traceback.format_exception(cause)), errors="replace")


def main(name: str, place: str, seconds: str) -> None:
    with atheris.instrument_imports(include=_PACKAGES):
        from fuzz.targets import TARGETS
        from moves_etl import InputError
        from moves_etl.host.registry import Registry

        # Atheris follows only what is imported here, and these would load on first use.
        Registry().option_classes()
        import moves_etl.tables.xlsx.reader  # noqa: F401
    target = TARGETS[name]
    corpus, faults, scratch = (Path(place, name, part) for part in ("corpus", "faults", "scratch"))
    for folder in (corpus, faults, scratch):
        folder.mkdir(parents=True, exist_ok=True)
    for number, seed in enumerate(target.list_seeds()):
        (corpus / f"seed-{number}").write_bytes(seed)

    def try_input(content: bytes) -> None:
        try:
            target.parse(content, scratch)
        except (InputError, KeyboardInterrupt):
            pass
        except BaseException as error:  # a panic of Polars is no Exception
            _save_fault(error, content, faults)

    flags = [
        f"-max_total_time={seconds}",
        "-timeout=20",
        "-len_control=0",
        "-rss_limit_mb=3000",
        f"-artifact_prefix={faults}/",
        "-print_final_stats=1",
    ]
    atheris.Setup([sys.argv[0], *flags, str(corpus)], try_input, custom_mutator=mutate)
    atheris.Fuzz()


if __name__ == "__main__":
    main(*sys.argv[1:])
