FROM golang:1.26 AS build
WORKDIR /src
COPY go.mod go.sum ./
RUN go mod download
COPY . .
RUN make build && mkdir /data

FROM scratch
COPY --from=build /etc/ssl/certs/ca-certificates.crt /etc/ssl/certs/
COPY --from=build /src/cdmigw /usr/bin/cdmigw
COPY --from=build --chown=65532:65532 /data /data
USER 65532:65532
# This address is beyond loopback, so serve needs users or --allow-anonymous.
ENV CDMIGW_LISTEN=0.0.0.0:8080 CDMIGW_DATA_DIR=/data TMPDIR=/data
VOLUME /data
EXPOSE 8080
ENTRYPOINT ["/usr/bin/cdmigw"]
CMD ["serve"]
