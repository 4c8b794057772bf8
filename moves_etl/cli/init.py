from pathlib import Path

import click

from moves_etl.cli.flags import plugin_flags, set_flag, settings_of
from moves_etl.errors import InputError


@click.command("init")
@click.argument("folder", type=click.Path(path_type=Path))
@click.option("--demo", is_flag=True, help="Add a synthetic MOVES database, so that the pipeline runs at once.")
@click.option("--template", default="pipeline", metavar="NAME", help="What to write; `moves-etl plugins` lists them.")
@set_flag
@plugin_flags
def command(
    folder: Path, demo: bool, template: str, sets: tuple[str, ...], plugins: tuple[str, ...], disabled: tuple[str, ...]
) -> None:
    """Start a folder with a pipeline file."""
    from tempfile import TemporaryDirectory

    from moves_etl.host.context import Context
    from moves_etl.host.registry import Registry, blame
    from moves_etl.host.session import Session
    from moves_etl.tables.files.staging import Staging

    session = Session(Registry(map(Path, plugins), disabled), settings_of({"sets": sets}))
    session.refuse_unknown_settings([])
    chosen = session.build(session.registry.get("templates", "demo" if demo else template))
    with TemporaryDirectory() as scratch, Staging() as staging:
        with blame(f"The template {chosen.name!r}"):
            advice = chosen.write(Path(scratch), Context(session))
        made = {folder / path.relative_to(scratch): path for path in sorted(Path(scratch).rglob("*")) if path.is_file()}
        if taken := [path for path in made if path.exists()]:
            raise InputError(f"{taken[0]} exists, and init overwrites nothing. Choose another folder.")
        for target, path in made.items():
            staging.output(target).path.write_bytes(path.read_bytes())
        staging.commit()
    click.echo("\n".join([*(f"Wrote {path}" for path in made), advice.replace("{folder}", folder.as_posix())]))
