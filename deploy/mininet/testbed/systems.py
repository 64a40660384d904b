"""What is compared. Each has the same storage in each place."""

from dataclasses import dataclass


@dataclass(frozen=True)
class System:
    name: str
    label: str
    algorithm: str | None = None  # None: nothing is pushed
    static_share: float = 0
    policy: str = "rp-adaptive"
    is_ours: bool = True


NO_CDN = System("none", "no CDN", policy="lru", is_ours=False)
NGINX = System("nginx", "independent nginx caches", policy="lru", is_ours=False)

# Pure caching and pure replication are those of the reward/penalty paper. The last four
# differ from the defaults in their algorithm alone.
SYSTEMS = {system.name: system for system in [
    NO_CDN,
    NGINX,
    System("caching", "pure caching", policy="lru"),
    System("replication", "pure replication", "il2p", static_share=1),
    System("lat-cdn", "lat-cdn", "lat-cdn", 0.5),
    System("il2p", "il2p (the defaults)", "il2p", 0.5),
    System("utility", "utility", "utility", 0.5),
    System("optimize", "optimize", "optimize", 0.5),
]}
