"""Checking the name in a server's certificate, and explaining why OpenSSL rejected its chain."""

import datetime
from collections.abc import Iterator
from contextlib import suppress

from cryptography import x509
from service_identity import CertificateError, VerificationError, hazmat

from dnsrelay.addresses import is_address

_NOT_YET_VALID, _EXPIRED = 9, 10  # OpenSSL's X509_V_ERR_ codes


def is_for(certificate: x509.Certificate, identity: str) -> bool:
    """Whether the certificate is for this name or address.

    Twisted's check is not used, because it accepts a certificate that has no usable name.
    """
    try:
        wanted = hazmat.IPAddress_ID(identity) if is_address(identity) else hazmat.DNS_ID(identity)
        hazmat.verify_service_identity(list(_usable_names(certificate)), [wanted], [])
    except (VerificationError, CertificateError, x509.ExtensionNotFound, ValueError):
        return False
    return True


def _usable_names(certificate: x509.Certificate) -> Iterator[hazmat.CertificatePattern]:
    """Yield the certificate's names and addresses, skipping invalid names such as *.lan.

    service_identity would reject the whole certificate because of one such name.
    """
    names = certificate.extensions.get_extension_for_class(x509.SubjectAlternativeName).value
    for name in names.get_values_for_type(x509.DNSName):
        with suppress(CertificateError):
            yield hazmat.DNSPattern.from_bytes(name.encode())
    for address in names.get_values_for_type(x509.IPAddress):
        yield hazmat.IPAddressPattern(address)  # type: ignore[arg-type]


def chain_problem(code: int) -> str:
    clock = f"this machine's clock, which says {datetime.date.today()}"
    if code == _NOT_YET_VALID:
        return f"its certificate is not valid yet; check {clock}"
    if code == _EXPIRED:
        return f"its certificate has expired according to {clock}"
    return "its certificate is from an unknown issuer (see --ca-file)"
