"""Each property of the suite fails for a plugin that lacks it."""

import itertools

import attrs
import openpyxl
import polars as pl
import pytest

import moves_etl
from moves_etl import InputError, testing
from moves_etl_eis.writer import EisWriter

COUNT = itertools.count()
AMOUNT = pl.col("emissions")


def fails(property, words, plugin, **arguments):
    with pytest.raises(AssertionError) as caught:
        testing.conforms(plugin, **arguments)
    assert str(caught.value).startswith(f"{property}: ")
    assert words in str(caught.value)


def refuse(*_):
    raise InputError("Not this.")


def blank():
    raise InputError("")


def comments(rows):
    return "".join(filter(None, rows["comment"])) if "comment" in rows.columns else ""


def transform(function):
    """A transform of the emissions table, in a class that pickle can find."""

    class Faulty(moves_etl.Transform):
        name = "faulty"

        def apply(self, data, context):
            rows = function(data["emissions"])
            return data.replace(emissions=rows) if isinstance(rows, pl.DataFrame) else data

    Faulty.__qualname__ = "Faulty"
    globals()["Faulty"] = Faulty
    return Faulty()


@pytest.mark.parametrize(
    ("property", "words", "function"),
    [
        ("clean input", "It refused: Not this.", refuse),
        ("clean input", "lacks the column unit", lambda rows: rows.drop("unit")),
        ("empty input", "no rows", lambda rows: rows.row(0)),
        ("empty input", "is blank", lambda rows: rows.height or blank()),
        ("nulls", "a null scc", lambda rows: [scc[:2] for scc in rows["scc"]]),
        ("nulls", "without year", lambda rows: rows["year"]),
        ("nulls", "NaN", lambda rows: [int(amount or 0) for amount in rows["emissions"]]),
        ("odd amounts", "ZeroDivisionError", lambda rows: [1 / amount for amount in rows["emissions"].drop_nulls()]),
        ("awkward text", "Doña", lambda rows: comments(rows).encode("ascii")),
        ("awkward codes", "=1+1", lambda rows: [int(scc) for scc in rows["scc"].drop_nulls()]),
        ("mass balance", "context.drop", lambda rows: rows.head(-1)),
        ("mass balance", "a null county", lambda rows: rows.drop_nulls("county")),
        ("determinism", "no state", lambda rows: rows.with_columns(line=next(COUNT))),
        ("another split into batches", "gathers", lambda rows: rows.with_columns(factor=AMOUNT / AMOUNT.sum())),
    ],
)
def test_a_faulty_transform(property, words, function):
    fails(property, words, transform(function))


def test_a_clear_refusal_of_awkward_input_conforms():
    testing.conforms(transform(lambda rows: refuse() if comments(rows) or rows["scc"].has_nulls() else rows))


class Forgetful(moves_etl.Transform):
    name = "forgetful"
    note = "the default"

    def __getstate__(self):
        return None

    def apply(self, data, context):
        return data.replace(emissions=data["emissions"].with_columns(comment=pl.lit(self.note)))


def test_pickling():
    plugin = Forgetful()
    plugin.note = "its own"
    fails("pickling", "its own", plugin)
    fails("pickling", "top of a module", type("Local", (Forgetful,), {})())


def test_faulty_checks():
    def largest(data, context):
        return data["emissions"].filter(AMOUNT.max() == AMOUNT)

    fails("another split into batches", "3 finding(s)", moves_etl.check("a", "A")(largest))
    testing.conforms(moves_etl.check("a", "A", gathers=True)(largest))
    fails("nulls", "null emissions", moves_etl.record_check("a", "A")(lambda r: "High." if r.emissions > 9 else None))
    fails("determinism", "findings", moves_etl.record_check("a", "A")(lambda r: str(next(COUNT))))


def find_nothing(data, context):
    return data["emissions"].clear()


def test_a_list_of_checks_names_the_one_at_fault():
    sound = moves_etl.check("sound", "Sound")(find_nothing)
    unsteady = moves_etl.record_check("unsteady", "Unsteady")(lambda record: str(next(COUNT)))
    misnamed = moves_etl.check("misnamed", "Misnamed", profiles=["no-such"])(find_nothing)
    testing.conforms([sound, moves_etl.check("onroad", "Onroad", profiles=["onroad"])(find_nothing)])
    fails("determinism", "of unsteady", [sound, unsteady])
    fails("names", "The check 'misnamed'", [sound, misnamed])
    with pytest.raises(ValueError, match="same ID"):
        testing.conforms([sound, sound])
    with pytest.raises(TypeError, match="by itself"):
        testing.conforms([sound, Forgetful()])


def test_one_checks_refusal_does_not_excuse_the_next():
    def refusing(refusal):
        def find(data, context):
            return refusal() if data["emissions"]["emissions"].has_nulls() else find_nothing(data, context)

        return moves_etl.check("a", "A")(find)

    crashing = moves_etl.record_check("b", "B")(lambda record: "High." if record.emissions > 9 else None)
    sound = moves_etl.check("c", "C")(find_nothing)
    testing.conforms([refusing(refuse), sound])
    fails("nulls", "The check 'b'", [refusing(refuse), crashing])
    fails("nulls", "is blank", [refusing(blank), sound])


