import dataclasses

import typer
from typer.testing import CliRunner

from rsbandit.cli.read_options import with_read_options
from rsbandit.files import ReadOptions


def test_every_field_has_an_option():
    app, seen = typer.Typer(), []

    @app.command()
    @with_read_options
    def command(log: str, rank: int = 1, *, read_options: "ReadOptions") -> None:
        seen.append((log, rank, read_options))

    values = {field.name: field.name for field in dataclasses.fields(ReadOptions)[1:]}
    values |= {"encoding": "gbk", "delimiter": "tab", "decimal": ","}
    flags = [f"--{name.replace('_', '-')}={value}" for name, value in values.items()]
    for arguments in (["--rank=2", "--context-column=x", "--context-column=y", *flags], []):
        CliRunner().invoke(app, ["log.csv", *arguments], catch_exceptions=False)
    assert seen == [
        ("log.csv", 2, ReadOptions(["x", "y"], **values)),
        ("log.csv", 1, ReadOptions()),
    ]
