package access_test

import (
	"crypto/ed25519"
	"crypto/rand"
	"encoding/base64"
	"fmt"
	"net/http"
	"net/http/httptest"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/cdmigw/cdmigw/integration/internal/rig"
	"github.com/cdmigw/cdmigw/internal/testbroker"
)

var encode = base64.RawURLEncoding.EncodeToString

type signingKey struct {
	id      string
	public  ed25519.PublicKey
	private ed25519.PrivateKey
}

func newSigningKey() *signingKey {
	public, private, _ := ed25519.GenerateKey(nil)
	return &signingKey{rand.Text(), public, private}
}

func (k *signingKey) sign(claims string) string {
	text := encode(fmt.Appendf(nil, `{"alg": "EdDSA", "kid": %q}`, k.id)) + "." + encode([]byte(claims))
	return text + "." + encode(ed25519.Sign(k.private, []byte(text)))
}

// mockIssuer publishes a key, and hangs up on requests while it has none.
func mockIssuer(t *testing.T, key *atomic.Pointer[signingKey]) string {
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		w.Header().Set("Content-Type", "application/json")
		switch k := key.Load(); {
		case k == nil:
			panic(http.ErrAbortHandler)
		case r.URL.Path == "/keys":
			fmt.Fprintf(w, `{"keys": [{"kty": "OKP", "crv": "Ed25519", "kid": %q, "x": %q}]}`, k.id, encode(k.public))
		default:
			fmt.Fprintf(w, `{"issuer": "http://%s", "jwks_uri": "http://%[1]s/keys"}`, r.Host)
		}
	}))
	t.Cleanup(server.Close)
	return server.URL
}

func TestBearerTokens(t *testing.T) {
	t.Parallel()
	var published atomic.Pointer[signingKey]
	issuer, key := mockIssuer(t, &published), newSigningKey()
	g := rig.Start(t, users(t, "root, admin: true")+"log: {level: debug}\n"+
		fmt.Sprintf("oidc: {issuer: %q, audience: gw, user_claim: email, groups_claim: realm.roles, admin_group: ops}\n", issuer))
	claims := func(name, more string, life time.Duration) string {
		return fmt.Sprintf(`{"iss": %q, "aud": "gw", "exp": %d, "email": %q%s}`, issuer, time.Now().Add(life).Unix(), name, more)
	}
	var sent []string
	bearer := func(token string) *rig.Client {
		sent = append(sent, token)
		return g.With(t, "Authorization: Bearer "+token)
	}
	crew := claims("dee", `, "realm": {"roles": ["crew"]}`, time.Hour)
	dee := bearer(key.sign(crew))

	as(t, g, "root").Put("/q", withACL("ALLOW crew READ IDENTIFIER_GROUP")).Want(201)
	dee.Get("/q").Want(503)
	published.Store(key)
	dee.Get("/q").Want(200)
	dee.Delete("/q").Want(403)
	bearer(key.sign(claims("eve", "", time.Hour))).Get("/q").Want(403)
	bearer(key.sign(claims("fay", `, "realm": {"roles": "ops"}`, time.Hour))).Put("/fays", "{}").Want(201, `"fay"`)

	for name, token := range map[string]string{
		"another audience":     key.sign(strings.Replace(crew, `"gw"`, `"other"`, 1)),
		"another issuer":       key.sign(strings.Replace(crew, issuer, issuer+"/other", 1)),
		"another key":          newSigningKey().sign(crew),
		"no signature":         encode([]byte(`{"alg": "none"}`)) + "." + encode([]byte(crew)) + ".",
		"expired":              key.sign(claims("dee", "", -time.Minute)),
		"a configured user":    key.sign(claims("root", "", time.Hour)),
		"a special identifier": key.sign(claims("ADMINISTRATOR@", "", time.Hour)),
		"the anonymous owner":  key.sign(claims("anonymous", "", time.Hour)),
		"no name":              key.sign(claims("", "", time.Hour)),
		"an unverified email":  key.sign(claims("dee", `, "email_verified": false`, time.Hour)),
		"malformed groups":     key.sign(claims("dee", `, "realm": {"roles": [1]}`, time.Hour)),
	} {
		if r := bearer(token).Get("/q"); r.Status != 401 || len(r.Header.Values("WWW-Authenticate")) != 2 {
			t.Errorf("a token with %s gets %d %v", name, r.Status, r.Header)
		}
	}

	next := newSigningKey()
	published.Store(nil)
	dee.Get("/q").Want(200)
	bearer(next.sign(crew)).Get("/q").Want(503)
	published.Store(next)
	testbroker.Eventually(t, "the new key to be fetched", func() bool { return bearer(next.sign(crew)).Get("/q").Status == 200 })
	testbroker.Eventually(t, "the old key to be dropped", func() bool {
		return bearer(key.sign(claims(rand.Text(), "", time.Hour))).Get("/q").Status == 401
	})

	var brief *rig.Client
	testbroker.Eventually(t, "a brief token to be accepted", func() bool {
		brief = bearer(next.sign(claims("gil", "", 2*time.Second)))
		return brief.Get("/q").Status == 403
	})
	testbroker.Eventually(t, "the brief token to expire", func() bool { return brief.Get("/q").Status == 401 })
	g.Stop()
	lacks(t, "the log", g.Log(), sent...)
}
