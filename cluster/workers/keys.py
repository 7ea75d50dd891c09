"""TLS for the clusters that windbid starts. Whoever can talk to a Dask port can run code as its owner."""

import datetime as dt
import logging
import os
from pathlib import Path
from typing import Any

import dask.config
from distributed import Security

log = logging.getLogger(__name__)

ROLES = ("client", "scheduler", "worker")
OPT_OUT = "distributed.comm.require-encryption"


def is_opted_out() -> bool:
    """Dask leaves the setting empty, so `false` is someone's own word."""
    return dask.config.get(OPT_OUT, None) is False and not has_own_keys()


def has_own_keys() -> bool:
    """Whether Dask's settings name the user's own certificates."""
    return bool(dask.config.get("distributed.comm.tls.ca-file", None))


def warn_of_open_ports(cause: str) -> None:
    log.warning("TLS is off (%s): whoever can reach Dask's ports can run code as you", cause)


def own_security() -> Any:
    """The keys in Dask's settings. A certificate's file may hold its key too."""
    given = Security()
    keys = {f"tls_{role}_key": _key_file(given.get_tls_config_for_role(role)) for role in ROLES}
    return Security(require_encryption=True, **keys)


def _key_file(files: dict[str, str | None]) -> str | None:
    return files["key"] or files["cert"]


def temporary_security(folder: Path) -> Any:
    """A new key for one run, in a file that only the user can read. Only its holders are trusted."""
    path = folder / "key.pem"
    with os.fdopen(os.open(path, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o600), "wb") as file:
        file.write(_key_and_certificate())
    files = {f"tls_{role}_{part}": str(path) for role in ROLES for part in ("key", "cert")}
    return Security(require_encryption=True, tls_ca_file=str(path), **files)


def _key_and_certificate() -> bytes:
    """Dask's own temporary certificate starts now, so a node whose clock is a little behind refuses it."""
    from cryptography import x509
    from cryptography.hazmat.primitives import hashes, serialization
    from cryptography.hazmat.primitives.asymmetric import ec

    key, now = ec.generate_private_key(ec.SECP256R1()), dt.datetime.now(dt.UTC)
    name = x509.Name([x509.NameAttribute(x509.NameOID.COMMON_NAME, "windbid")])
    certificate = x509.CertificateBuilder(
        issuer_name=name,
        subject_name=name,
        public_key=key.public_key(),
        serial_number=x509.random_serial_number(),
        not_valid_before=now - dt.timedelta(days=1),
        not_valid_after=now + dt.timedelta(days=365),
    ).sign(key, hashes.SHA256())
    pem = serialization.Encoding.PEM
    secret = key.private_bytes(pem, serialization.PrivateFormat.PKCS8, serialization.NoEncryption())
    return secret + certificate.public_bytes(pem)


def worker_settings(security: Any) -> dict[str, Any]:
    """Dask's settings by which a worker uses these keys."""
    files = security.get_tls_config_for_role("worker")
    return {
        OPT_OUT: True,
        "distributed.comm.tls.ca-file": files["ca_file"],
        "distributed.comm.tls.worker.cert": files["cert"],
        "distributed.comm.tls.worker.key": files["key"],
    }
