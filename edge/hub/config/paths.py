"""Where a hub's files are. What the settings do not name lies beside the file that the hub was given."""

import os
import shlex
from dataclasses import dataclass
from pathlib import Path

from edge.hub.config.addresses import Address
from edge.hub.config.settings import Settings

MODEL_NAME = "model.onnx"  # Looked for beside a site file.
SITE_NAME = "site.toml"  # Looked for beside a model.
SETTINGS_NAME = "hub.toml"


def is_folder(path: Path) -> bool:
    """Whether the hub was given a site's folder, which need not exist yet, and not a model or a site file."""
    return path.is_dir() or not (path.suffix or path.exists())


def folder_settings(folder: Path) -> Settings:
    """The defaults of a site's folder: it holds everything, and routers and phones on the network can reach the hub."""
    states = [folder / name for name in ("state.json", "site.state.json", "model.state.json")]
    state = next(filter(Path.exists, states), states[0])  # The last two are those of a hub that was given a file.
    return Settings(listen="tcp://0.0.0.0:5555", keys=folder / "keys", state=state, web=Address("0.0.0.0", 8080))


@dataclass(frozen=True)
class HubPaths:
    site: Path
    survey: Path
    model: Path
    state: Path
    certificate: Path  # For HTTPS. The hub makes one, unless the settings name it.
    token: Path | None  # None if the page needs none: on loopback, unless the settings name a file.

    @classmethod
    def beside(cls, path: Path, settings: Settings) -> "HubPaths":
        """`path` is a site file or a model file."""
        if path.suffix.lower() == ".toml":
            site, model = path, path.with_name(MODEL_NAME)
        else:
            site, model = settings.site or path.with_name(SITE_NAME), path
        service_folder = os.environ.get("STATE_DIRECTORY", "").partition(":")[0]  # Set by systemd.
        state = settings.state or (
            Path(service_folder, "state.json") if service_folder else path.parent / f"{path.stem}.state.json"
        )
        exposed = settings.web and not settings.web.loopback
        token = settings.web_token_file or (state.with_name("web-token") if exposed else None)
        certificate = settings.web_cert_file or state.with_name("web-certificate.pem")
        return cls(site, settings.survey or path.parent / "survey", model, state, certificate, token)

    @property
    def fit_command(self) -> str:
        return shlex.join(["trainer", "fit", str(self.site), str(self.survey), "--out", str(self.model)])

    @property
    def first_fit_command(self) -> str:
        """For nodes, which need no survey."""
        return shlex.join(["trainer", "fit", str(self.site), "--out", str(self.model)])
