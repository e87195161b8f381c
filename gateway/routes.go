package gateway

import (
	"net/http"

	"github.com/labstack/echo/v4"

	"github.com/cdmigw/cdmigw/gateway/internal/admin"
	"github.com/cdmigw/cdmigw/gateway/internal/cdmi"
	"github.com/cdmigw/cdmigw/gateway/internal/servicebus"
	"github.com/cdmigw/cdmigw/gateway/internal/web"
)

// routes lists every route of the gateway.
func (g *Gateway) routes() http.Handler {
	e := echo.New()
	e.HTTPErrorHandler = web.WriteProblem
	e.Use(g.logRequests, g.prepare, g.guard.Screen)

	e.GET("/-/healthy", func(c echo.Context) error { return c.String(http.StatusOK, "ok\n") })
	e.GET("/-/ready", g.ready)

	admin.Register(e.Group("/-/api", g.guard.Require), g.service)

	// RouteNotFound matches every method, also those that echo does not know.
	bus := servicebus.New(g.service, g.config, g.guard)
	e.RouteNotFound("/issuetoken.aspx", bus.IssueToken)
	e.RouteNotFound("/servicebus", bus.Serve)
	e.RouteNotFound("/servicebus/*", bus.Serve)
	e.RouteNotFound("/*", cdmi.New(g.service, g.config, g.remotes).Serve, g.guard.Identify)
	return e
}

// prepare sets what every response has.
func (g *Gateway) prepare(next echo.HandlerFunc) echo.HandlerFunc {
	return func(c echo.Context) error {
		if g.config.PublicURL != "" {
			web.SetBase(c, g.config.PublicURL)
		}
		c.Response().Header().Set("Cache-Control", "no-store")
		return next(c)
	}
}

// ready leaves the backends out: one that is down costs only its own queues.
func (g *Gateway) ready(c echo.Context) error {
	if err := g.service.Ready(c.Request().Context()); err != nil {
		return err
	}
	return c.String(http.StatusOK, "ok\n")
}
