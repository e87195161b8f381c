package access_test

import (
	"crypto/ed25519"
	"crypto/rand"
	"crypto/tls"
	"crypto/x509"
	"crypto/x509/pkix"
	"encoding/pem"
	"fmt"
	"net"
	"net/http"
	"os"
	"strings"
	"testing"
	"time"

	"github.com/cdmigw/cdmigw/integration/internal/rig"
	"github.com/cdmigw/cdmigw/internal/testbroker"
)

// issue makes a certificate, or with no authority an authority.
func issue(t *testing.T, name string, authority *tls.Certificate) *tls.Certificate {
	t.Helper()
	public, private, _ := ed25519.GenerateKey(nil)
	template := &x509.Certificate{
		Subject: pkix.Name{CommonName: name}, NotAfter: time.Now().Add(time.Hour), IPAddresses: []net.IP{net.IPv4(127, 0, 0, 1)},
		IsCA: authority == nil, BasicConstraintsValid: true,
	}
	if authority == nil {
		authority = &tls.Certificate{Leaf: template, PrivateKey: private}
	}
	der, err := x509.CreateCertificate(rand.Reader, template, authority.Leaf, public, authority.PrivateKey)
	if err != nil {
		t.Fatal(err)
	}
	leaf, _ := x509.ParseCertificate(der)
	return &tls.Certificate{Certificate: [][]byte{der}, PrivateKey: private, Leaf: leaf}
}

func certPEM(c *tls.Certificate) string {
	return string(pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: c.Certificate[0]}))
}

func keyPEM(c *tls.Certificate) string {
	der, _ := x509.MarshalPKCS8PrivateKey(c.PrivateKey)
	return string(pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: der}))
}

// secure returns a client that makes a new connection for each request.
func secure(t *testing.T, g *rig.Gateway, authority, own *tls.Certificate) *rig.Client {
	config := &tls.Config{RootCAs: x509.NewCertPool()}
	config.RootCAs.AddCert(authority.Leaf)
	if own != nil {
		config.GetClientCertificate = func(*tls.CertificateRequestInfo) (*tls.Certificate, error) { return own, nil }
	}
	c := rig.NewClient(t, strings.Replace(g.URL, "http:", "https:", 1))
	c.HTTP.Transport = &http.Transport{TLSClientConfig: config, DisableKeepAlives: true}
	return c
}

func TestCertificateReload(t *testing.T) {
	t.Parallel()
	authority := issue(t, "authority", nil)
	first, second := issue(t, "first", authority), issue(t, "second", authority)
	certFile, keyFile := rig.File(t, "cert.pem", certPEM(first)), rig.File(t, "key.pem", keyPEM(second))
	write := func(name, content string) {
		if err := os.WriteFile(name, []byte(content), 0o600); err != nil {
			t.Fatal(err)
		}
	}
	g := rig.New(t, fmt.Sprintf("tls: {cert_file: %q, key_file: %q}\n", certFile, keyFile))
	if g.TryStart() || !strings.Contains(g.Log(), "key.pem") {
		t.Fatal("a key of another certificate was not refused by name")
	}
	write(keyFile, keyPEM(first))
	g.Start()
	client := secure(t, g, authority, nil)
	served := func() string {
		response, err := client.HTTP.Get(client.URL + "/-/healthy")
		if err != nil {
			t.Fatal(err)
		}
		defer response.Body.Close()
		return response.TLS.PeerCertificates[0].Subject.CommonName
	}
	wantKept := func(cause string) {
		testbroker.Eventually(t, "a warning", func() bool {
			if name := served(); name != "first" {
				t.Fatalf("the gateway serves %s from unsound files", name)
			}
			return strings.Contains(g.Log(), cause)
		})
	}
	before := len(g.Log())
	write(certFile, certPEM(second))
	testbroker.Eventually(t, "a warning", func() bool { return served() == "first" && strings.Contains(g.Log()[before:], "stay in force") })
	write(certFile, certPEM(second)+certPEM(authority)[:100])
	write(keyFile, keyPEM(second))
	wantKept("cut short")
	write(certFile, certPEM(second))
	testbroker.Eventually(t, "the new certificate", func() bool { return served() == "second" })
}

func TestGatewaysTrustEachOthersRenewedCertificate(t *testing.T) {
	t.Parallel()
	first, second := issue(t, "first", nil), issue(t, "second", nil)
	certFile, keyFile := rig.File(t, "cert.pem", certPEM(first)), rig.File(t, "key.pem", keyPEM(first))
	config := rig.IndexConfig(testbroker.StartNATS(t, "").URL) + fmt.Sprintf("tls: {cert_file: %q, key_file: %q}\n", certFile, keyFile)
	gateways := []*rig.Gateway{rig.Start(t, config), rig.Start(t, config)}
	rig.Check(t, os.WriteFile(certFile, []byte(certPEM(second)), 0o600))
	rig.Check(t, os.WriteFile(keyFile, []byte(keyPEM(second)), 0o600))
	for _, g := range gateways {
		g.Client = secure(t, g, second, nil)
		testbroker.Eventually(t, "the new certificate", func() bool {
			r, err := g.Try("GET", "/-/ready", "")
			return err == nil && r.Status == 200
		})
	}
	gateways[0].Create("/q")
	gateways[0].Enqueue("/q", "a")
	gateways[1].Enqueue("/q", "b")
	gateways[0].WantQueue("/q", "0-1", "a", "b")
}

func TestClientCertificates(t *testing.T) {
	t.Parallel()
	authority := issue(t, "authority", nil)
	server := issue(t, "server", authority)
	g := rig.Start(t, users(t, "ann")+"  - {name: robot, admin: true}\n"+fmt.Sprintf("tls: {cert_file: %q, key_file: %q, client_ca_file: %q}\n",
		rig.File(t, "cert.pem", certPEM(server)), rig.File(t, "key.pem", keyPEM(server)), rig.File(t, "ca.pem", certPEM(authority))))
	named := func(name string) *rig.Client { return secure(t, g, authority, issue(t, name, authority)) }
	plain, forged := secure(t, g, authority, nil), secure(t, g, authority, issue(t, "robot", issue(t, "authority", nil)))

	named("robot").Put("/q", withACL("ALLOW sensor APPEND_DATA", "ALLOW ann READ")).Want(201)
	named("sensor").Enqueue("/q", "one")
	named("sensor").Get("/q").Want(403)
	named("OWNER@").Get("/q").Want(401)
	named("").Get("/q").Want(401)
	named("robot").As("ann", password("ann")).Delete("/q").Want(403)
	plain.Get("/q").Want(401)
	plain.As("robot", "").Get("/q").Want(401)
	plain.As("robot", password("ann")).Get("/q").Want(401)
	plain.As("ann", password("ann")).WantQueue("/q", "0-0", "one")
	if r, err := forged.Try("GET", "/q", ""); err == nil {
		t.Errorf("a certificate of another authority gets %d", r.Status)
	}

	g.Env = []string{"CDMIGW_TLS_REQUIRE_CLIENT_CERT=true"}
	g.Restart()
	named("ann").WantQueue("/q", "0-0", "one")
	if r, err := plain.As("ann", password("ann")).Try("GET", "/q", ""); err == nil {
		t.Errorf("a client without a certificate gets %d", r.Status)
	}
}
