"""URIs as people type them. Every message that shows one takes it through `hide_secrets`."""

import os
import re
from urllib.parse import parse_qs, parse_qsl, quote, urlencode

URI = re.compile(r"[a-zA-Z][a-zA-Z0-9+.-]+://")
# A password often has a slash in it, and seldom comes escaped. The slashes after the scheme are
# counted loosely, since a typo or `pathlib` loses one. These three schemes have no passwords.
_CREDENTIALS = re.compile(
    r"(?!(?:file|hdfs|viewfs):)(?P<scheme>(?:[a-zA-Z][a-zA-Z0-9+.-]+:)?[a-zA-Z][a-zA-Z0-9+.-]+"
    r"(?::/+|//+|:(?=[^/]*:.*@.*/)))(?P<user>[^/?:]*):(?P<password>[^@]*(?:@[^/?@]*)*)@",
    re.DOTALL,
)
_PUBLIC_PARAMETERS = ("endpoint_override", "region", "scheme")


def has_credentials(where: str) -> bool:
    return _CREDENTIALS.match(where) is not None


def hide_secrets(where: str) -> str:
    """A path or a URI of any scheme, without a password and any query that might hold one.

    Examples:
        >>> hide_secrets("s3a://key:se/cret@plant/raw?region=eu-west-1&token=7")
        's3a://plant/raw?region=eu-west-1'
    """
    if found := _CREDENTIALS.match(where):
        # All up to the last @ goes, as a password may have both that and a slash.
        hidden, _, rest = where.rpartition("@")
        # That @ may lie in the query's own password.
        where = found["scheme"] + ("..." if re.search(r"\?.*=", hidden) else rest)
    elif not URI.match(where):
        return where
    path, _, query = where.partition("?")
    public = [pair for pair in parse_qsl(query) if pair[0] in _PUBLIC_PARAMETERS]
    return f"{path}?{urlencode(public)}" if public else path


def for_arrow(uri: str) -> str:
    """pyarrow wants spaces, brackets and all but ASCII escaped."""
    scheme, _, rest = uri.partition("://")
    credentials = ""
    if found := _CREDENTIALS.match(uri):
        user, password = (quote(found[part], safe="%") for part in ("user", "password"))
        credentials, rest = f"{user}:{password}@", uri[found.end() :]
    path, _, query = rest.partition("?")
    endpoint = os.environ.get("AWS_ENDPOINT_URL_S3") or os.environ.get("AWS_ENDPOINT_URL")
    # Unless the URI itself has the endpoint, pyarrow asks AWS for the bucket's region.
    if scheme == "s3" and endpoint and "endpoint_override" not in parse_qs(query):
        query += ("&" if query else "") + urlencode({"endpoint_override": endpoint})
    path = quote(os.fsencode(re.sub("%(?![0-9a-fA-F]{2})", "%25", path)), safe="/%:@")
    return f"{scheme}://{credentials}{path}" + (f"?{query}" if query else "")
