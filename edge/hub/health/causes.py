"""Why a device or a router is not heard, in the same words wherever that is noticed."""

WIFI_6 = (
    "A Wi-Fi 6 or 7 device on a Wi-Fi 6 or 7 access point sends data that the routers cannot decode: "
    "set that network to 802.11ac (Wi-Fi 5)."
)
MAKE_IT_SEND = "Make it send: record from the hub's page in its own browser, or start an upload or a video call on it."
UNHEARD = f"{WIFI_6} {MAKE_IT_SEND} Check that it is on the site's channel, and that its MAC is fixed for this network."
FIXED_LIST = "A router that was bundled with `--device` forwards no other; bundle it again without that flag."
RESTORE_KEYS = "restore the keys that its bundle was made with, or make and install a new bundle"
LOCKED_OUT = "it is locked out, since its key was revoked; give it a new key, and install a new bundle"
# A refused handshake carries no router's name, so the hub cannot tell whose agent it was.
KEY_REFUSED = f"it is not connected, and the hub is refusing a router's key; if that is this router's, {RESTORE_KEYS}"
UNREPORTED = (
    "Check that its Bluetooth is on, and that a node's own page lists it under the same id. "
    "A phone or a watch needs to be enrolled there first, or to run a beacon app."
)
NODE_OFFLINE = "the node is not on the broker; check its power and Wi-Fi, and that its room has this name"
NAME_THE_BROKER = "name the broker that they publish to, on the page or with --mqtt"
