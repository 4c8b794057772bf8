import pytest

from moves_etl import InputError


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
