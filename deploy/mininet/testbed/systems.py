"""What is compared. Each has the same storage in each place."""

from dataclasses import dataclass


@dataclass(frozen=True)
class System:
    """A setting that is None is not passed, so the program's default holds."""

    name: str
    label: str
    algorithm: str | None = None
    static_share: float | None = None
    policy: str | None = None
    pushes: bool = True
    is_ours: bool = True
    has_shield: bool = False

    @property
    def can_be_simulated(self) -> bool:
        return not self.has_shield


NO_CDN = System("none", "no CDN", None, 0, "lru", pushes=False, is_ours=False)
NGINX = System("nginx", "independent nginx caches", None, 0, "lru", pushes=False, is_ours=False)
NGINX_SHIELD = System("nginx-shield", "nginx caches behind a shield", pushes=False, is_ours=False,
                      has_shield=True)

# Pure caching and pure replication are those of the reward/penalty paper. The last four
# differ in their algorithm alone.
SYSTEMS = {system.name: system for system in [
    NO_CDN,
    NGINX,
    NGINX_SHIELD,
    System("caching", "pure caching", None, 0, "lru", pushes=False),
    System("replication", "pure replication", "il2p", 1, "rp-adaptive"),
    System("lat-cdn", "lat-cdn", "lat-cdn", 0.5, "rp-adaptive"),
    System("il2p", "il2p (the defaults)", "il2p", 0.5, "rp-adaptive"),
    System("utility", "utility", "utility", 0.5, "rp-adaptive"),
    System("optimize", "optimize", "optimize", 0.5, "rp-adaptive"),
]}

# The fleet that an operator gets without changing a setting.
DEFAULT = SYSTEMS["il2p"]
