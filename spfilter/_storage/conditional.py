"""Conditional writes to an object store. pyarrow has none, so obstore gets its settings."""

import contextlib
import datetime as dt
import errno
import functools
from collections.abc import Iterator
from typing import Any

import obstore
import obstore.exceptions
import obstore.store

# As few as pyarrow makes, so that a store that is down does not take minutes to report.
_RETRIES: Any = {"max_retries": 3}


class ObjectStore:
    """A bucket of pyarrow's S3 or GCS file system."""

    def __init__(self, filesystem: Any, bucket: str) -> None:
        # A file system's options show only in what it would pickle.
        _, (options,) = filesystem.__reduce__()
        endpoint = options["endpoint_override"]
        if endpoint and "://" not in endpoint:
            endpoint = f"{options['scheme'] or 'https'}://{endpoint}"
        # With the default of 30 seconds, no large object could be written.
        client = {"allow_http": endpoint.startswith("http:"), "timeout": "6h"}
        config: Any = {"client_options": client, "retry_config": _RETRIES}
        config["skip_signature"] = options["anonymous"]
        self._store: Any
        with _as_os_error():
            if filesystem.type_name == "s3":
                config |= {"endpoint": endpoint} if endpoint else {}
                config |= {} if options["anonymous"] else _aws_credentials(options)
                self._store = obstore.store.S3Store(bucket, region=filesystem.region, **config)
            else:
                config |= {"base_url": endpoint} if endpoint else {}
                if token := options["access_token"]:
                    config["credential_provider"] = lambda: {"token": token, "expires_at": None}
                self._store = obstore.store.GCSStore(bucket, **config)

    def version(self, key: str) -> str | None:
        """None if there is no such object."""
        try:
            with _as_os_error():
                found = obstore.head(self._store, key)
        except FileNotFoundError:
            return None
        return _version_of(found)

    def read(self, key: str) -> bytes:
        """In one request. pyarrow asks for the size first, and so may cut a newer object short."""
        with _as_os_error():
            return bytes(obstore.get(self._store, key).bytes())

    def replace(self, key: str, data: Any, version: str | None) -> str | None:
        """Write the object if it still has this version. Gives the new one, or else None."""
        generation, _, e_tag = (version or "").partition(" ")
        known = {"e_tag": e_tag} | ({"version": generation} if generation else {})
        mode: Any = known if version else "create"
        contents = memoryview(data).cast("B") if len(data) else b""
        with _as_os_error():
            try:
                put = obstore.put(self._store, key, contents, mode=mode, use_multipart=False)
            except (obstore.exceptions.PreconditionError, obstore.exceptions.AlreadyExistsError):
                return None
            except FileNotFoundError:
                if version is None:
                    raise
                return None
        return _version_of(put)


def _version_of(answer: Any) -> str:
    return f"{answer['version'] or ''} {answer['e_tag']}"


def _aws_credentials(options: dict[str, Any]) -> dict[str, Any]:
    """Those that pyarrow uses. obstore by itself would pass over profiles and roles."""
    keys = {
        "access_key_id": options["access_key"],
        "secret_access_key": options["secret_key"],
        "token": options["session_token"] or None,
    }
    if not options["access_key"]:
        role = options["role_arn"], options["session_name"], options["external_id"]
        if (found := _default_credentials(*role)) is None:
            return {"skip_signature": True}
        return {"credential_provider": functools.partial(_current_keys, found)}
    return {"credential_provider": lambda: keys | {"expires_at": None}}


def _default_credentials(role_arn: str, session_name: str, external_id: str) -> Any:
    import botocore.credentials
    import botocore.session

    session = botocore.session.get_session()
    found = session.get_credentials()
    if found is None or not role_arn:
        return found
    extra = {"RoleSessionName": session_name, "ExternalId": external_id}
    fetcher = botocore.credentials.AssumeRoleCredentialFetcher(
        session.create_client, found, role_arn, {name: extra[name] for name in extra if extra[name]}
    )
    return botocore.credentials.DeferredRefreshableCredentials(fetcher.fetch_credentials, "role")


def _current_keys(credentials: Any) -> dict[str, Any]:
    keys = credentials.get_frozen_credentials()
    # botocore renews keys that have under ten minutes left.
    expiry = dt.datetime.now(dt.UTC) + dt.timedelta(minutes=9)
    return {
        "access_key_id": keys.access_key,
        "secret_access_key": keys.secret_key,
        "token": keys.token,
        "expires_at": expiry,
    }


@contextlib.contextmanager
def _as_os_error() -> Iterator[None]:
    try:
        yield
    except (obstore.exceptions.BaseError, FileNotFoundError) as error:
        # The rest is a dump of the request.
        cause = str(error).partition("\n")[0]
        is_missing = isinstance(error, FileNotFoundError | obstore.exceptions.NotFoundError)
        raise OSError(errno.ENOENT if is_missing else errno.EIO, cause) from None
