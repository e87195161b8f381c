# A gateway on a network, with users, TLS and queues that existed before it.
# ${NAME} is replaced by that environment variable; one that is not set is an error.

listen: 0.0.0.0:8443
data_dir: /var/lib/cdmigw

tls:
  # Both are read again when they change.
  cert_file: /etc/cdmigw/tls/cert.pem
  key_file: /etc/cdmigw/tls/key.pem

# Hashes come from "cdmigw hash-password". With users, a request without
# credentials gets 401, and an object is its owner's and the admins' until its
# cdmi_acl says more.
users:
  - name: operator
    password_hash: ${OPERATOR_HASH}
    admin: true
  - name: billing-worker
    password_hash: ${WORKER_HASH}
    groups: [billing]

backends:
  rabbit:
    driver: rabbitmq
    url: amqps://cdmigw:${RABBIT_PASSWORD}@rabbit.internal:5671/
    # Needed to expose by prefix, and lets "cdmigw check" see policies.
    management_url: https://rabbit.internal:15671
  aws:
    driver: sqs
    region: eu-west-1

default_backend: rabbit

expose:
  # The gateway is this queue's only reader, so reads are repeatable and never short.
  - path: /legacy/orders
    backend: rabbit
    queue: orders
    readers: exclusive
  # Native consumers go on reading these. A message that was read through the
  # gateway and not deleted goes back to them after the hold.
  - path: /aws/
    backend: aws
    prefix: prod-
    readers: shared
    hold: 30s

lock_duration: 60s

log:
  format: json
