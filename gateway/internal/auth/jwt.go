package auth

import (
	"context"
	"crypto/sha256"
	"errors"
	"net/http"
	"slices"
	"strings"
	"time"

	"github.com/coreos/go-oidc/v3/oidc"
	"github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"

	"github.com/cdmigw/cdmigw/gateway/internal/web"
	"github.com/cdmigw/cdmigw/mapping"
)

// maxBearers bounds the verified tokens that are remembered.
const maxBearers = 10_000

// algorithms are all asymmetric: with a shared secret, a public key could sign.
var algorithms = []string{
	oidc.RS256, oidc.RS384, oidc.RS512, oidc.ES256, oidc.ES384, oidc.ES512, oidc.PS256, oidc.PS384, oidc.PS512, oidc.EdDSA,
}

var (
	errIssuerDown = web.Fail(http.StatusServiceUnavailable, "the token cannot be checked, because the gateway cannot get the OIDC issuer's keys")
	errBadJWT     = unauthorized("the bearer token is not a valid JWT that the configured issuer signed for this gateway's audience")
)

// bearer is a verified token.
type bearer struct {
	who    mapping.Principal
	expiry time.Time
}

// principal returns who a JWT names, or else a 401 or a 503.
func (i *issuer) principal(ctx context.Context, token string) (mapping.Principal, error) {
	key := digest(sha256.Sum256([]byte(token)))
	i.mu.RLock()
	b := i.bearers[key]
	i.mu.RUnlock()
	if time.Now().Before(b.expiry) {
		return b.who, nil
	}
	b, err := i.verify(ctx, token)
	if err != nil {
		return mapping.Principal{}, err
	}
	i.mu.Lock()
	defer i.mu.Unlock()
	makeRoom(i.bearers, maxBearers)
	i.bearers[key] = b
	return b.who, nil
}

// verify passes on none of the library's errors, which can quote the token.
func (i *issuer) verify(ctx context.Context, token string) (bearer, error) {
	check := &signatureCheck{issuer: i}
	config := &oidc.Config{ClientID: i.config.Audience, SupportedSigningAlgs: algorithms}
	verified, err := oidc.NewVerifier(i.config.Issuer, check, config).Verify(ctx, token)
	var claims claims
	switch _, expired := errors.AsType[*oidc.TokenExpiredError](err); {
	case check.outage != nil:
		i.logger.Warn("cannot get the OIDC issuer's keys", "issuer", i.config.Issuer, "error", check.outage)
		return bearer{}, errIssuerDown
	case expired:
		return bearer{}, unauthorized("the bearer token has expired; get a new one")
	case err != nil || verified.Claims(&claims) != nil:
		return bearer{}, errBadJWT
	}
	var who mapping.Principal
	if json.Unmarshal(claims.find(i.config.UserClaim), &who.Name) != nil || who.Name == "" {
		return bearer{}, unauthorized("the bearer token has no name in the claim " + web.Quote(i.config.UserClaim))
	}
	if i.config.UserClaim == "email" && strings.Trim(string(claims["email_verified"]), `"`) == "false" {
		return bearer{}, unauthorized("the issuer has not verified the email address in the bearer token")
	}
	groups := claims.find(i.config.GroupsClaim)
	if groups.Kind() == '"' {
		groups = slices.Concat([]byte("["), groups, []byte("]"))
	}
	// To go on without the groups would skip the entries that deny them.
	if groups != nil && json.Unmarshal(groups, &who.Groups) != nil {
		return bearer{}, unauthorized("the bearer token's claim " + web.Quote(i.config.GroupsClaim) + " is not a list of names")
	}
	who.Admin = i.config.AdminGroup != "" && slices.Contains(who.Groups, i.config.AdminGroup)
	return bearer{who, verified.Expiry}, nil
}

type claims map[string]jsontext.Value

// find returns the claim of a name, or at a path such as realm_access.roles.
func (c claims) find(name string) jsontext.Value {
	if value, ok := c[name]; ok {
		return value
	}
	var inner claims
	if first, rest, ok := strings.Cut(name, "."); ok && json.Unmarshal(c[first], &inner) == nil {
		return inner.find(rest)
	}
	return nil
}
