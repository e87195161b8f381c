package rabbitmq

import (
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/x509"
	"crypto/x509/pkix"
	"encoding/pem"
	"fmt"
	"net"
	"net/url"
	"os"
	"path/filepath"
	"testing"
	"time"

	"github.com/cdmigw/cdmigw/adapters"
)

// certificates are PEM files. The broker and the driver use the same certificate.
type certificates struct{ authority, certificate, key string }

func newCertificates(t *testing.T) certificates {
	dir := t.TempDir()
	write := func(name, kind string, der []byte, err error) string {
		check(t, err)
		path := filepath.Join(dir, name)
		check(t, os.WriteFile(path, pem.EncodeToMemory(&pem.Block{Type: kind, Bytes: der}), 0o600))
		return path
	}
	newKey := func() *ecdsa.PrivateKey {
		key, err := ecdsa.GenerateKey(elliptic.P256(), rand.Reader)
		check(t, err)
		return key
	}
	from, to := time.Now().Add(-time.Hour), time.Now().Add(time.Hour)
	authorityKey, authority := newKey(), &x509.Certificate{
		Subject: pkix.Name{CommonName: "test authority"}, NotBefore: from, NotAfter: to,
		IsCA: true, BasicConstraintsValid: true, KeyUsage: x509.KeyUsageCertSign,
	}
	key, leaf := newKey(), &x509.Certificate{
		Subject: pkix.Name{CommonName: "loopback"}, NotBefore: from, NotAfter: to,
		IPAddresses: []net.IP{net.IPv4(127, 0, 0, 1)}, KeyUsage: x509.KeyUsageDigitalSignature,
		ExtKeyUsage: []x509.ExtKeyUsage{x509.ExtKeyUsageServerAuth, x509.ExtKeyUsageClientAuth},
	}
	var c certificates
	der, err := x509.CreateCertificate(rand.Reader, authority, authority, authorityKey.Public(), authorityKey)
	c.authority = write("ca.pem", "CERTIFICATE", der, err)
	der, err = x509.CreateCertificate(rand.Reader, leaf, authority, key.Public(), authorityKey)
	c.certificate = write("cert.pem", "CERTIFICATE", der, err)
	der, err = x509.MarshalPKCS8PrivateKey(key)
	c.key = write("key.pem", "PRIVATE KEY", der, err)
	return c
}

func testTLS(t *testing.T, port int, c certificates) {
	with := func(query url.Values) *driver {
		return newDriver(t, Options{URL: fmt.Sprintf("amqps://guest:guest@127.0.0.1:%d/?%s", port, query.Encode())})
	}
	q, _ := create(t, with(url.Values{"cacertfile": {c.authority}, "certfile": {c.certificate}, "keyfile": {c.key}}))
	publish(t, q, numbered(0, 1)...)
	wantNumbered(t, receive(t, q, 1), 0)

	for _, incomplete := range []url.Values{
		{"cacertfile": {c.authority}},
		{"certfile": {c.certificate}, "keyfile": {c.key}},
	} {
		_, err := with(incomplete).Inspect(t.Context(), adapters.Ref{})
		wantError(t, err, adapters.ErrUnavailable)
	}
}
