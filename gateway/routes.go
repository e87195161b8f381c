package gateway

import (
	"net/http"

	"github.com/labstack/echo/v4"

	"github.com/cdmigw/cdmigw/gateway/internal/admin"
	"github.com/cdmigw/cdmigw/gateway/internal/cdmi"
	"github.com/cdmigw/cdmigw/gateway/internal/console"
	"github.com/cdmigw/cdmigw/gateway/internal/metrics"
	"github.com/cdmigw/cdmigw/gateway/internal/openapi"
	"github.com/cdmigw/cdmigw/gateway/internal/servicebus"
	"github.com/cdmigw/cdmigw/gateway/internal/web"
)

const healthyPath = "/-/healthy"

var probeMethods = []string{http.MethodGet, http.MethodHead}

// routes lists every route of the gateway, but for peer.Path, which a cluster's
// gateways call.
func (g *instance) routes() http.Handler {
	e := echo.New()
	e.HTTPErrorHandler = web.WriteProblem
	e.Use(g.observe, g.prepare, g.guard.Screen)
	if g.cluster != nil {
		e.Use(g.synchronize)
	}

	e.Match(probeMethods, healthyPath, healthy)
	e.Match(probeMethods, "/-/ready", g.ready)
	scraper := &metrics.Scraper{Metrics: g.metrics, Service: g.service, Queues: g.config.Metrics.Queues}
	e.GET("/-/metrics", scraper.Serve, g.guard.Require)
	e.GET("/-/openapi.json", openapi.Serve)
	e.GET("/-/console", console.AddSlash)
	e.GET("/-/console/", console.Page)
	e.GET("/-/console/:file", console.File)

	api := e.Group("/-/api", g.budget.Admit, g.guard.Require)
	admin.Register(api, g.service)
	api.GET("/backup", admin.Backup(g.service, g.config.DataDir))

	// RouteNotFound matches every method, also those that echo does not know.
	e.RouteNotFound("/-", unknown)
	e.RouteNotFound("/-/*", unknown)
	api.RouteNotFound("", unknown)
	api.RouteNotFound("/*", unknown)

	bus := servicebus.New(g.service, g.config, g.guard)
	e.RouteNotFound("/issuetoken.aspx", bus.IssueToken, g.budget.Admit)
	e.RouteNotFound("/servicebus", bus.Serve, g.budget.Admit)
	e.RouteNotFound("/servicebus/*", bus.Serve, g.budget.Admit)
	e.RouteNotFound("/*", cdmi.New(g.service, g.config, g.remotes).Serve, g.budget.Admit, g.guard.Identify)
	return e
}

// outsideRoutes are those of a gateway that is not a member of its cluster now.
func (g *Gateway) outsideRoutes() http.Handler {
	e := echo.New()
	e.HTTPErrorHandler = web.WriteProblem
	e.Use(g.observe)
	e.Match(probeMethods, healthyPath, healthy)
	e.RouteNotFound("/*", func(echo.Context) error {
		return web.Fail(http.StatusServiceUnavailable, "the gateway cannot reach the index")
	})
	return e
}

func healthy(c echo.Context) error { return c.String(http.StatusOK, "ok\n") }

func unknown(c echo.Context) error {
	return web.Fail(http.StatusNotFound, "the gateway has no route %s; /-/openapi.json lists those that it has",
		web.Quote(c.Request().Method+" "+c.Request().URL.Path))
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
func (g *instance) ready(c echo.Context) error {
	if g.cluster != nil && g.cluster.leaving.Load() {
		return web.Fail(http.StatusServiceUnavailable, "the gateway is shutting down")
	}
	if err := g.service.Ready(c.Request().Context()); err != nil {
		return err
	}
	return c.String(http.StatusOK, "ok\n")
}
