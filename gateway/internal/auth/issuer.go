package auth

import (
	"context"
	"errors"
	"log/slog"
	"net/http"
	"sync"
	"time"

	"github.com/coreos/go-oidc/v3/oidc"
	"golang.org/x/sync/singleflight"
	"golang.org/x/time/rate"

	"github.com/cdmigw/cdmigw/configs"
)

const (
	issuerTimeout = 10 * time.Second
	// keysLife is how long a key that the issuer has withdrawn may still be trusted.
	keysLife = 15 * time.Minute
	// renewalWait is how long a token waits for the issuer before old keys serve.
	renewalWait = 2 * time.Second
)

// issuer is the OIDC issuer. It is first asked when a token comes, so the gateway
// starts without it.
type issuer struct {
	config  configs.OIDC
	logger  *slog.Logger
	client  *http.Client
	flights singleflight.Group

	mu         sync.RWMutex
	keys       *oidc.RemoteKeySet
	discovered time.Time
	bearers    map[digest]bearer
}

func newIssuer(config configs.OIDC, logger *slog.Logger) *issuer {
	client := &http.Client{Timeout: issuerTimeout, Transport: paced{rate.NewLimiter(2, 4)}}
	return &issuer{config: config, logger: logger, client: client, bearers: map[digest]bearer{}}
}

// paced spaces the requests to the issuer. Each token with an unknown key asks for
// one, and anyone can make up such tokens.
type paced struct{ limiter *rate.Limiter }

func (p paced) RoundTrip(r *http.Request) (*http.Response, error) {
	if err := p.limiter.Wait(r.Context()); err != nil {
		return nil, err
	}
	return http.DefaultTransport.RoundTrip(r)
}

// keySet returns the issuer's keys. Old ones serve until the issuer answers again.
func (i *issuer) keySet() (*oidc.RemoteKeySet, error) {
	i.mu.RLock()
	keys, stale := i.keys, time.Since(i.discovered) > keysLife
	i.mu.RUnlock()
	if !stale {
		return keys, nil
	}
	done := i.flights.DoChan("", func() (any, error) { return nil, i.discover() })
	var patience <-chan time.Time
	if keys != nil {
		patience = time.After(renewalWait)
	}
	select {
	case result := <-done:
		if result.Err != nil && keys == nil {
			return nil, result.Err
		}
	case <-patience:
	}
	i.mu.RLock()
	defer i.mu.RUnlock()
	return i.keys, nil
}

func (i *issuer) discover() error {
	ctx := oidc.ClientContext(context.Background(), i.client)
	provider, err := oidc.NewProvider(ctx, i.config.Issuer)
	if err != nil {
		return err
	}
	var document struct {
		Keys string `json:"jwks_uri"`
	}
	if err := provider.Claims(&document); err != nil {
		return err
	}
	i.mu.Lock()
	defer i.mu.Unlock()
	i.keys, i.discovered = oidc.NewRemoteKeySet(ctx, document.Keys), time.Now()
	return nil
}

// signatureCheck is the key set for one token. It tells an outage from a wrong
// signature, which the verifier's errors do not.
type signatureCheck struct {
	issuer *issuer
	outage error
}

func (s *signatureCheck) VerifySignature(ctx context.Context, token string) ([]byte, error) {
	keys, err := s.issuer.keySet()
	if err != nil {
		s.outage = err
		return nil, err
	}
	payload, err := keys.VerifySignature(ctx, token)
	// The library wraps an error only when it could not fetch the keys.
	s.outage = errors.Unwrap(err)
	return payload, err
}
