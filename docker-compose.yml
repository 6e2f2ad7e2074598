# docker compose up --detach --build    Kafka, a generated graph, its producer and the consumer
# docker compose run --rm finalizer     memberships, from the newest checkpoint

x-clago: &clago
  build: .
  init: true
  environment:
    CLAGO_CONFIG: /etc/clago/compose.toml
  volumes:
    - ./config:/etc/clago:ro
    - clago-data:/data

services:
  kafka:
    image: apache/kafka:4.1.1
    restart: unless-stopped
    ports:
      - 127.0.0.1:9092:9092
    # One KAFKA_ variable discards all the image's defaults, so a single node needs all of these.
    environment:
      KAFKA_NODE_ID: 1
      KAFKA_PROCESS_ROLES: broker,controller
      KAFKA_LISTENERS: HOST://:9092,INTERNAL://:19092,CONTROLLER://:9093
      KAFKA_ADVERTISED_LISTENERS: HOST://127.0.0.1:9092,INTERNAL://kafka:19092
      KAFKA_LISTENER_SECURITY_PROTOCOL_MAP: HOST:PLAINTEXT,INTERNAL:PLAINTEXT,CONTROLLER:PLAINTEXT
      KAFKA_CONTROLLER_QUORUM_VOTERS: 1@kafka:9093
      KAFKA_CONTROLLER_LISTENER_NAMES: CONTROLLER
      KAFKA_INTER_BROKER_LISTENER_NAME: INTERNAL
      KAFKA_OFFSETS_TOPIC_REPLICATION_FACTOR: 1
      KAFKA_TRANSACTION_STATE_LOG_REPLICATION_FACTOR: 1
      KAFKA_TRANSACTION_STATE_LOG_MIN_ISR: 1
      KAFKA_LOG_DIRS: /var/lib/kafka/data
    volumes:
      - kafka-data:/var/lib/kafka/data
    healthcheck:
      test: /opt/kafka/bin/kafka-broker-api-versions.sh --bootstrap-server 127.0.0.1:9092
      interval: 10s
      timeout: 10s
      retries: 12

  generator:
    <<: *clago
    command: generate --output graph --nodes 2000

  producer:
    <<: *clago
    command: produce graph.edges.gz
    depends_on:
      generator: {condition: service_completed_successfully}
      kafka: {condition: service_healthy}

  consumer:
    <<: *clago
    # Every interface of the container; the host publishes the port on loopback only.
    command: consume --checkpoint-dir state --metrics-host 0.0.0.0 --metrics-port 9464
    restart: unless-stopped
    stop_grace_period: 1m
    ports:
      - 127.0.0.1:9464:9464
    healthcheck:
      test:
        - CMD
        - python
        - -c
        - import urllib.request as r; r.urlopen("http://127.0.0.1:9464/health", timeout=5)
      interval: 10s
      start_period: 2m
    depends_on:
      kafka: {condition: service_healthy}

  finalizer:
    <<: *clago
    profiles: [finalize]
    command: finalize state --output result --output-topic memberships
    depends_on:
      kafka: {condition: service_healthy}

volumes:
  kafka-data:
  clago-data:
