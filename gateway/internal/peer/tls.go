package peer

import (
	"context"
	"crypto/tls"
	"crypto/x509"
	"fmt"
	"net"
	"os"
	"time"

	"github.com/cdmigw/cdmigw/configs"
)

const handshakeTimeout = 5 * time.Second

// secure returns a way to dial that reads the files for each connection, since the
// peers' certificates are renewed while they run.
func secure(dialer *net.Dialer, files configs.TLS) (func(ctx context.Context, network, address string) (net.Conn, error), error) {
	atStart, err := tlsConfig(files)
	return func(ctx context.Context, network, address string) (net.Conn, error) {
		config, err := tlsConfig(files)
		if err != nil {
			config = atStart.Clone()
		}
		config.ServerName, _, _ = net.SplitHostPort(address)
		plain, err := dialer.DialContext(ctx, network, address)
		if err != nil {
			return nil, err
		}
		ctx, cancel := context.WithTimeout(ctx, handshakeTimeout)
		defer cancel()
		conn := tls.Client(plain, config)
		if err := conn.HandshakeContext(ctx); err != nil {
			_ = plain.Close()
			return nil, err
		}
		return conn, nil
	}, err
}

// tlsConfig is for calling gateways that serve HTTPS as this one does. It trusts the
// system's authorities, this gateway's own chain and its client authorities, and shows
// this gateway's certificate where one is required.
func tlsConfig(config configs.TLS) (*tls.Config, error) {
	authorities, err := x509.SystemCertPool()
	if err != nil {
		authorities = x509.NewCertPool()
	}
	for _, file := range []string{config.CertFile, config.ClientCAFile} {
		if file == "" {
			continue
		}
		pem, err := os.ReadFile(file)
		if err != nil {
			return nil, fmt.Errorf("tls: %w", err)
		}
		authorities.AppendCertsFromPEM(pem)
	}
	client := &tls.Config{RootCAs: authorities}
	if config.RequireClientCert {
		client.GetClientCertificate = func(*tls.CertificateRequestInfo) (*tls.Certificate, error) {
			certificate, err := tls.LoadX509KeyPair(config.CertFile, config.KeyFile)
			return &certificate, err
		}
	}
	return client, nil
}
