# The configuration of the cdmigw service. After a change:
#
#   cdmigw check --config /etc/cdmigw/cdmigw.yaml
#   systemctl restart cdmigw
#
# /usr/share/doc/cdmigw has the manual and fuller examples. Keep secrets in
# /etc/cdmigw/environment, as NAME=value lines, and write ${NAME} here.

# With no users, the gateway serves loopback only.
listen: 127.0.0.1:8080
data_dir: /var/lib/cdmigw

# backends:
#   rabbit:
#     driver: rabbitmq
#     url: amqp://cdmigw:${RABBIT_PASSWORD}@127.0.0.1:5672/
