package auth

import (
	"crypto/sha256"
	"crypto/tls"
	"crypto/x509"
	"encoding/pem"
	"fmt"
	"log/slog"
	"os"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/cdmigw/cdmigw/configs"
	"github.com/cdmigw/cdmigw/mapping"
)

// reloadInterval is how often, at most, a handshake reads the files again.
const reloadInterval = time.Second

// certificates is the TLS configuration, as its files last were when they were sound.
type certificates struct {
	files  configs.TLS
	logger *slog.Logger

	mu      sync.Mutex
	config  *tls.Config
	checked time.Time
	// seen is of the files as last read, sound or not, so each change is logged once.
	seen digest
}

// ServerTLS returns a configuration that follows its files, or nil if there are none.
func ServerTLS(files configs.TLS, logger *slog.Logger) (*tls.Config, error) {
	if files.CertFile == "" {
		return nil, nil
	}
	c := &certificates{files: files, logger: logger}
	if _, err := c.load(); err != nil {
		return nil, err
	}
	return &tls.Config{MinVersion: tls.VersionTLS12, GetConfigForClient: c.current}, nil
}

func (c *certificates) current(*tls.ClientHelloInfo) (*tls.Config, error) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if time.Since(c.checked) >= reloadInterval {
		if changed, err := c.load(); changed && err != nil {
			c.logger.Warn("the TLS files changed and cannot be used; the earlier ones stay in force", "error", err)
		} else if changed {
			c.logger.Info("reloaded the TLS files")
		}
	}
	return c.config, nil
}

// load goes by content, since a copy or a swapped link can keep a file's time.
func (c *certificates) load() (changed bool, err error) {
	c.checked = time.Now()
	var contents [3][]byte
	for i, name := range []string{c.files.CertFile, c.files.KeyFile, c.files.ClientCAFile} {
		if name != "" && err == nil {
			contents[i], err = readPEM(name)
		}
	}
	seen := digest(sha256.Sum256(slices.Concat(contents[:]...)))
	if changed, c.seen = seen != c.seen, seen; !changed || err != nil {
		return changed, err
	}
	pair, err := tls.X509KeyPair(contents[0], contents[1])
	if err != nil {
		return true, fmt.Errorf("%s and %s are not a certificate and its key: %w", c.files.CertFile, c.files.KeyFile, err)
	}
	config := &tls.Config{MinVersion: tls.VersionTLS12, Certificates: []tls.Certificate{pair}, NextProtos: []string{"http/1.1"}}
	if c.files.ClientCAFile != "" {
		config.ClientCAs, config.ClientAuth = x509.NewCertPool(), tls.VerifyClientCertIfGiven
		if !config.ClientCAs.AppendCertsFromPEM(contents[2]) {
			return true, fmt.Errorf("tls.client_ca_file: %s has no certificate in PEM form", c.files.ClientCAFile)
		}
		if c.files.RequireClientCert {
			config.ClientAuth = tls.RequireAndVerifyClientCert
		}
	}
	c.config = config
	return true, nil
}

// readPEM refuses a file that ends inside a block. crypto/tls would take the blocks
// before it, and serve half of a chain.
func readPEM(name string) ([]byte, error) {
	content, err := os.ReadFile(name)
	if err != nil {
		return nil, fmt.Errorf("read a TLS file: %w", err)
	}
	block, rest := pem.Decode(content)
	for block != nil {
		block, rest = pem.Decode(rest)
	}
	if strings.Contains(string(rest), "-----") {
		return content, fmt.Errorf("%s ends in a PEM block that is cut short or malformed", name)
	}
	return content, nil
}

// certified returns who a connection's certificate names: a configured user, or else
// a principal with no groups. Without a certificate it is the zero Principal.
func (g *Guard) certified(state *tls.ConnectionState) (mapping.Principal, error) {
	if state == nil || len(state.VerifiedChains) == 0 {
		return mapping.Principal{}, nil
	}
	leaf := state.VerifiedChains[0][0]
	name := leaf.Subject.CommonName
	switch u := g.users[name]; {
	case time.Now().After(leaf.NotAfter):
		return mapping.Principal{}, unauthorized("the client certificate has expired; connect again with a new one")
	case u != nil:
		return u.principal, nil
	case !configs.ValidPrincipal(name):
		return mapping.Principal{}, unauthorized("the client certificate's common name is empty or reserved; it must name a user")
	}
	return mapping.Principal{Name: name}, nil
}
