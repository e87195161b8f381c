// Package auth finds out who a request is from.
package auth

import (
	"log/slog"
	"net/http"
	"strings"

	"github.com/labstack/echo/v4"

	"github.com/cdmigw/cdmigw/configs"
	"github.com/cdmigw/cdmigw/gateway/internal/web"
	"github.com/cdmigw/cdmigw/mapping"
)

const hasRightKey = "has right"

// anyone is every caller of a gateway that has no users.
var anyone = mapping.Principal{Name: configs.AnonymousUser, Admin: true}

var errNoCredentials = web.Fail(http.StatusUnauthorized, "this request needs credentials; send them in an Authorization header")

// Guard is safe for concurrent use.
type Guard struct {
	// open says that the gateway has no users.
	open      bool
	secret    []byte
	users     map[string]*user
	passwords *passwords
	// issuer is nil unless the configuration has one.
	issuer  *issuer
	hosts   hosts
	origins *http.CrossOriginProtection
}

// New returns the guard of a configuration. secret signs its tokens.
func New(config configs.Config, secret []byte, logger *slog.Logger) (*Guard, error) {
	g := &Guard{open: !config.Authenticates(), secret: secret, users: usersOf(config), hosts: hostsOf(config)}
	g.passwords = newPasswords(g.users)
	if config.OIDC.Issuer != "" {
		g.issuer = newIssuer(config.OIDC, logger)
	}
	var err error
	if g.origins, err = originsOf(config); err != nil {
		return nil, err
	}
	return g, nil
}

// Identify sets the request's principal. A request without credentials goes on as
// the zero Principal, which an ACL can name. Its refusals are all the same 401, so
// that it does not learn what exists; see NoteRight.
func (g *Guard) Identify(next echo.HandlerFunc) echo.HandlerFunc {
	return func(c echo.Context) error {
		who, err := g.authenticate(c)
		if err != nil {
			return g.challenge(c, err)
		}
		web.SetPrincipal(c, who)
		if err = next(c); err == nil || who.Name != "" {
			return err
		}
		// A 403 becomes a 401 even after NoteRight: many clients send their credentials
		// only when challenged.
		status := web.Status(err)
		if status == http.StatusForbidden || status < http.StatusInternalServerError && c.Get(hasRightKey) == nil {
			return g.challenge(c, errNoCredentials)
		}
		return err
	}
}

// NoteRight notes that the caller has some right on the object of the request. One
// without credentials is from then on told what is wrong with the request.
func NoteRight(c echo.Context) { c.Set(hasRightKey, true) }

// Require is Identify for routes that need credentials once there are users.
func (g *Guard) Require(next echo.HandlerFunc) echo.HandlerFunc {
	return g.Identify(func(c echo.Context) error {
		if web.Principal(c).Name == "" {
			return errNoCredentials
		}
		return next(c)
	})
}

// authenticate goes by the Authorization header, and without one by the client's
// certificate, so that a proxy with a certificate can carry its users' requests.
func (g *Guard) authenticate(c echo.Context) (mapping.Principal, error) {
	if g.open {
		return anyone, nil
	}
	r := c.Request()
	header := r.Header.Get("Authorization")
	if header == "" {
		return g.certified(r.TLS)
	}
	if name, password, ok := r.BasicAuth(); ok {
		u, err := g.passwords.check(c, name, password)
		if err != nil {
			return mapping.Principal{}, err
		}
		return u.principal, nil
	}
	if scheme, token, _ := strings.Cut(header, " "); g.issuer != nil && strings.EqualFold(scheme, "Bearer") {
		who, err := g.issuer.principal(r.Context(), strings.TrimSpace(token))
		if err != nil {
			return mapping.Principal{}, err
		}
		if g.users[who.Name] != nil || !configs.ValidPrincipal(who.Name) {
			return mapping.Principal{}, unauthorized("the token names a configured user or a reserved name; a configured user signs in with a password or a certificate")
		}
		return who, nil
	}
	return mapping.Principal{}, unauthorized("the Authorization header is malformed, or of a scheme that WWW-Authenticate does not offer")
}

func unauthorized(detail string) error { return web.Fail(http.StatusUnauthorized, "%s", detail) }

// challenge adds to a 401 the schemes that the gateway takes.
func (g *Guard) challenge(c echo.Context, err error) error {
	if web.Status(err) != http.StatusUnauthorized {
		return err
	}
	header := c.Response().Header()
	if g.issuer == nil || len(g.passwords.hashes) > 0 {
		header.Add("WWW-Authenticate", `Basic realm="cdmigw", charset="UTF-8"`)
	}
	if g.issuer != nil {
		header.Add("WWW-Authenticate", `Bearer realm="cdmigw"`)
	}
	return err
}
