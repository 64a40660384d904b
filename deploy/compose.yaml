# An origin, a controller and three surrogates:
#   docker compose -f deploy/compose.yaml up --build --detach
#   curl -I http://127.0.0.1:8081/
#   docker compose -f deploy/compose.yaml exec controller surrogatectl status

x-contained: &contained
  read_only: true
  tmpfs: [/tmp]
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]

x-surrogate: &surrogate
  <<: *contained
  image: surrogated
  restart: unless-stopped
  stop_grace_period: 20s  # Keep it above SURROGATED_DRAIN_TIMEOUT, or the drain is cut short.
  depends_on:
    setup: {condition: service_completed_successfully}

x-settings: &settings
  SURROGATED_CONTROLLER: https://controller:7480
  SURROGATED_TOKEN_FILE: /join/token
  SURROGATED_PEER_LISTEN: ":7481"
  SURROGATED_CAPACITY: 1G
  SURROGATED_DRAIN_TIMEOUT: 10s

services:
  origin:
    image: nginx:stable
    restart: unless-stopped

  controller:
    <<: *contained
    image: surrogate-controller
    build: {context: .., dockerfile: deploy/Containerfile, target: controller}
    restart: unless-stopped
    ports: ["127.0.0.1:7480:7480"]
    volumes: ["controller:/state"]

  # The first time, it adds the site and hands on the join token. The surrogates must not see the
  # controller's volume, which has the fleet's keys.
  setup:
    <<: *contained
    image: surrogate-controller
    environment: {SURROGATECTL_CONTROLLER: "https://controller:7480"}
    command:
      - sh
      - -ec
      - >-
        test -e /join/token ||
        surrogatectl sites put demo --host '*' --origin http://origin --default-ttl 10m;
        cp /state/join.token /join/token
    healthcheck: {disable: true}
    volumes: ["controller:/state:ro", "join:/join"]
    depends_on:
      controller: {condition: service_healthy}
      origin: {condition: service_started}

  paris:
    <<: *surrogate
    build: {context: .., dockerfile: deploy/Containerfile, target: surrogated}
    environment: {<<: *settings, SURROGATED_NAME: paris, SURROGATED_PEER_ADVERTISE: "paris:7481"}
    ports: ["127.0.0.1:8081:8080"]
    volumes: ["paris:/state", "join:/join:ro"]

  london:
    <<: *surrogate
    environment: {<<: *settings, SURROGATED_NAME: london, SURROGATED_PEER_ADVERTISE: "london:7481"}
    ports: ["127.0.0.1:8082:8080"]
    volumes: ["london:/state", "join:/join:ro"]

  tokyo:
    <<: *surrogate
    environment: {<<: *settings, SURROGATED_NAME: tokyo, SURROGATED_PEER_ADVERTISE: "tokyo:7481"}
    ports: ["127.0.0.1:8083:8080"]
    volumes: ["tokyo:/state", "join:/join:ro"]

volumes: {controller: {}, join: {}, paris: {}, london: {}, tokyo: {}}
