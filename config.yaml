# csiloc as a Home Assistant app. The Supervisor builds an app from its own folder alone, so this lies at the top,
# beside the Dockerfile and the source. It takes any other config.yaml or config.json below for an app too.
name: csiloc
slug: csiloc
version: "0.2.0"
description: Who is in which room, from Wi-Fi routers or ESPresense nodes
arch: [aarch64, amd64]

# The page must know this computer's own address, to put it in the routers' bundles and in wall links.
host_network: true
services: ["mqtt:want"]
timeout: 15
watchdog: "tcp://[HOST]:[PORT:8642]"

ingress: true
ingress_port: 8642
ingress_stream: true # For a model of over 16 MiB.
panel_icon: mdi:floor-plan
panel_title: csiloc
