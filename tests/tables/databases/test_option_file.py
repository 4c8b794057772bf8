"""What is taken from a MySQL option file, and what stops the job before it connects."""

import traceback

import pytest

from moves_etl import InputError
from moves_etl.tables.sql.connection import connect
from moves_etl.tables.sql.option_file import find_password, find_user, read_client_options
from moves_etl.tables.sql.tls import read_tls_settings
from tests.server import free_port

SECRET = "tr0ut"


@pytest.mark.parametrize(
    ("text", "user", "password"),
    [
        ("[client]\npassword = a%b#c", "ann", "a%b#c"),
        ('[client]\n  user = ann\n    password = "a #b" # a remark', "ann", "a #b"),
        ("[client]\nuser=ann\npassword=a", "bob", None),
        ("[client]\nuser=ann\npassword", "ann", None),
        ("[client]\nuser=ann\npassword=a\n[mysql]\nuser=bob", "ann", "a"),
        ("[client]\nuser=ann\npassword=a\n[mysql]\nuser=bob", "bob", None),
        ("[client]\nuser=ann\n[client-mariadb]\npassword=a", "ann", "a"),
        ("[client]\nuser=ann\n[client-mariadb]\npassword=a", "bob", None),
        ("[mysqldump]\npassword=a\n[DEFAULT]\npassword=b\n[client]", "ann", None),
    ],
)
def test_a_password_goes_only_with_its_own_user(option_file, text, user, password):
    option_file(text)
    assert find_password(read_client_options(), user) == password


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_file_may_be_saved_by_notepad(option_file, encoding):
    option_file("[client]\nuser = Doña\n", encoding)
    assert find_user(read_client_options()) == "Doña"


def test_included_files_count_where_they_are_included(option_file, tmp_path):
    (tmp_path / "conf.d").mkdir()
    for name, text in {
        "b.cnf": "[client]\nuser=3",
        "a.cnf": "[mysql]\nuser=2\n[mysqld]",
        "c.bak": "[client]\nuser=0",
    }.items():
        (tmp_path / "conf.d" / name).write_text(text)
    (tmp_path / "more").write_text("[client]\nuser=5")
    option_file(f"[client]\nuser=1\n!includedir {tmp_path}/conf.d\nuser=4\n!include {tmp_path}/more")
    assert [option.value for option in read_client_options()] == ["1", "2", "3", "4", "5"]


@pytest.mark.parametrize("group", ["client", "CLIENT", "client-server", "client-mariadb", "mariadb-client", "mysql"])
def test_each_group_of_the_client_is_read(option_file, group):
    option_file(f"[mysqld]\nskip-ssl\n[{group}] # see [mysqld]\nssl\n[mysqldump]\nskip-ssl")
    assert read_tls_settings(read_client_options()).is_required


@pytest.mark.parametrize(
    ("lines", "expected"),
    [
        ("", "optional"),
        ("ssl-verify-server-cert=0", "optional"),
        ("ssl-verify-server-cert\ndisable-ssl-verify-server-cert", "optional"),
        ("ssl-mode=preferred", "optional"),
        ("ssl=ON", "required"),
        ("enable-ssl", "required"),
        ("skip-ssl=0", "required"),
        ("ssl\nskip-ssl\nssl", "required"),
        ("skip-ssl\nssl-ca=ca.pem", "required"),
        ("ssl-ca=ca.pem\nssl-mode=PREFERRED", "required"),
        ("loose_ssl_verify_server_cert  # a remark\nskip-ssl", "required"),
        ("loose-ssl-mode='REQUIRED'", "required"),
        ("ssl=false", "off"),
        ("LOOSE_SKIP_SSL", "off"),
        ("ssl-ca=ca.pem\nskip-ssl", "off"),
        ("ssl-mode=DISABLED", "off"),
    ],
)
def test_the_last_word_on_tls_holds(option_file, lines, expected):
    option_file(f"[client]\n{lines}")
    tls = read_tls_settings(read_client_options())
    assert (tls.is_required, tls.is_disabled) == (expected == "required", expected == "off")


@pytest.mark.parametrize(
    ("line", "words"),
    [
        (f"={SECRET}", "not an option"),
        (f"[client password={SECRET}", "no closing bracket"),
        (f"!{SECRET}", "not understood"),
        (f"!include FOLDER/{SECRET}", "cannot be read"),
        (f"!includedir FOLDER/{SECRET}", "cannot be read"),
        ("!include FOLDER/my.cnf", "without end"),
        (f"ssl={SECRET}", "Write ON or OFF"),
        (f"ssl-mode={SECRET}", "Write one of DISABLED"),
        ("ssl-mode=VERIFY_CA", "needs an authority"),
        ("ssl-ca", "has no value"),
        (f"ssl-ca {SECRET}", "not supported"),
        (f"loose-ssl-crl={SECRET}", "not supported"),
        (f"ssl-fp={SECRET}", "not supported"),
        (f"ssl-ca=FOLDER/ca.pem password={SECRET}", "ssl-ca cannot be loaded"),
        ("ssl-cert=FOLDER/my.cnf", "ssl-cert and ssl-key cannot be loaded"),
        (f"ssl-cipher={SECRET}", "no known cipher"),
        ("ssl-cipher=TLS_AES_128_GCM_SHA256:AES128-SHA", "ciphers of TLS 1.3"),
        ("tls-version=TLSv1.1", "allows neither"),
    ],
)
def test_a_faulty_line_is_named_and_never_quoted(option_file, tmp_path, line, words):
    option_file(f"[client]\npassword={SECRET}\n{line}".replace("FOLDER", str(tmp_path)))
    url = f"mysql://ann@127.0.0.1:{free_port()}/out"
    with pytest.raises(InputError, match=rf"my\.cnf:3: .*{words}") as caught, connect(url):
        pass
    assert SECRET not in "".join(traceback.format_exception(caught.value))


def test_a_file_needs_a_group_and_must_exist(option_file):
    path = option_file(f"password={SECRET}")
    with pytest.raises(InputError, match=r"my\.cnf:1: this option is in no group\. Put a line \[client\] above it\.$"):
        read_client_options()
    path.unlink()
    with pytest.raises(InputError, match="cannot be read as an option file"):
        read_client_options()


@pytest.mark.parametrize(
    ("scheme", "query", "words"),
    [("mysql", "?ssl_disabled=true", "Remove those of the URL"), ("mysql+mysqldb", "", "needs PyMySQL")],
)
def test_a_url_cannot_undo_what_the_file_asks(option_file, scheme, query, words):
    option_file("[client]\nssl-verify-server-cert")
    with pytest.raises(InputError, match=words), connect(f"{scheme}://ann@127.0.0.1:{free_port()}/out{query}"):
        pass
