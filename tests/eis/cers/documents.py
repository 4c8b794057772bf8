"""Random inventories that a version of CERS can hold, and a way to write one past the checks."""

from collections import Counter

from hypothesis import strategies as st

from moves_etl import FIELDS, INVENTORY
from moves_etl.host.context import Context
from moves_etl.host.registry import Registry
from moves_etl.host.session import Session
from moves_etl.tables.submission.envelope import Header
from moves_etl_eis.cers.element_map import list_elements
from moves_etl_eis.cers.writing.document import write_document

VERSIONS = ("2.0", "1.2")
REGISTRY = Registry()
HEADER = dict.fromkeys(["user_id", "program_system_code", "author", "organization"], "<a&b>\r") | {
    "year": 2017,
    "category": "Nonpoint",
    "submission_type": "QA",
}
TEXT = st.text(st.sampled_from("<>&\"'\r\n\t ]=aé\x85\u2028\U0001f697"), max_size=5)
FORMS = {
    "year": st.integers(1, 9999),
    "date": st.dates().filter(lambda day: day.year > 999).map(str),
    "percent": st.integers(0, 1000).map(lambda tenths: tenths / 10),
}


def write(data, path, version="2.0", **header):
    write_document([data], Header(**HEADER | header), version, path, Context(Session(REGISTRY)))


@st.composite
def inventories(draw, version):
    tables = {}

    def add(table, parent, number):
        row, elements = dict(parent), [item for item in list_elements(table) if item.is_in(version)]
        for item in elements:
            if item.field and (item.required or draw(st.booleans())):
                number_kind = FIELDS[item.field].kind == "number"
                plain = st.floats(allow_nan=False, allow_infinity=False) if number_kind else TEXT
                row[item.field] = draw(FORMS.get(item.form, plain))
        # Siblings with the same key would be merged, so each gets a code of its own.
        if key_field := {"locations": "county", "processes": "scc", "periods": "period"}.get(table):
            row[key_field] = f"{row.get(key_field, '')}{number}"
        tables.setdefault(table, []).append(row)
        key = {field: row[field] for field in INVENTORY.tables[table].key if field in row}
        for item in elements:
            if item.child:
                most = 1 if item.child in ("controls", "operating_details") else 2
                for child in range(draw(st.integers(item.required, most))):
                    add(item.child, key, child)

    for number in range(draw(st.integers(1, 2))):
        add("locations", {}, number)
    return tables


def count_rows(tables):
    return {name: Counter(frozenset(row.items()) for row in rows) for name, rows in tables.items()}
