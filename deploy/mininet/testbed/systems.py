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
    origin_bias: str | None = None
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

FIXED_BIAS = "10ms/100ms"

# The fleet that an operator gets without changing a setting.
DEFAULT = System("auto", "auto (the defaults)")

# Pure caching and pure replication are those of the reward/penalty paper. The four that are
# named after an algorithm differ in nothing else.
SYSTEMS = {system.name: system for system in [
    NO_CDN,
    NGINX,
    NGINX_SHIELD,
    System("caching", "pure caching", None, 0, "lru", FIXED_BIAS, pushes=False),
    System("replication", "pure replication", "il2p", 1, "rp-adaptive", FIXED_BIAS),
    *(System(name, name, name, 0.5, "rp-adaptive", FIXED_BIAS)
      for name in ("lat-cdn", "il2p", "utility", "optimize")),
    DEFAULT,
]}