@attrs.frozen
class Lines(moves_etl.Writer):
    name = "lines"
    fault: str

    def prepare(self, data, context):
        if self.fault == "no part":
            context.drop(data["emissions"], "unwanted")
        else:
            lost_rows = 1 if self.fault == "loses a row" else 0
            yield moves_etl.Part(data.replace(emissions=data["emissions"].slice(lost_rows)))

    def write(self, batches, output, context):
        text = "".join(comments(batch["emissions"]) for batch in batches)
        if self.fault != "no file":
            heading = "heading" * len(list(batches)) if self.fault == "headings" else ""
            serial = next(COUNT) if self.fault == "serial" else ""
            output.path.write_text(f"<a>{heading}{serial}{text}</a>", encoding="utf-8")


@pytest.mark.parametrize(
    ("fault", "ending", "property", "words"),
    [
        ("no part", ".txt", "clean input", "must yield a Part"),
        ("no file", ".txt", "clean input", "wrote no file"),
        ("loses a row", ".txt", "mass balance", "of CO in period A"),
        ("headings", ".txt", "another split into batches", "headingheading"),
        ("serial", ".txt", "determinism", "out.txt"),
        ("", ".xml", "awkward text", "malformed"),
        ("", ".html", "awkward text", "as markup"),
    ],
)
def test_a_faulty_writer(fault, ending, property, words):
    fails(property, words, Lines(fault), ending=ending)


class Halving(EisWriter):
    def write(self, batches, output, context):
        halved = [batch.replace(emissions=batch["emissions"].with_columns(AMOUNT / 2)) for batch in batches]
        super().write(halved, output, context)


class Cutting(EisWriter):
    def write(self, batches, output, context):
        super().write(batches, output, context)
        output.path.write_bytes(output.path.read_bytes()[:-200])


@pytest.mark.slow
def test_what_a_writer_wrote_is_read_back():
    identity = {"user_id": "demo", "program_system_code": "NYDEC"}
    fails("mass balance", "1.5 TON of NOX in period A was read where 3", Halving(**identity), data={"emissions": 3})
    fails("reading back", "The reader 'cers' refuses", Cutting(**identity), ending=".dat")


@attrs.frozen
class Numbers(moves_etl.Reader):
    name = "numbers"
    fault: str = ""

    def claims(self, source):
        return self.fault == "claims" or source.head().startswith(b"tons")

    def fingerprint(self, source, context):
        return "same" if self.fault == "fingerprint" else moves_etl.fingerprint([source.path])

    def read(self, source, context):
        if self.fault == "pattern":
            pl.read_csv(source.path)
        lines = source.path.read_bytes().split(b"\n")
        if self.fault == "empty":
            lines[1]
        try:
            amounts = [float(line.split(b",")[0]) for line in lines[1:] if line]
        except ValueError:
            if self.fault == "parse":
                raise
            raise InputError(f"{source.label}: a line has no number.") from None
        extra = {"line": next(COUNT)} if self.fault == "serial" else {}
        if self.fault == "skips":
            amounts = amounts[1:]
        yield testing.inventory(*({"emissions": amount} | extra for amount in amounts))


@pytest.mark.parametrize(
    ("fault", "property", "words"),
    [
        ("empty", "empty input", "an empty file"),
        ("parse", "damaged input", "ValueError"),
        ("pattern", "awkward text", "in the folder"),
        ("claims", "claims", "bytes of no format"),
        ("fingerprint", "fingerprint", "stays the same"),
        ("serial", "determinism", "line"),
        ("skips", "mass balance", "2 TON of NOX in period A was read where 3"),
    ],
)
@pytest.mark.slow
def test_a_faulty_reader(fault, property, words, tmp_path):
    (tmp_path / "a.txt").write_text("tons\n1\n2\n")
    arguments = {"source": tmp_path / "a.txt", "data": {"emissions": 3}}
    testing.conforms(Numbers(), **arguments)
    fails(property, words, Numbers(fault), **arguments)


@attrs.frozen
class Page(moves_etl.Reporter):
    name = "page"
    endings = (".html",)
    fault: str

    def write(self, report, path, context):
        if self.fault == "ledger":
            report.ledger[0]
        if self.fault == "county":
            [finding.county.upper() for result in report.checks for finding in result.findings]
        if self.fault != "no file":
            path.write_text(" ".join(report.notices), encoding="utf-8")


@pytest.mark.parametrize(
    ("fault", "property"),
    [("no file", "clean input"), ("ledger", "empty input"), ("county", "nulls"), ("", "awkward text")],
)
def test_a_faulty_reporter(fault, property):
    fails(property, "The reporter 'page'", Page(fault))


class Sheet(moves_etl.Reporter):
    name = "sheet"
    endings = (".xlsx",)

    def write(self, report, path, context):
        book = openpyxl.Workbook()
        book.active.append(report.notices)
        book.save(path) if report.notices else path.touch()


def test_text_that_became_a_formula():
    fails("awkward text", "as a formula", Sheet())


class Mail(moves_etl.Listener):
    name = "mail"

    def ended(self, report, context):
        report.outputs[0]


class Lists(moves_etl.Reference):
    name = "lists"

    def table(self, name):
        return {}[name]


class Starter(moves_etl.Template):
    name = "starter"

    def write(self, folder, context):
        return "Nothing is in {folder}."


def test_the_other_kinds():
    fails("empty input", "nothing to do", Mail())
    fails("unknown table", "KeyError", Lists())
    fails("clean input", "must fill the folder", Starter())
