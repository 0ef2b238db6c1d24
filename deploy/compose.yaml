# A hub and its broker, on Linux. docs/deploy.md says what to write in the file .env beside this one.
name: csiloc

services:
  hub:
    build:
      context: ..
      args: [TRAINER, TORCH_INDEX, PIP_EXTRA_INDEX_URL]
    command: [csiloc, hub, ., --mqtt, "mqtt://hub-home@127.0.0.1:1883"]
    environment:
      CSILOC_MQTT_PASSWORD: ${HUB_PASSWORD:?write HUB_PASSWORD=... in .env}
    volumes:
      - ${SITE:?write SITE=/path/of/the/folder in .env}:/site
    # The page must know this computer's own address, to put it in the routers' bundles.
    network_mode: host
    init: true
    read_only: true
    tmpfs: [/tmp]
    restart: unless-stopped
    stop_grace_period: 15s
    depends_on: [broker]

  broker:
    image: eclipse-mosquitto:2
    command: [sh, /csiloc/broker.sh, /csiloc/csiloc.acl]
    environment:
      HUB_PASSWORD: ${HUB_PASSWORD:?write HUB_PASSWORD=... in .env}
      HOME_ASSISTANT_PASSWORD: ${HOME_ASSISTANT_PASSWORD:?write HOME_ASSISTANT_PASSWORD=... in .env}
      READER_PASSWORD: ${READER_PASSWORD:-}
      NODES_PASSWORD: ${NODES_PASSWORD:-}
    volumes:
      - ./container/broker.sh:/csiloc/broker.sh:ro
      - ./mosquitto/csiloc.acl:/csiloc/csiloc.acl:ro
    # It has no TLS, so only this computer reaches it, unless .env says BROKER_ADDRESS=0.0.0.0.
    ports: ["${BROKER_ADDRESS:-127.0.0.1}:1883:1883"]
    restart: unless-stopped
