// Package auth finds out who a request is from.
package auth

import (
	"errors"
	"log/slog"

	"github.com/labstack/echo/v4"

	"github.com/cdmigw/cdmigw/configs"
	"github.com/cdmigw/cdmigw/gateway/internal/web"
	"github.com/cdmigw/cdmigw/mapping"
)

// Guard is safe for concurrent use.
type Guard struct{}

// New returns the guard of a configuration. secret signs its tokens.
func New(config configs.Config, _ []byte, _ *slog.Logger) (*Guard, error) {
	if config.Authenticates() || config.TLS.CertFile != "" {
		return nil, errors.New("this build has no access control")
	}
	return &Guard{}, nil
}

// Screen turns away requests that no route should see.
func (*Guard) Screen(next echo.HandlerFunc) echo.HandlerFunc { return next }

// Identify sets the request's principal.
func (*Guard) Identify(next echo.HandlerFunc) echo.HandlerFunc {
	return func(c echo.Context) error {
		web.SetPrincipal(c, mapping.Principal{Name: "anonymous", Admin: true})
		return next(c)
	}
}

// Require is Identify for routes that need credentials once there are users.
func (g *Guard) Require(next echo.HandlerFunc) echo.HandlerFunc { return g.Identify(next) }
