package gateway

import (
	"cmp"
	"context"
	"crypto/tls"
	"fmt"
	"log/slog"
	"net"
	"net/http"
	"time"

	"github.com/cdmigw/cdmigw/configs"
	"github.com/cdmigw/cdmigw/gateway/internal/auth"
	"github.com/cdmigw/cdmigw/gateway/internal/remote"
)

// drainTimeout is how long requests get to finish at shutdown.
const drainTimeout = 25 * time.Second

// Listen opens the configured address. Without users it must be a loopback one,
// unless the configuration allows anonymous access.
func Listen(config configs.Config) (net.Listener, error) {
	address, err := resolve(config.Listen)
	if err != nil {
		return nil, fmt.Errorf("listen on %s: %w", config.Listen, err)
	}
	if !address.IP.IsLoopback() && !config.Authenticates() && !config.AllowAnonymous {
		return nil, fmt.Errorf("%s is not a loopback address, and with no users anyone who reaches it could delete every queue; "+
			"add users to the configuration, or pass --allow-anonymous", config.Listen)
	}
	// Serve loads these files. A fault in them is better found before anything starts.
	if _, err := auth.ServerTLS(config.TLS, slog.New(slog.DiscardHandler)); err != nil {
		return nil, err
	}
	listener, err := net.ListenTCP("tcp", address)
	if err != nil {
		return nil, fmt.Errorf("%w; choose another address with --listen", err)
	}
	return listener, nil
}

// CheckFiles reads the certificates and keys that Listen and Open would refuse to
// start without.
func CheckFiles(config configs.Config) error {
	logger := slog.New(slog.DiscardHandler)
	_, tlsErr := auth.ServerTLS(config.TLS, logger)
	_, remoteErr := remote.New(config.Remotes, logger)
	return cmp.Or(tlsErr, remoteErr)
}

// resolve picks the one address that Listen both judges and opens, so a name cannot
// pass as loopback and then lead elsewhere. No name server is asked about localhost.
func resolve(listen string) (*net.TCPAddr, error) {
	if host, port, err := net.SplitHostPort(listen); err == nil && auth.IsLocalhost(host) {
		listen = net.JoinHostPort("127.0.0.1", port)
	}
	return net.ResolveTCPAddr("tcp", listen)
}

// Serve answers requests until ctx ends, and then lets those under way finish.
func (g *Gateway) Serve(ctx context.Context, listener net.Listener) error {
	listener = pacedListener{listener, stallTimeout}
	secure, err := auth.ServerTLS(g.config.TLS, g.logger)
	if err != nil {
		return err
	}
	if secure != nil {
		listener = tls.NewListener(listener, secure)
	}
	server := &http.Server{
		Handler:           paceBodies(g.handler, stallTimeout),
		ReadHeaderTimeout: 10 * time.Second,
		IdleTimeout:       2 * time.Minute,
		MaxHeaderBytes:    64 << 10,
		ErrorLog:          slog.NewLogLogger(g.logger.Handler(), slog.LevelDebug),
	}
	failed := make(chan error, 1)
	go func() { failed <- server.Serve(listener) }()
	select {
	case err := <-failed:
		return err
	case <-ctx.Done():
	}
	g.drain()
	draining, cancel := context.WithTimeout(context.Background(), drainTimeout)
	defer cancel()
	if server.Shutdown(draining) != nil {
		g.logger.Warn("requests were still under way at shutdown, and were cut off")
		return server.Close()
	}
	return nil
}
