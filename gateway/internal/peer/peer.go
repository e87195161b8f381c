// Package peer carries the calls between a cluster's gateways over HTTP. Both
// directions are signed with the cluster's secret, which itself never travels.
package peer

import (
	"bytes"
	"context"
	"crypto/hmac"
	"crypto/rand"
	"crypto/sha256"
	"encoding/hex"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"net"
	"net/http"
	"net/http/httptrace"
	"net/url"
	"strconv"
	"strings"
	"sync/atomic"
	"time"

	"github.com/cdmigw/cdmigw/configs"
	"github.com/cdmigw/cdmigw/mapping"
)

// Path is the route of calls from other gateways.
const Path = "/-/cluster"

const (
	// claimHeader has what a request says of itself, and signatureHeader vouches for it.
	claimHeader     = "Cdmigw-Peer"
	signatureHeader = "Cdmigw-Signature"
	maxClockSkew    = 2 * time.Minute
	maxCallBytes    = 1 << 30
)

// Link is safe for concurrent use.
type Link struct {
	secret []byte
	logger *slog.Logger
	client *http.Client
	seen   nonces
}

// New returns a link. files are for peers that serve HTTPS.
func New(secret string, files configs.TLS, logger *slog.Logger) (*Link, error) {
	dialer := &net.Dialer{Timeout: 2 * time.Second}
	dialTLS, err := secure(dialer, files)
	if err != nil {
		return nil, err
	}
	return &Link{secret: []byte(secret), logger: logger, client: &http.Client{
		Transport: &http.Transport{
			DialContext:         dialer.DialContext,
			DialTLSContext:      dialTLS,
			MaxIdleConnsPerHost: 256,
			// A peer keeps an idle connection for longer, so it never closes one that
			// is about to be used.
			IdleConnTimeout:    time.Minute,
			DisableCompression: true,
		},
		CheckRedirect: func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse },
	}}, nil
}

// Caller is whose request a call serves.
type Caller struct{ User, RequestID string }

type callerKey struct{}

// WithCaller returns a context whose calls carry the caller's identity.
func WithCaller(ctx context.Context, caller func() Caller) context.Context {
	return context.WithValue(ctx, callerKey{}, caller)
}

func (l *Link) sign(parts ...string) string {
	mac := hmac.New(sha256.New, l.secret)
	mac.Write([]byte(strings.Join(parts, "\n")))
	return hex.EncodeToString(mac.Sum(nil))
}

func (l *Link) signed(signature string, parts ...string) bool {
	return hmac.Equal([]byte(signature), []byte(l.sign(parts...)))
}

func digest(body []byte) string {
	sum := sha256.Sum256(body)
	return hex.EncodeToString(sum[:])
}

// Call is mapping.Cluster's.
func (l *Link) Call(ctx context.Context, peer string, call []byte) ([]byte, error) {
	claim := url.Values{"time": {strconv.FormatInt(time.Now().Unix(), 10)}, "nonce": {rand.Text()}, "body": {digest(call)}}
	if caller, ok := ctx.Value(callerKey{}).(func() Caller); ok {
		claim["user"], claim["request"] = []string{caller().User}, []string{caller().RequestID}
	}
	var sent atomic.Bool
	ctx = httptrace.WithClientTrace(ctx, &httptrace.ClientTrace{WroteHeaders: func() { sent.Store(true) }})
	request, err := http.NewRequestWithContext(ctx, http.MethodPost, strings.TrimSuffix(peer, "/")+Path, bytes.NewReader(call))
	if err != nil {
		return nil, err
	}
	text := claim.Encode()
	request.Header.Set(claimHeader, text)
	request.Header.Set(signatureHeader, l.sign("call", text))
	response, err := l.client.Do(request)
	if err != nil {
		if !sent.Load() {
			err = errors.Join(mapping.ErrUndelivered, err)
		}
		return nil, err
	}
	defer response.Body.Close()
	answer, err := io.ReadAll(io.LimitReader(response.Body, maxCallBytes))
	switch {
	case response.StatusCode/100 == 4:
		return nil, fmt.Errorf("%w: %s answered %d: %.200s", mapping.ErrUndelivered, peer, response.StatusCode, answer)
	case err != nil || !l.signed(response.Header.Get(signatureHeader), "answer", text, digest(answer)):
		return nil, errors.Join(fmt.Errorf("%s gave no signed answer, with the status %d", peer, response.StatusCode), err)
	}
	return answer, nil
}

// Close ends the idle connections.
func (l *Link) Close() { l.client.CloseIdleConnections() }

// Serve answers a call from another gateway. service is nil while this one has none.
func (l *Link) Serve(w http.ResponseWriter, r *http.Request, service *mapping.Service) {
	text := r.Header.Get(claimHeader)
	// Nothing of the body is read for a stranger.
	if r.Method != http.MethodPost || !l.signed(r.Header.Get(signatureHeader), "call", text) {
		http.Error(w, "this route is for gateways that have the same cluster_secret", http.StatusForbidden)
		return
	}
	claim, _ := url.ParseQuery(text)
	seconds, _ := strconv.ParseInt(claim.Get("time"), 10, 64)
	if time.Since(time.Unix(seconds, 0)).Abs() > maxClockSkew || !l.seen.first(claim.Get("nonce")) {
		http.Error(w, "the call is a repeat, or the gateways' clocks are over two minutes apart", http.StatusForbidden)
		return
	}
	call, err := io.ReadAll(io.LimitReader(r.Body, maxCallBytes))
	if err != nil || digest(call) != claim.Get("body") {
		http.Error(w, "the call's body is not the one that was signed", http.StatusForbidden)
		return
	}
	if service == nil {
		http.Error(w, "the gateway is not in the cluster now", http.StatusMisdirectedRequest)
		return
	}
	caller := Caller{claim.Get("user"), claim.Get("request")}
	l.logger.Debug("forwarded request", "user", caller.User, "request_id", caller.RequestID)
	answer, err := service.Answer(WithCaller(r.Context(), func() Caller { return caller }), call)
	if err != nil {
		http.Error(w, err.Error(), http.StatusInternalServerError)
		return
	}
	w.Header().Set(signatureHeader, l.sign("answer", text, digest(answer)))
	w.Header().Set("Content-Length", strconv.Itoa(len(answer)))
	// The caller has gone if this fails.
	_, _ = w.Write(answer)
}
