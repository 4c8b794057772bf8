"""`moves-etl init`: starts a folder from a template."""

from pathlib import Path
from tempfile import TemporaryDirectory

import click

from moves_etl.cli.flags import declare_flags, plugin_flags, set_flag
from moves_etl.errors import InputError


@click.command("init")
@click.argument("folder", type=click.Path(path_type=Path))
@click.option("--demo", is_flag=True, help="Add synthetic sources, so that the pipeline runs at once.")
@click.option("--template", default="pipeline", metavar="NAME", help="What to write; `moves-etl plugins` lists them.")
@declare_flags(["moves-version"])
@set_flag
@plugin_flags
def command(
    folder: Path,
    demo: bool,
    template: str,
    sets: tuple[str, ...],
    plugins: tuple[str, ...],
    disabled: tuple[str, ...],
    **flags: str | None,
) -> None:
    """Start a folder with a pipeline file."""
    from moves_etl.cli.jobs import collect_settings
    from moves_etl.host.context import Context
    from moves_etl.host.registry import Registry, blame
    from moves_etl.host.session import Session

    session = Session(Registry(map(Path, plugins), disabled), collect_settings({"sets": sets, **flags}))
    session.refuse_unknown_settings([])
    plugin = session.build(session.registry.get("templates", _name_demo(template) if demo else template))
    with TemporaryDirectory() as scratch:
        with blame(f"The template {plugin.name!r}"):
            advice = plugin.write(Path(scratch), Context(session))
        new_files = _copy_new_files(Path(scratch), folder)
    for path in new_files:
        click.echo(f"Wrote {path}")
    click.echo(advice.replace("{folder}", folder.as_posix()))


def _name_demo(template: str) -> str:
    return "demo" if template in ("pipeline", "demo") else f"{template}-demo"


def _copy_new_files(scratch: Path, folder: Path) -> list[Path]:
    """Copies all the files, or none if one of them is there already."""
    from moves_etl.tables.files.staging import Staging

    originals = {folder / path.relative_to(scratch): path for path in sorted(scratch.rglob("*")) if path.is_file()}
    for target in originals:
        if target.exists():
            raise InputError(f"{target} exists, and init overwrites nothing. Choose another folder.")
    with Staging() as staging:
        for target, original in originals.items():
            staging.output(target).path.write_bytes(original.read_bytes())
        staging.commit()
    return list(originals)
