"""One connection to an MQTT broker: its TLS and login, the protocol's version, and why it failed."""

import ssl

from paho.mqtt.client import Client
from paho.mqtt.enums import CallbackAPIVersion, MQTTProtocolVersion
from paho.mqtt.reasoncodes import ReasonCode

from edge.errors import InputError
from edge.hub.config.settings import Mqtt

MQTT_5 = MQTTProtocolVersion.MQTTv5
PROTOCOLS = (MQTT_5, MQTTProtocolVersion.MQTTv311)
"""In the order in which they are tried. Only in MQTT 5 does a broker say that its access list drops a message."""
HUNG_UP = "hung up; check whether it needs mqtts:// or a client certificate"


def make_client(mqtt: Mqtt, client_id: str = "", protocol: MQTTProtocolVersion = MQTT_5) -> Client:
    """A client with the settings' TLS and password, not yet connected. It serves for one connection."""
    client = Client(CallbackAPIVersion.VERSION2, client_id, protocol=protocol, reconnect_on_failure=False)
    client.suppress_exceptions = True  # One in a callback would end the network thread unnoticed.
    if mqtt.username:
        client.username_pw_set(mqtt.username, mqtt.password)
    if mqtt.tls:
        client.tls_set_context(_tls_context(mqtt))
    return client


def why_unreachable(error: BaseException) -> str:
    """What is wrong with a broker that could not be connected to, and the fix."""
    if isinstance(error, ssl.SSLCertVerificationError):
        return f"is not trusted ({error.verify_message}); give its CA as ca_file in hub.toml, and its certified name"
    if isinstance(error, ssl.SSLError | ConnectionResetError):
        return "did not agree on TLS; check that this is its port for mqtts://"
    return f"cannot be reached ({getattr(error, 'strerror', None) or error}); check that it runs there"


def why_refused(reason: ReasonCode) -> str | None:
    """Why a broker turned the hub down, and the fix. None if it only does not speak this version."""
    if reason in ("Unsupported protocol version", "Protocol error", "Malformed packet"):
        return None
    return f"refused the login ({reason}); check the username, the password and the access list"


def why_dropped(topic: str, root: str) -> str:
    """What an access list lacks that drops this topic. `root` is the site's own, as in `csiloc/home`."""
    if topic.startswith(f"{root}/"):
        return f"drops what the hub publishes under {root}/; allow `readwrite {root}/#` in its access list"
    discovery = f"{topic.rsplit('/', 2)[0]}/+/config"
    return f"drops Home Assistant's discovery, so no entity appears; allow `write {discovery}` in its access list"


def _tls_context(mqtt: Mqtt) -> ssl.SSLContext:
    try:
        context = ssl.create_default_context(cafile=mqtt.ca_file)
    except OSError as error:
        raise InputError(f"{mqtt.ca_file}: no certificate can be read from it; give the CA's PEM file") from error
    if mqtt.ca_file:  # From Python 3.13 on, the strict check refuses a CA from a plain `openssl req -x509`.
        context.verify_flags &= ~ssl.VERIFY_X509_STRICT
    try:
        if mqtt.cert_file:
            context.load_cert_chain(mqtt.cert_file, mqtt.key_file, password="")
    except OSError as error:
        remedy = "give a PEM certificate as cert_file, and its key, with no passphrase, as key_file"
        raise InputError(f"{mqtt.cert_file}: cannot be used to log in to the broker; {remedy}") from error
    return context
