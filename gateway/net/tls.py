"""TLS settings and contexts, the same for every listener."""

from collections.abc import Iterable, Mapping
from datetime import UTC, datetime, timedelta
from typing import TYPE_CHECKING, Any

from pydantic import Field

from gateway.base.errors import BadInput
from gateway.base.section import Outline, Problem, Section, SitePath

if TYPE_CHECKING:
    import ssl

EXPIRY_WARNING = timedelta(days=30)


class TlsSection(Section):
    certificate: SitePath = Field(description="Our certificate chain, in PEM")
    key: SitePath = Field(description="Its private key, in PEM, without a passphrase")
    ca: SitePath | None = Field(default=None, description="The authority that peers' certificates must come from")

    def problems(self, outline: Outline) -> Iterable[Problem]:
        try:
            self.server_context()
        except BadInput as error:
            yield Problem((), str(error))

    def warnings(self) -> Iterable[Problem]:
        from cryptography import x509

        for key, path in (("certificate", self.certificate), ("ca", self.ca)):
            if path is not None:
                ends = min(each.not_valid_after_utc for each in x509.load_pem_x509_certificates(path.read_bytes()))
                if ends - datetime.now(UTC) < EXPIRY_WARNING:
                    yield Problem((key,), f"the certificate in {path.name} ends on {ends:%Y-%m-%d}; renew it")

    def server_context(self, require_peer: bool = True) -> "ssl.SSLContext":
        """With a `ca`, peers must show a certificate, or may if `require_peer` is off."""
        import ssl

        context = self._load(ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER))
        if self.ca is not None:
            context.verify_mode = ssl.CERT_REQUIRED if require_peer else ssl.CERT_OPTIONAL
        return context

    def client_context(self) -> "ssl.SSLContext":
        """For a call to a peer, whose certificate must come from `ca` and hold its name."""
        import ssl

        return self._load(ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT))

    def _load(self, context: "ssl.SSLContext") -> "ssl.SSLContext":
        import ssl

        context.minimum_version = ssl.TLSVersion.TLSv1_2
        for path in (self.certificate, self.key, self.ca):
            if path is not None and not path.is_file():
                raise BadInput(f"there is no file {path}; paths are relative to the site file")
        try:
            context.load_cert_chain(self.certificate, self.key, password="")
            if self.ca is not None:
                context.load_verify_locations(self.ca)
        except OSError as error:
            raise BadInput(
                f"the TLS files cannot be used ({error}); give PEM files, and the certificate's key"
            ) from None
        return context


def certificate_names(peer_certificate: Mapping[str, Any] | None) -> frozenset[str]:
    """The common name and alternative names in what `getpeercert()` returned."""
    if not peer_certificate:
        return frozenset()
    subject = (value for part in peer_certificate.get("subject", ()) for key, value in part if key == "commonName")
    return frozenset((*subject, *(value for _, value in peer_certificate.get("subjectAltName", ()))))
