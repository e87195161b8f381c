# The gateway with all three brokers, for trying it out:
#
#   docker compose -f configs/deploy/compose.yaml up --build
#
# It has no users, so its port is published on this machine's loopback only.
name: cdmigw

services:
  cdmigw:
    build: ../..
    command: [serve, --config, /etc/cdmigw.yaml, --allow-anonymous]
    ports: ["127.0.0.1:8080:8080"]
    environment:
      AWS_ACCESS_KEY_ID: test
      AWS_SECRET_ACCESS_KEY: test
      AWS_EC2_METADATA_DISABLED: "true"
    volumes:
      - ./compose-gateway.yaml:/etc/cdmigw.yaml:ro
      - cdmigw:/data
    stop_grace_period: 45s

  nats:
    image: nats:2.12
    command: [--jetstream, --store_dir, /data]
    volumes: ["nats:/data"]

  rabbitmq:
    image: rabbitmq:3.13-management
    # A node finds its data by its host name.
    hostname: rabbitmq
    environment:
      RABBITMQ_DEFAULT_USER: cdmigw
      RABBITMQ_DEFAULT_PASS: cdmigw
    volumes: ["rabbitmq:/var/lib/rabbitmq"]

  # One of the SQS emulators that the tests use. It keeps its queues in memory.
  sqs:
    image: node:20-slim
    working_dir: /tmp
    command:
      - sh
      - -c
      - >-
        npm install local-aws-sqs@2.0.2 &&
        exec node -e "require('local-aws-sqs').createSqsServer({port: 9324, hostname: '0.0.0.0'})"
    init: true

volumes:
  cdmigw:
  nats:
  rabbitmq:
