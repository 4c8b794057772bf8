"""What an option file asks of TLS.

The rules are those of the mariadb 10.11 client, with MySQL's `ssl-mode` added, but for one. That client goes on
without TLS where a server has none, unless `ssl-verify-server-cert` is set. Here any option that turns TLS on
requires it.
"""

from __future__ import annotations

import re
import ssl
from collections.abc import Iterable, Iterator
from contextlib import contextmanager

import attrs

from moves_etl.errors import InputError
from moves_etl.tables.sql.errors import OPTION_FILE_VARIABLE
from moves_etl.tables.sql.option_file import Option

_ABOUT_TLS = re.compile(r"(^|-)(ssl|tls)")
_SWITCH = re.compile(r"(?P<prefix>skip-|disable-|enable-)?(?P<name>ssl|ssl-verify-server-cert)")
_BOOLEANS = {"1": True, "on": True, "true": True, "0": False, "off": False, "false": False}
_PARAMETERS = ("ssl-ca", "ssl-capath", "ssl-cert", "ssl-key", "ssl-cipher", "tls-version")
_OPTIONAL_MODES = ("DISABLED", "PREFERRED")
_MODES = (*_OPTIONAL_MODES, "REQUIRED", "VERIFY_CA", "VERIFY_IDENTITY")
_VERSIONS = {"tlsv1.2": ssl.TLSVersion.TLSv1_2, "tlsv1.3": ssl.TLSVersion.TLSv1_3}


@attrs.define
class TlsSettings:
    """`mode` is one of MySQL's, and `place` is the line that last turned TLS on."""

    mode: str = "PREFERRED"
    verifies_server: bool = False
    parameters: dict[str, Option] = attrs.field(factory=dict)
    place: str = ""

    @property
    def is_required(self) -> bool:
        """As in the client, `ssl-verify-server-cert` holds even after `skip-ssl`."""
        if self.verifies_server:
            return True
        if self.mode == "PREFERRED":  # PyMySQL can apply the parameters only where it requires TLS
            return bool(self.parameters)
        return self.mode != "DISABLED"

    @property
    def is_disabled(self) -> bool:
        return self.mode == "DISABLED" and not self.verifies_server

    def apply(self, option: Option) -> None:
        if switch := _SWITCH.fullmatch(option.name):
            is_on = _parse_switch(option, switch["prefix"])
            if switch["name"] == "ssl-verify-server-cert":
                self.verifies_server = is_on
            elif is_on:
                self._turn_on()
            else:
                self.mode = "DISABLED"
        elif option.name == "ssl-mode":
            self.mode = _parse_mode(option)
            is_on = self.mode not in _OPTIONAL_MODES
        elif option.name in _PARAMETERS:
            if not option.value:
                raise InputError(f"{option.place}: {option.name} has no value. Give it one, or remove the line.")
            is_on = True
            self.parameters[option.name] = option
            self._turn_on()
        else:
            raise InputError(
                f"{option.place}: this TLS option is not supported. Use only ssl, skip-ssl, ssl-mode, "
                f"ssl-verify-server-cert, {', '.join(_PARAMETERS)}, or name another file in {OPTION_FILE_VARIABLE}."
            )
        if is_on:
            self.place = option.place

    def _turn_on(self) -> None:
        if self.mode in _OPTIONAL_MODES:
            self.mode = "REQUIRED"

    def create_context(self) -> ssl.SSLContext:
        context = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
        self._set_verification(context)
        self._load_own_certificate(context)
        if ciphers := self.parameters.get("ssl-cipher"):
            _limit_ciphers(context, ciphers)
        if versions := self.parameters.get("tls-version"):
            _limit_versions(context, versions)
        return context

    def _set_verification(self, context: ssl.SSLContext) -> None:
        """An authority alone has the certificate checked, but not the host's name on it."""
        context.check_hostname = self.verifies_server or self.mode == "VERIFY_IDENTITY"
        file, folder = self.parameters.get("ssl-ca"), self.parameters.get("ssl-capath")
        if file:
            with _explain_loading(file):
                context.load_verify_locations(cafile=file.value)
        if folder:
            with _explain_loading(folder):
                context.load_verify_locations(capath=folder.value)
        if file or folder:
            return
        if context.check_hostname:
            context.load_default_certs()
        elif self.mode == "VERIFY_CA":
            raise InputError(f"{self.place}: ssl-mode=VERIFY_CA needs an authority. Add ssl-ca or ssl-capath.")
        else:
            context.verify_mode = ssl.CERT_NONE

    def _load_own_certificate(self, context: ssl.SSLContext) -> None:
        """One file may hold both the certificate and its key."""
        certificate = self.parameters.get("ssl-cert") or self.parameters.get("ssl-key")
        if certificate is None:
            return
        key = self.parameters.get("ssl-key", certificate)
        with _explain_loading(certificate, "ssl-cert and ssl-key"):
            # With no passphrase at all, OpenSSL would wait for one to be typed.
            context.load_cert_chain(str(certificate.value), key.value, password="")


def read_tls_settings(options: Iterable[Option]) -> TlsSettings:
    settings = TlsSettings()
    for option in options:
        if _ABOUT_TLS.search(option.name):
            settings.apply(option)
    return settings


def _parse_switch(option: Option, prefix: str | None) -> bool:
    value = "on" if option.value is None else option.value.lower()
    if value not in _BOOLEANS:
        raise InputError(f"{option.place}: the value of {option.name} is not understood. Write ON or OFF.")
    if prefix in ("skip-", "disable-"):
        return not _BOOLEANS[value]
    return _BOOLEANS[value]


def _parse_mode(option: Option) -> str:
    mode = (option.value or "").upper()
    if mode not in _MODES:
        raise InputError(f"{option.place}: the value of ssl-mode is not understood. Write one of {', '.join(_MODES)}.")
    return mode


@contextmanager
def _explain_loading(option: Option, names: str = "") -> Iterator[None]:
    try:
        yield
    except (OSError, ValueError):
        raise InputError(
            f"{option.place}: {names or option.name} cannot be loaded. Give the full path of each file, in PEM form "
            "and with no passphrase."
        ) from None


def _limit_ciphers(context: ssl.SSLContext, option: Option) -> None:
    """As in the client, the ciphers of TLS 1.2 do not limit TLS 1.3. Python cannot choose among those of TLS 1.3."""
    ciphers = option.value or ""
    if "TLS_" in ciphers:
        raise InputError(f"{option.place}: the ciphers of TLS 1.3 cannot be chosen. Take them out of ssl-cipher.")
    try:
        context.set_ciphers(ciphers)
    except (ssl.SSLError, ValueError):
        raise InputError(f"{option.place}: ssl-cipher names no known cipher. Correct it.") from None


def _limit_versions(context: ssl.SSLContext, option: Option) -> None:
    """Versions before 1.2 are never used."""
    names = re.split(r"[,\s]+", (option.value or "").lower())
    versions = [_VERSIONS[name] for name in names if name in _VERSIONS]
    if not versions:
        raise InputError(f"{option.place}: tls-version allows neither TLSv1.2 nor TLSv1.3. Add one of them.")
    context.minimum_version = min(versions)
    context.maximum_version = max(versions)
