package peer

import (
	"crypto/tls"
	"crypto/x509"
	"fmt"
	"os"

	"github.com/cdmigw/cdmigw/configs"
)

// TLSConfig is for calling gateways that serve HTTPS as this one does. It trusts the
// system's authorities, this gateway's own chain and its client authorities, and shows
// this gateway's certificate where one is required.
func TLSConfig(config configs.TLS) (*tls.Config, error) {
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
