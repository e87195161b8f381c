package rabbitmq

import (
	"cmp"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
	"net"
	"net/url"
	"os"
	"strconv"

	amqp "github.com/rabbitmq/amqp091-go"
)

// splitTLS returns a URL for which the client library adds no TLS, and the TLS that
// the driver must add in its place, or nil. A frameFilter has to see plain frames.
func splitTLS(address string) (string, *tls.Config, error) {
	uri, uriErr := amqp.ParseURI(address)
	plain, urlErr := url.Parse(address)
	if uriErr != nil || urlErr != nil {
		// Their errors quote the password.
		return "", nil, errors.New("the RabbitMQ URL is not valid")
	}
	if uri.Scheme != "amqps" {
		return address, nil, nil
	}
	plain.Scheme, plain.Host = "amqp", net.JoinHostPort(uri.Host, strconv.Itoa(uri.Port))
	config := &tls.Config{ServerName: cmp.Or(uri.ServerName, uri.Host), MinVersion: tls.VersionTLS12}
	if uri.CACertFile != "" {
		authorities, err := os.ReadFile(uri.CACertFile)
		if err != nil {
			return "", nil, fmt.Errorf("read cacertfile: %w", err)
		}
		config.RootCAs = x509.NewCertPool()
		if !config.RootCAs.AppendCertsFromPEM(authorities) {
			return "", nil, errors.New("cacertfile has no PEM certificate")
		}
	}
	if uri.CertFile != "" {
		certificate, err := tls.LoadX509KeyPair(uri.CertFile, uri.KeyFile)
		if err != nil {
			return "", nil, fmt.Errorf("read certfile and keyfile: %w", err)
		}
		config.Certificates = []tls.Certificate{certificate}
	}
	return plain.String(), config, nil
}
