"""The names of the MQTT topics."""

import hashlib
import re
from dataclasses import dataclass


def entity_key(kind: str, name: str) -> str:
    """Return a topic level for a zone or a look. The digest keeps similar names apart."""
    readable = re.sub("[^a-z0-9]+", "_", name.lower())[:24]
    return f"{kind}_{readable}_{hashlib.sha256(name.encode()).hexdigest()[:8]}"


@dataclass(frozen=True)
class Topics:
    """One bridge's topics. A key names one entity, and "+" stands for all of them."""

    discovery_prefix: str
    node: str

    @property
    def device(self) -> str:
        return f"pixelbridge_{self.node}"

    @property
    def availability(self) -> str:
        return f"pixelbridge/{self.node}/availability"

    @property
    def home_assistant_status(self) -> str:
        return f"{self.discovery_prefix}/status"

    def config(self, platform: str, key: str) -> str:
        return f"{self.discovery_prefix}/{platform}/{self.device}/{key}/config"

    def state(self, key: str) -> str:
        return f"pixelbridge/{self.node}/{key}/state"

    def command(self, key: str) -> str:
        return f"pixelbridge/{self.node}/{key}/set"

    @staticmethod
    def key_in(topic: str) -> str:
        """Return the key in a config, state or command topic."""
        return topic.rpartition("/")[0].rpartition("/")[2]
