"""The SQL that makes MOVES's databases and tables."""

from moves_etl import SqlTable
from moves_etl_movesdb.inputs.shape import columns_of


def create_database(name: str) -> str:
    return f"CREATE DATABASE IF NOT EXISTS {SqlTable.quote(name)} CHARACTER SET utf8mb4"


def sql_table(name: str) -> SqlTable:
    columns = columns_of(name)
    keys = [column for column in columns if column.key]
    return SqlTable(
        name,
        {column.name: f"{column.sql} {'NULL' if column.nullable else 'NOT NULL'}" for column in columns},
        key=[column.name for column in keys],
        unique=any(column.nullable for column in keys),
        readable=True,
    )
