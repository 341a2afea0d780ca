# Untested. Kafka, a worker and the service, with the dashboard at http://127.0.0.1:8700
#   export TAILMON_TOKEN=$(openssl rand -hex 16)
#   docker compose -f configs/compose.yaml up --build
#   docker compose -f configs/compose.yaml run -T worker publish - --config /etc/tailmon.toml < monitor/data/wti.csv
x-tailmon: &tailmon
  build: { context: .., dockerfile: configs/Dockerfile }
  configs: [{ source: tailmon, target: /etc/tailmon.toml }]
  depends_on: { kafka: { condition: service_healthy } }
  restart: unless-stopped

x-kafka: &kafka
  KAFKA_CONTROLLER_LISTENER_NAMES: CONTROLLER
  KAFKA_CONTROLLER_QUORUM_VOTERS: 0@controller:9093
  KAFKA_LISTENER_SECURITY_PROTOCOL_MAP: CONTROLLER:PLAINTEXT,PLAINTEXT:PLAINTEXT
  KAFKA_LOG_DIRS: /var/lib/kafka/data

services:
  # Apart from the broker: a node that is both can leave a transaction hanging after a crash.
  controller:
    image: apache/kafka:4.3.2
    restart: unless-stopped
    environment:
      <<: *kafka
      KAFKA_NODE_ID: 0
      KAFKA_PROCESS_ROLES: controller
      KAFKA_LISTENERS: CONTROLLER://:9093
    volumes: ["controller:/var/lib/kafka/data"]
  # One broker, so its volume is the only copy of the windows.
  kafka:
    image: apache/kafka:4.3.2
    restart: unless-stopped
    depends_on: [controller]
    environment:
      <<: *kafka
      KAFKA_NODE_ID: 1
      KAFKA_PROCESS_ROLES: broker
      KAFKA_LISTENERS: PLAINTEXT://:9092
      KAFKA_ADVERTISED_LISTENERS: PLAINTEXT://kafka:9092
      KAFKA_AUTO_CREATE_TOPICS_ENABLE: "false"
      KAFKA_OFFSETS_TOPIC_REPLICATION_FACTOR: 1
      KAFKA_TRANSACTION_STATE_LOG_REPLICATION_FACTOR: 1
      KAFKA_TRANSACTION_STATE_LOG_MIN_ISR: 1
    volumes: ["kafka:/var/lib/kafka/data"]
    healthcheck:
      test: /opt/kafka/bin/kafka-topics.sh --bootstrap-server kafka:9092 --list
      interval: 5s
      retries: 24
  worker:
    <<: *tailmon
    command: run --config /etc/tailmon.toml
    stop_grace_period: 30s
    healthcheck:
      test: python -c "import urllib.request as r; r.urlopen('http://127.0.0.1:9464/readyz')"
      start_period: 2m
  service:
    <<: *tailmon
    command: serve --config /etc/tailmon.toml --host 0.0.0.0
    environment:
      TAILMON_TOKEN: ${TAILMON_TOKEN:?set it to 16 or more random characters}
    ports: ["127.0.0.1:8700:8700"]
    volumes: ["service:/data"]
    healthcheck:
      test: python -c "import urllib.request as r; r.urlopen('http://127.0.0.1:8700/healthz')"
      start_period: 2m

configs:
  tailmon:
    content: |
      kind = "price"
      [kafka]
      brokers = ["kafka:9092"]
      topics = ["ticks"]

volumes:
  controller:
  kafka:
  service:
