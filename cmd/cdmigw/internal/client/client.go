// Package client talks to a gateway for the command line: CDMI for values, and the
// admin API for the rest.
package client

import (
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
	"net/http"
	"net/url"
	"os"
	"strings"
	"time"
)

// Options say where the gateway is and who is asking.
type Options struct {
	Server                    string
	User, Password, Token     string
	CAFile, CertFile, KeyFile string
	// Retry is how long a request that is safe to repeat is tried again.
	Retry time.Duration
	// OnRetry, unless nil, is told of the first failure of each such request.
	OnRetry func(error)
}

// Client is not safe for concurrent use.
type Client struct {
	options Options
	http    *http.Client
	// reached says that the gateway was there once. Until then a failure to connect
	// is more likely a wrong address than a restart, and is not retried.
	reached bool
}

// New checks the options. It does not connect.
func New(options Options) (*Client, error) {
	if !strings.Contains(options.Server, "://") {
		options.Server = "http://" + options.Server
	}
	server, err := url.Parse(options.Server)
	if err != nil || server.Host == "" || server.RawQuery != "" || server.Scheme != "http" && server.Scheme != "https" {
		// The address is not shown, as it may hold a password.
		return nil, errors.New("the server's address is not a URL such as http://127.0.0.1:8080; check --server and CDMIGW_SERVER")
	}
	if server.User != nil && options.User == "" && options.Token == "" {
		options.User = server.User.Username()
		options.Password, _ = server.User.Password()
	}
	server.User, server.Fragment = nil, ""
	options.Server, options.Token = strings.TrimRight(server.String(), "/"), strings.TrimSpace(options.Token)
	switch {
	case options.User != "" && options.Token != "":
		return nil, errors.New("both a user and a token are given; use one of --user and --token")
	case options.User != "" && options.Password == "":
		return nil, errors.New("the user has no password; set CDMIGW_PASSWORD")
	case strings.ContainsFunc(options.Token, func(r rune) bool { return r < ' ' || r > '~' }):
		return nil, errors.New("the token has characters that no token has; check --token and CDMIGW_TOKEN")
	}
	transport := http.DefaultTransport.(*http.Transport).Clone()
	if transport.TLSClientConfig, err = options.tls(); err != nil {
		return nil, err
	}
	return &Client{options: options, http: &http.Client{
		Transport: transport,
		// A CDMI reference can lead anywhere, and a redirected POST becomes a GET.
		CheckRedirect: func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse },
	}}, nil
}

func (o Options) tls() (*tls.Config, error) {
	config := new(tls.Config)
	if o.CAFile != "" {
		pem, err := os.ReadFile(o.CAFile)
		if err != nil {
			return nil, fmt.Errorf("--ca-file: %w", err)
		}
		if config.RootCAs = x509.NewCertPool(); !config.RootCAs.AppendCertsFromPEM(pem) {
			return nil, fmt.Errorf("--ca-file: %s has no certificate in PEM form", o.CAFile)
		}
	}
	if (o.CertFile == "") != (o.KeyFile == "") {
		return nil, errors.New("a client certificate needs both --cert-file and --key-file")
	}
	if o.CertFile != "" {
		certificate, err := tls.LoadX509KeyPair(o.CertFile, o.KeyFile)
		if err != nil {
			return nil, fmt.Errorf("--cert-file and --key-file: %w", err)
		}
		config.Certificates = []tls.Certificate{certificate}
	}
	return config, nil
}
