import pytest

from moves_etl import InputError
from moves_etl.tables.sql.connection import connect


@pytest.mark.parametrize("password", ["plain", "two words", "p@ss word", "a/b#c:d", "12/34", "a@b@c"])
@pytest.mark.parametrize("place", ["db.example:3306/c36_out", "localhost"])
def test_no_part_of_a_password_is_shown(password, place):
    assert str(InputError(f"mysql://me:{password}@{place}: away.")) == f"mysql://me:***@{place}: away."


@pytest.mark.parametrize(
    "message",
    [
        "mysql://me:***@a/x and mysql://you:***@b/y both hold it.",
        "mysql://host:3306/x refused 'me'@'localhost'.",
        "mysql://me@host:3306/x:1 blocks; pass --waive 361@36109.",
    ],
)
def test_the_rest_of_a_message_stays(message):
    assert str(InputError(message)) == message


@pytest.mark.parametrize("start", ["mysql:/", "mysql:", "mariadb+pymysql:\\\\", "/folder/mysql:/"])
def test_a_password_is_hidden_in_a_url_with_mistyped_slashes(start):
    assert str(InputError(f"{start}me:t0psecret@localhost/db: away.")) == f"{start}me:***@localhost/db: away."


@pytest.mark.parametrize("password", ["a@127.0.0.1:1/secret", "a@127.0.0.1:1?secret", "a@secret"])
def test_no_part_of_a_password_is_taken_for_the_host(password):
    with pytest.raises(InputError, match="Write that as %40") as error, connect(f"mysql://me:{password}@127.0.0.1:1/x"):
        pass
    assert "secret" not in str(error.value)
