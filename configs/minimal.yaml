# One gateway in front of three brokers, for this machine only.
#
#   cdmigw check --config configs/minimal.yaml
#   cdmigw serve --config configs/minimal.yaml
#
# A backend that is down costs only its own queues, so leave out what you do not
# have, or start it later. The backend "embedded" is always there.

backends:
  nats:
    driver: jetstream
    url: nats://127.0.0.1:4222
  rabbit:
    driver: rabbitmq
    url: amqp://guest:guest@127.0.0.1:5672/
  aws:
    driver: sqs
    region: us-east-1
    # Leave this out for AWS itself. Credentials come from the SDK's chain:
    # the environment, a profile, or the role of the machine or container.
    endpoint: http://127.0.0.1:4566

# Where a new queue goes unless it, or a container above it, has the metadata
# item cdmigw_backend.
default_backend: embedded
