"""The TLS settings of an option file, against real servers with TLS and without."""

import shutil
import subprocess

import pytest

from moves_etl import InputError
from moves_etl.tables.sql.connection import connect
from tests import server, support

pytestmark = pytest.mark.slow
CIPHER = "ECDHE-ECDSA-AES128-GCM-SHA256"


@pytest.fixture(scope="module")
def certificates(tmp_path_factory):
    if not server.program("openssl"):
        pytest.skip("openssl is not installed")
    folder = tmp_path_factory.mktemp("certificates")
    server.make_certificate(folder, "ca")
    server.make_certificate(folder, "other-ca")
    server.make_certificate(folder, "server", "IP:127.0.0.1", signer="ca")
    server.make_certificate(folder, "misnamed", signer="ca")
    server.make_certificate(folder, "clerk", signer="ca")
    (folder / "trusted").mkdir()
    shutil.copy(folder / "ca.pem", folder / "trusted")
    subprocess.run([server.program("openssl"), "rehash", folder / "trusted"], check=True)
    return folder


def put_in_use(certificates, name):
    for ending in ("pem", "key"):
        shutil.copy(certificates / f"{name}.{ending}", certificates / f"in-use.{ending}")


@pytest.fixture(scope="module")
def tls_server(mariadb, certificates):
    put_in_use(certificates, "server")
    files = {"ca": "ca.pem", "cert": "in-use.pem", "key": "in-use.key"}
    options = [f"--ssl-{option}={certificates / file}" for option, file in files.items()]
    with server.running(options=options) as running:
        running.sql(None, "CREATE USER clerk@localhost REQUIRE X509", "GRANT SELECT ON *.* TO clerk@localhost")
        yield running


@pytest.fixture
def misnamed_server(tls_server, certificates):
    """Its certificate is from the right authority, but not for 127.0.0.1."""
    put_in_use(certificates, "misnamed")
    tls_server.sql(None, "FLUSH SSL")
    yield tls_server
    put_in_use(certificates, "server")
    tls_server.sql(None, "FLUSH SSL")


@pytest.fixture
def configure(option_file, certificates):
    return lambda lines: option_file(f"[client]\n{lines}\n".replace("CERTS", certificates.as_posix()))


def fetch_status(url, name="Ssl_version"):
    with connect(url) as connection:
        return connection.exec_driver_sql(f"SHOW SESSION STATUS LIKE '{name}'").one().Value


@pytest.mark.parametrize(
    "lines",
    [
        "ssl",
        "ssl-ca=CERTS/ca.pem",
        "ssl-capath=CERTS/trusted",
        "ssl-ca=CERTS/ca.pem\nssl-verify-server-cert",
        "ssl-cert=CERTS/clerk.pem\nssl-key=CERTS/clerk.key",
        f"ssl-cipher={CIPHER}",
        "ssl-mode=REQUIRED",
        "ssl_mode=VERIFY_CA\nloose_ssl_ca=CERTS/ca.pem",
        "ssl-mode=VERIFY_IDENTITY\nssl-ca=CERTS/ca.pem",
    ],
)
def test_tls_is_used_and_a_server_without_it_is_sent_nothing(configure, tls_server, relay, lines):
    configure(lines)
    assert fetch_status(tls_server.url("mysql")) == "TLSv1.3"
    with pytest.raises(InputError, match=r"my\.cnf:\d asks for TLS, but the server has none"):
        fetch_status(relay.url)
    assert (relay.connection_count, relay.sent_by_client) == (1, b"")


@pytest.mark.parametrize(("lines", "version"), [("", "TLSv1.3"), ("skip-ssl", ""), ("ssl-mode=DISABLED", "")])
def test_a_file_that_does_not_ask_for_tls_takes_either_server(configure, tls_server, mariadb, lines, version):
    configure(lines)
    assert (fetch_status(tls_server.url("mysql")), fetch_status(mariadb.url("mysql"))) == (version, "")


@pytest.mark.parametrize(
    "lines", ["ssl-ca=CERTS/other-ca.pem", "ssl-capath=CERTS", "ssl-verify-server-cert", "ssl-mode=VERIFY_IDENTITY"]
)
def test_a_certificate_of_another_authority_is_refused(configure, tls_server, lines):
    configure(lines)
    with pytest.raises(InputError, match="certificate is not trusted"):
        fetch_status(tls_server.url("mysql"))


def test_the_host_on_a_certificate_is_checked_only_on_request(configure, misnamed_server):
    for line in ("", "ssl-mode=VERIFY_CA"):
        configure(f"ssl-ca=CERTS/ca.pem\n{line}")
        assert fetch_status(misnamed_server.url("mysql")) == "TLSv1.3"
    for line in ("ssl-verify-server-cert", "ssl-mode=VERIFY_IDENTITY"):
        configure(f"{line}\nssl-ca=CERTS/ca.pem")
        with pytest.raises(InputError, match=r"not trusted .*mismatch"):
            fetch_status(misnamed_server.url("mysql"))


def test_the_users_own_certificate_is_presented(configure, tls_server):
    configure("ssl")
    with pytest.raises(InputError, match="refused this user"):
        fetch_status(tls_server.url("mysql", "clerk"))
    configure("ssl-cert=CERTS/clerk.pem\nssl-key=CERTS/clerk.key")
    assert fetch_status(tls_server.url("mysql", "clerk")) == "TLSv1.3"


def test_the_version_and_the_cipher_are_those_of_the_file(configure, tls_server):
    configure(f"tls-version=TLSv1.1,TLSv1.2\nssl-cipher={CIPHER}")
    assert fetch_status(tls_server.url("mysql"), "Ssl_cipher") == CIPHER
    configure("tls-version=TLSv1.2\nssl-cipher=ECDHE-RSA-AES128-GCM-SHA256")  # the server's key is not RSA
    with pytest.raises(InputError, match="did not accept the settings"):
        fetch_status(tls_server.url("mysql"))


def test_a_job_exits_2_at_a_server_without_tls(configure, tls_server, mariadb, cli, tmp_path):
    configure("ssl-ca=CERTS/ca.pem\nssl-verify-server-cert")
    output = tmp_path / "out.csv"
    plain_url, tls_url = (
        each.url(support.server_database(each, [support.emission()])) for each in (mariadb, tls_server)
    )
    refused = cli("convert", plain_url, "-o", output)
    assert (refused.exit_code, "the server has none" in refused.stderr, output.exists()) == (2, True, False)
    assert cli("convert", tls_url, "-o", output).exit_code == 0
