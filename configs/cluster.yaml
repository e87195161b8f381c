# One of several gateways that serve one namespace; see docs/clustering.md.
# All of them get this same file, and differ only in CDMIGW_ADVERTISE.

listen: 0.0.0.0:8080

# List every server: the gateway does not follow a cluster's own announcements.
index:
  url: nats://nats-a:4222,nats://nats-b:4222,nats://nats-c:4222
  replicas: 3

# How the other gateways reach this one, such as http://gw1.internal:8080.
advertise: ${CDMIGW_ADVERTISE}
# Signs the calls between gateways. Make one with: openssl rand -hex 32
cluster_secret: ${CDMIGW_CLUSTER_SECRET}

# The load balancer's address, for the links in answers.
public_url: https://queues.example.com

users:
  - name: operator
    password_hash: ${OPERATOR_HASH}
    admin: true
