# A cluster to try on one machine: Kafka, two API nodes and a scavenger.
#
#   export SOJOURN_API_KEY=$(openssl rand -hex 24)
#   docker compose up --build --wait
#   curl -X POST 127.0.0.1:7400/v1/sessions -H "Authorization: Bearer $SOJOURN_API_KEY"
#
# One broker keeps one copy of the log. In production, use three.
name: sojourn

x-sojourn: &sojourn
  build: .
  init: true
  restart: unless-stopped
  stop_grace_period: 30s
  depends_on:
    kafka: { condition: service_healthy }

x-ready: &ready
  interval: 5s
  timeout: 5s
  retries: 3
  start_period: 2m

x-api: &api
  <<: *sojourn
  command: [serve]
  environment:
    SOJOURN_BROKERS: kafka:9092
    SOJOURN_API_KEY: ${SOJOURN_API_KEY:?set it to a long random string}
  healthcheck:
    <<: *ready
    test:
      [CMD, node, -e, "fetch('http://127.0.0.1:7400/health/ready').then((r) => process.exit(r.ok ? 0 : 1))"]

services:
  kafka:
    image: apache/kafka:4.3.1
    restart: unless-stopped
    environment:
      KAFKA_NODE_ID: 1
      KAFKA_PROCESS_ROLES: broker,controller
      KAFKA_CONTROLLER_QUORUM_VOTERS: 1@localhost:9093
      KAFKA_CONTROLLER_LISTENER_NAMES: CONTROLLER
      KAFKA_LISTENERS: PLAINTEXT://:9092,CONTROLLER://localhost:9093
      KAFKA_ADVERTISED_LISTENERS: PLAINTEXT://kafka:9092
      KAFKA_LISTENER_SECURITY_PROTOCOL_MAP: PLAINTEXT:PLAINTEXT,CONTROLLER:PLAINTEXT
      KAFKA_LOG_DIRS: /var/lib/kafka/data
      KAFKA_OFFSETS_TOPIC_REPLICATION_FACTOR: 1
      KAFKA_GROUP_INITIAL_REBALANCE_DELAY_MS: 0
      KAFKA_AUTO_CREATE_TOPICS_ENABLE: 'false'
    volumes: [kafka:/var/lib/kafka/data]
    healthcheck:
      <<: *ready
      timeout: 15s
      test: [CMD, /opt/kafka/bin/kafka-topics.sh, --bootstrap-server, 'localhost:9092', --list]

  api-1:
    <<: *api
    ports: ['127.0.0.1:7400:7400', '127.0.0.1:7401:7401']
    volumes: [api-1:/data]

  api-2:
    <<: *api
    ports: ['127.0.0.1:7410:7400', '127.0.0.1:7411:7401']
    volumes: [api-2:/data]

  scavenger:
    <<: *sojourn
    command: [scavenge]
    environment:
      SOJOURN_BROKERS: kafka:9092
    ports: ['127.0.0.1:7402:7402']
    volumes: [scavenger:/data]
    healthcheck:
      <<: *ready
      test:
        [CMD, node, -e, "fetch('http://127.0.0.1:7402/health/ready').then((r) => process.exit(r.ok ? 0 : 1))"]

volumes:
  kafka:
  api-1:
  api-2:
  scavenger:
