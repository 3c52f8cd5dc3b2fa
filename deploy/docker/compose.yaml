# A broker, a coordinator and one hub. SITE is a folder that you prepare: see docs/operate/deploy.md.
name: vedette

x-confined: &confined
  restart: unless-stopped
  init: true
  read_only: true
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]

services:
  broker:
    <<: *confined
    image: eclipse-mosquitto:2.0
    user: "1883:1883"
    command: [mosquitto, -c, /etc/mosquitto/vedette/vedette.conf]
    ports: ["8883:8883", "8884:8884"]
    volumes: ["${SITE:?}/broker:/etc/mosquitto/vedette:ro"]

  coordinator:
    <<: *confined
    build: {context: ../.., dockerfile: deploy/docker/coordinator.Dockerfile}
    depends_on: [broker]
    ports: ["127.0.0.1:8080:8080"]
    shm_size: 512m # Ray's object store
    stop_grace_period: 2m
    tmpfs: [/tmp]
    volumes: ["${SITE:?}/coordinator:/etc/vedette:ro", "store:/var/lib/vedette"]

  hub:
    <<: *confined
    build: {context: ../.., dockerfile: deploy/docker/hub.Dockerfile}
    depends_on: [broker]
    volumes: ["${SITE:?}/hub:/etc/vedette-edge:ro", "spool:/var/lib/vedette-edge"]

volumes:
  store:
  spool:
