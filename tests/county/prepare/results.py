"""Picks out what a prepared dataset holds and reports."""


def by(rows, key, value, **where):
    """The values that are not 0, by key."""
    chosen = rows.filter(**where) if where else rows
    return {id: amount for id, amount in chosen[key, value].rows() if amount}


def notes(data):
    return "\n".join(data.meta["report"].notices)


def ledger(data):
    """Read, dropped and written, by name."""
    lines = data.meta["report"].ledger
    return {line.pollutant: (line.read, sum(entry.amount for entry in line.dropped), line.written) for line in lines}
