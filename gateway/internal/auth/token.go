package auth

import (
	"crypto/hmac"
	"crypto/sha256"
	"encoding/base64"
	"encoding/binary"
	"errors"
	"net/http"
	"slices"
	"time"

	"github.com/labstack/echo/v4"

	"github.com/cdmigw/cdmigw/gateway/internal/web"
	"github.com/cdmigw/cdmigw/mapping"
)

// A token is its expiry in Unix seconds, a signature, and the user's name.
const (
	tokenLife   = 8 * time.Hour
	expiryBytes = 8
	nameOffset  = expiryBytes + sha256.Size
)

var errBadToken = web.Fail(http.StatusForbidden,
	"the token is missing, wrong or expired; get a new one from /issuetoken.aspx, and send it in X-MS-Identity-Token")

// IssueToken trades a password for a Service Bus token. It fails with 403, or with
// 429 after too many failures.
func (g *Guard) IssueToken(c echo.Context, name, password string) (string, error) {
	u := &user{principal: anyone}
	if !g.open {
		var err error
		if u, err = g.passwords.check(c, name, password); errors.Is(err, errWrongPassword) {
			return "", web.Fail(http.StatusForbidden, "%v; give them as u and p, with any +, &, # or %% percent-encoded", err)
		} else if err != nil {
			return "", err
		}
	}
	return g.token(u, time.Now().Add(tokenLife)), nil
}

// TokenPrincipal returns whose token this is, or fails with 403. On a gateway without
// users any token will do, and so will none.
func (g *Guard) TokenPrincipal(token string) (mapping.Principal, error) {
	if g.open {
		return anyone, nil
	}
	raw, err := base64.StdEncoding.Strict().DecodeString(token)
	if err != nil || len(raw) <= nameOffset {
		return mapping.Principal{}, errBadToken
	}
	u, expiry := g.users[string(raw[nameOffset:])], raw[:expiryBytes]
	if u == nil || !hmac.Equal(raw[expiryBytes:nameOffset], g.sign(u, expiry)) ||
		binary.BigEndian.Uint64(expiry) <= uint64(time.Now().Unix()) {
		return mapping.Principal{}, errBadToken
	}
	return u.principal, nil
}

func (g *Guard) token(u *user, until time.Time) string {
	expiry := binary.BigEndian.AppendUint64(nil, uint64(until.Unix()))
	return base64.StdEncoding.EncodeToString(slices.Concat(expiry, g.sign(u, expiry), []byte(u.principal.Name)))
}

// sign covers the password's hash, so that a new password voids the old tokens.
func (g *Guard) sign(u *user, expiry []byte) []byte {
	mac := hmac.New(sha256.New, g.secret)
	mac.Write(slices.Concat([]byte("token\x00"), expiry, u.hash, []byte{0}, []byte(u.principal.Name)))
	return mac.Sum(nil)
}
