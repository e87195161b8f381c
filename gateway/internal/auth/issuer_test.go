package auth

import (
	"crypto/ed25519"
	"encoding/base64"
	"fmt"
	"log/slog"
	"net/http"
	"net/http/httptest"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/cdmigw/cdmigw/configs"
)

// publisher is an issuer in memory, which hangs while it has no key.
type publisher struct {
	key atomic.Pointer[ed25519.PublicKey]
}

const publisherURL = "http://127.0.0.1:1"

var encode = base64.RawURLEncoding.EncodeToString

func (p *publisher) RoundTrip(r *http.Request) (*http.Response, error) {
	key := p.key.Load()
	if key == nil {
		<-r.Context().Done()
		return nil, r.Context().Err()
	}
	w := httptest.NewRecorder()
	fmt.Fprintf(w, `{"issuer": %q, "jwks_uri": %[1]q, "keys": [{"kty": "OKP", "crv": "Ed25519", "x": %q}]}`, publisherURL, encode(*key))
	return w.Result(), nil
}

func TestOldKeysServeOnlyWhileTheIssuerIsDown(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var p publisher
		i := newIssuer(configs.OIDC{Issuer: publisherURL, Audience: "gw", UserClaim: "sub"}, slog.New(slog.DiscardHandler))
		i.client.Transport = &p
		public, private, _ := ed25519.GenerateKey(nil)
		signIn := func(name string) error {
			text := encode([]byte(`{"alg": "EdDSA"}`)) + "." +
				encode(fmt.Appendf(nil, `{"iss": %q, "aud": "gw", "exp": %d, "sub": %q}`, publisherURL, time.Now().Add(time.Hour).Unix(), name))
			_, err := i.principal(t.Context(), text+"."+encode(ed25519.Sign(private, []byte(text))))
			return err
		}
		p.key.Store(&public)
		if err := signIn("ann"); err != nil {
			t.Fatal(err)
		}

		p.key.Store(nil)
		time.Sleep(2 * keysLife)
		if err := signIn("bob"); err != nil {
			t.Errorf("while the issuer is down, a known key gets %v", err)
		}

		time.Sleep(2 * keysLife)
		next, _, _ := ed25519.GenerateKey(nil)
		p.key.Store(&next)
		if signIn("cat") == nil {
			t.Error("a withdrawn key is accepted")
		}
	})
}
