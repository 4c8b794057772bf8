import zipfile

import pytest
from lxml import etree


@pytest.fixture(scope="session")
def parse(shared):
    """Gives a submission's root, once it has proved valid against EPA's schema and in that version's namespace."""
    schemas = {v: etree.XMLSchema(file=str(shared / "eis" / "xsd" / f"submission_v{v}.xsd")) for v in ("2.0", "1.2")}

    def read(path, version="2.0"):
        if path.suffix == ".zip":
            with zipfile.ZipFile(path) as archive:
                assert archive.namelist() == [f"{path.stem}.xml"]
                root = etree.fromstring(archive.read(f"{path.stem}.xml"))
        else:
            root = etree.fromstring(path.read_bytes())
        schemas[version].assertValid(root)
        assert root.tag == "{http://www.exchangenetwork.net/schema/header/2}Document"
        assert [child.tag for child in root[1]] == [f"{{http://www.exchangenetwork.net/schema/cer/{version[0]}}}CERS"]
        return root

    return read
